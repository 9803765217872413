"""The log of an earlier release passes within SISA if it is sound, and fails if it is spoilt."""

import copy
import math

import pytest

from navcore import __version__, gst
from ringnav.rig.comparison import release_of
from ringnav.rig.replay import Request, verdict_on
from tests.live import summary_of
from tests.release.stored import V1, V2
from tests.ringnav.rig.logs import entries_of, write_log

RELEASED, LOG = "0.1.0", V2 / "run/run.mcap"
_LIGHT_M_S = 299_792_458


@pytest.fixture(scope="module")
def sound():
    return entries_of(LOG)


def changed(entries, change, chosen=lambda satellite, minute: (satellite, minute) == ("E02", 110)):
    entries = copy.deepcopy(entries)
    start_ns = entries[0][2]["start_ns"]
    for time_ns, topic, body in entries:
        if topic == "ephemeris" and chosen(
            body["ephemeris"]["satellite"], (time_ns - start_ns) // gst.MINUTE
        ):
            body["ephemeris"] |= change(body["ephemeris"])
    return entries


def plus(field, amount):
    return lambda message: {field: message[field] + amount}


def verdict(folder, recorded, replayed, release=RELEASED):
    recording, log = write_log(folder / "a.mcap", recorded, release), write_log(folder / "b.mcap", replayed)
    return verdict_on(Request([recording]), recording, log, 120, None)


def test_this_release_can_be_told_from_the_earlier_ones():
    assert release_of(V1 / "run/run.mcap") == release_of(V2 / "stopped/ekf/relay/run.mcap") == RELEASED
    assert __version__ != RELEASED


def test_other_numbers_pass_for_another_release_and_fail_for_the_same(sound, tmp_path):
    def moved(message):
        return {"af0": message["af0"] + 0.2 / _LIGHT_M_S, "sisa_m": message["sisa_m"] and 0.3}

    replayed = changed(sound, moved, lambda satellite, _: satellite < "E04")
    replayed = changed(replayed, lambda _: {"health": 16}, lambda _, minute: minute in (20, 30, 80))
    assert verdict(tmp_path, sound, replayed)["passed"]
    (tmp_path / "same").mkdir()
    assert verdict(tmp_path / "same", sound, replayed, __version__)["passed"] is False


@pytest.mark.parametrize(
    "spoil",
    [
        plus("af0", 3 / _LIGHT_M_S),
        plus("sqrt_a", 3 / (2 * math.sqrt(29.6e6))),
        plus("m0", 20 / 29.6e6),
        plus("bgd_e5b_s", 2e-8),
        plus("iodnav", 1),
        lambda _: {"sisa_m": None},
    ],
    ids=["clock", "radial", "along", "group-delay", "iodnav", "sisa"],
)
def test_one_spoilt_message_fails_and_is_named(sound, spoil, tmp_path):
    result = verdict(tmp_path, changed(sound, spoil), sound)
    first = result["estimators"]["first_difference"]
    assert result["passed"] is False and (first["satellite"], first["time"]) == ("E02", "2025-03-02T00:50:00")


def test_clocks_that_are_all_spoilt_alike_fail(sound, tmp_path):
    spoilt = changed(sound, plus("af0", 10 / _LIGHT_M_S), lambda *_: True)
    assert verdict(tmp_path, spoilt, sound)["passed"] is False


def test_a_gross_error_fails_even_where_the_replay_is_unhealthy(sound, tmp_path):
    unhealthy = changed(sound, lambda _: {"health": 16})
    assert verdict(tmp_path, changed(sound, plus("af0", 30 / _LIGHT_M_S)), unhealthy)["passed"] is False


def test_a_replay_that_is_unhealthy_for_much_of_the_log_fails(sound, tmp_path):
    result = verdict(tmp_path, sound, changed(sound, lambda _: {"health": 16}, lambda _, minute: minute > 60))
    assert result["passed"] is False and "unhealthy now" in result["estimators"]["first_difference"]["text"]


def test_a_lack_of_ranges_excuses_that_only_if_the_recording_lacked_them_too(sound, tmp_path):
    def unmonitored(entries):
        unranged = {"used": 0, "rejected": 0}
        return [
            (time_ns, topic, body | {"status": body["status"] | unranged} if topic == "status" else body)
            for time_ns, topic, body in entries
        ]

    replayed = unmonitored(changed(sound, lambda _: {"health": 16}, lambda _, minute: minute > 60))
    assert verdict(tmp_path, sound, replayed)["passed"] is False
    (tmp_path / "both").mkdir()
    assert verdict(tmp_path / "both", unmonitored(sound), replayed)["passed"]


def test_a_log_with_spoilt_ranges_fails_through_the_real_processes(cli, sound, tmp_path):
    entries = copy.deepcopy(sound)
    for _, topic, body in entries:
        if topic == "epoch" and body["sequence"] > 45:
            body["range_m"] = [range_m * (1 + 1e-6) for range_m in body["range_m"]]
    log = write_log(tmp_path / "spoilt.mcap", entries, RELEASED)
    result = cli("replay", log, "--nodes", 1, "--out", tmp_path / "out")
    assert result.returncode == 3 and "FAILED" in result.stdout, result.stderr
    assert summary_of(tmp_path / "out")["replay"]["recorded_release"] == RELEASED
