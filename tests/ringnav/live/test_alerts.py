"""A clock's jump just after a message, through the real processes and their replay."""

import pytest

import ringnav
from navcore import gst
from navcore.message.inav import is_inav
from tests.live import live, messages_in, scenario_file, summary_of

SCENARIO = """
    duration = "80m"
    constellation.walker.count = 12
    estimator = { method = "dynamic", clocks = "estimated" }
    faults = [
        { kind = "clock-jump", start = "60m", satellite = "E05", size_m = 25 },
        { kind = "kill", start = "62m", process = "relay" },
    ]
"""


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alerts")
    with live(folder / "run", "run", scenario_file(folder, SCENARIO), "--nodes", 3) as run:
        assert run.finish().returncode == 0
    return folder / "run"


def test_the_alert_leaves_at_the_next_epoch_once_and_the_satellite_comes_back(flown):
    summary = summary_of(flown)
    own = [e for e in messages_in(flown) if e.satellite == "E05" and not is_inav(e)]
    (alert,) = (e for e in own if e.transmit_ns % (5 * gst.MINUTE))
    before = own[own.index(alert) - 1]
    assert alert.transmit_ns == gst.instant(summary["start"]) + 60 * gst.MINUTE + 30 * gst.SECOND
    assert before.healthy and not alert.healthy and own[-1].healthy and len(own) == 17
    assert [e.toe_ns for e in own] == sorted({e.toe_ns for e in own})  # as released subscribers need

    integrity = summary["integrity"]
    (finding,), (fault,) = integrity["findings"], integrity["faults"]
    assert (finding["subject"], abs(finding["size"])) == ("E05", pytest.approx(25, abs=0.5))
    assert (integrity["misleading"], integrity["alerts"], fault["time_to_alert_s"]) == (0, 1, 0)
    assert fault["unhealthy_after_s"] == fault["found_after_s"] == 30


def test_score_judges_the_folder_as_its_summary_does(flown):
    scored, summary = ringnav.score(flown)["integrity"], summary_of(flown)["integrity"]
    assert all(scored[key] == summary[key] for key in ("misleading", "healthy_messages", "judged_from"))
    # It ends with the last message, and the summary with the last epoch.
    assert 0 < scored["worst_ratio"] <= summary["worst_ratio"] * 1.001
    assert [fault["unhealthy_after_s"] for fault in scored["faults"]] == [30]


def test_a_replay_repeats_the_alert_to_the_bit(cli, flown, tmp_path):
    assert cli("replay", flown, "--nodes", 1, "--out", tmp_path).returncode == 0
    assert summary_of(tmp_path)["replay"]["identical"] and messages_in(tmp_path) == messages_in(flown)
    assert summary_of(tmp_path)["integrity"]["findings"] == summary_of(flown)["integrity"]["findings"]
