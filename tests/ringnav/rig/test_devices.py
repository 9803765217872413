"""One replay with a device for each way of being wrong, as real processes; and its log under other terms."""

import json
import math
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

from navcore import gst
from navcore.constants import LIGHT_SPEED
from navcore.errors import RingnavError
from navcore.message.fitting import fit_ephemeris
from navcore.message.rounding import round_ephemeris
from navcore.wire.payloads import ephemeris_body, read_ephemeris
from ringnav.live.launcher import Setup
from ringnav.rig.devices import judge_devices, judge_log
from ringnav.rig.replay import Request, replay
from ringnav.rig.terms import Terms
from ringnav.scenario.loading import load_scenario
from ringnav.study.trial import run_trial
from sim_feed.truth.store import load_truth
from tests.live import entries, live, scenario_file, started, summary_of
from tests.release.stored import V2

SCRIPTED = Path(__file__).with_name("scripted_device.py")
PATIENT = "--deadline", "200s", "--wait", "200s", "--nodes", 1
RADIUS_M = 29.6e6


def recorded(folder, satellite):
    bodies = (body["ephemeris"] for body in entries(folder, "ephemeris"))
    return [read_ephemeris(body) for body in bodies if body["satellite"] == satellite]


def ahead(message, metres):
    return replace(message, m0=math.remainder(message.m0 + metres / RADIUS_M, math.tau))


def perfect(message, truth, sisa_m=0.1):
    times_ns = message.transmit_ns + np.arange(-10, 11) * gst.MINUTE
    times_ns += max(0, truth.times_ns[0] - times_ns[0]) + min(0, truth.times_ns[-1] - times_ns[-1])
    fitted = fit_ephemeris(
        message.satellite, times_ns, truth.states(message.satellite, times_ns)[:, :3], message.toe_ns
    )
    same = {"transmit_ns": message.transmit_ns, "iodnav": message.iodnav}
    return replace(round_ephemeris(fitted, (60, 360)), **same, sisa_m=sisa_m, health=0)


def with_devices(folder, arguments, devices):
    """`devices` gives each one's messages. The one whose name ends in "!" says no hello to the relay."""
    names = ",".join(name.rstrip("!") for name in devices)
    with live(folder, *arguments, "--external", names, *PATIENT) as run, ExitStack() as stack:
        for name, messages in devices.items():
            script = {str(m.transmit_ns): ephemeris_body(m) for m in messages} | {"no hello": "!" in name}
            (path := folder / f"{name}.json").write_text(json.dumps(script))
            addresses = run.endpoints["feed"], run.endpoints["relay"]
            stack.enter_context(started(sys.executable, SCRIPTED, path, name.rstrip("!"), *addresses))
        return run.finish()


def broken(verdict, satellite):
    return {failure["rule"]: failure for failure in verdict["devices"][satellite]["failures"]}


@pytest.fixture(scope="module")
def rig(cli, tmp_path_factory):
    """Our messages settle, are healthy, and turn unhealthy in an outage."""
    recording, folder = tmp_path_factory.mktemp("recording"), tmp_path_factory.mktemp("rig")
    scenario = "--hours", 2, "--outage", "50m+2h", "--health-limit", 1.5
    assert cli("run", *scenario, "--nodes", 1, "--out", recording).returncode == 0
    truth = load_truth(recording / "truth.npz")
    ours = {f"E{k:02d}": recorded(recording, f"E{k:02d}") for k in range(1, 13)}
    lapse = next(m for m in ours["E02"][10:] if not m.healthy).transmit_ns
    middle = ours["E01"][10].transmit_ns
    assert all(messages[10].healthy and not messages[-1].healthy for messages in ours.values())

    def once(satellite, **changes):
        return [replace(m, **changes) if m.transmit_ns == middle else m for m in ours[satellite]]

    devices = {
        "E01": ours["E01"],
        "E02": [
            replace(ahead(m, 3e4), health=0, sisa_m=0.3) if m.transmit_ns >= lapse else m for m in ours["E02"]
        ],
        "E03": [m if m.healthy else perfect(m, truth) for m in ours["E03"]],
        "E04": [perfect(m, truth) for m in ours["E04"]],
        "E05": once("E05", sisa_m=0),
        "E06": [replace(m, iodnav=7) for m in ours["E06"]],
        "E07": [perfect(replace(m, toe_ns=min(m.toe_ns, middle)), truth) for m in ours["E07"]],
        "E08": once("E08", crc=math.nan),
        "E09": once("E09", crs=5000.0),
        "E10!": ours["E10"],
        "E11": [replace(m, health=16) for m in ours["E11"]],
        "E12": [ahead(perfect(m, truth, sisa_m=0.02), 0.6) for m in ours["E12"]],
    }
    result = with_devices(folder, ["replay", recording], devices)
    assert result.returncode == 3, result.stderr
    return SimpleNamespace(
        folder=folder,
        log=folder / "run.mcap",
        recording=recording,
        truth=truth,
        text=result.stdout,
        verdict=summary_of(folder)["replay"],
        lapse=gst.isoformat(lapse),
        middle=gst.isoformat(middle),
    )


def test_each_device_breaks_its_own_rule_and_no_other(rig):
    assert {satellite: set(broken(rig.verdict, satellite)) for satellite in rig.verdict["devices"]} == {
        "E01": set(),
        "E02": {"position"},
        "E03": set(),  # healthy and right where we are unhealthy
        "E04": {"position"},  # better than the recording, which this judge cannot know
        "E05": {"sisa"},
        "E06": {"iodnav"},
        "E07": {"toe", "position"},
        "E08": {"delivered"},
        "E09": {"delivered"},
        "E10": {"joined"},
        "E11": {"healthy", "judged"},
        "E12": {"position"},
    }
    assert [name for name, device in rig.verdict["devices"].items() if device["passed"]] == ["E01", "E03"]
    assert rig.verdict["identical"] and rig.verdict["passed"] is False
    assert sum(rig.verdict["devices"]["E03"]["judged_by"].values()) == 24


def test_a_failure_gives_the_first_message_and_the_figures_in_words_json_junit_and_the_report(rig):
    failure = broken(rig.verdict, "E02")["position"]
    assert failure["time"] == rig.lapse and failure["value"] == pytest.approx(3e4, rel=0.01)
    assert f"position at {rig.lapse} GST: the position is 30.0 km from the truth" in rig.text
    for satellite, field in (("E08", "crc"), ("E09", "crs")):
        failure = broken(rig.verdict, satellite)["delivered"]
        assert failure["time"] == rig.middle and field in failure["text"] and failure["count"] == 1

    root = ElementTree.parse(rig.folder / "junit.xml").getroot()
    failed = {(case.get("classname"), case.get("name")) for case in root.iterfind(".//failure/..")}
    assert failed == {
        (f"ringnav.{s}", rule) for s in rig.verdict["devices"] for rule in broken(rig.verdict, s)
    }
    assert root.get("failures") == str(len(failed)) and root.get("errors") == "0"
    assert "30.0 km" in root.find("testsuite[@name='ringnav.E02']//failure").get("message")
    assert max(filter(None, rig.verdict["devices"]["E02"]["errors"]["position_m"])) > 2.9e4


def test_with_no_truth_our_unhealthy_estimate_and_its_uncertainty_judge(rig):
    verdict = judge_devices(rig.log, Terms(deadline_s=200), None, rig.recording / "run.mcap")
    failure = broken(verdict, "E02")["position"]
    assert failure["time"] == rig.lapse and "uncertainty" in failure["text"]
    good = verdict["devices"]["E03"]
    assert good["passed"] and good["judged_by"]["uncertain"] > 5 and good["uncertainty_max_m"] > 1


def test_with_no_recording_our_estimator_makes_the_same_messages_to_judge_by(rig):
    verdict = judge_devices(rig.log, Terms(deadline_s=200, tolerance_m=0), rig.truth)
    assert verdict["devices"]["E01"]["passed"] and set(verdict["devices"]["E01"]["judged_by"]) == {"estimate"}
    assert set(broken(verdict, "E04")) == {"position"}


def test_the_truth_passes_a_better_device_and_asks_for_health_and_an_honest_sisa(cli, rig, tmp_path):
    limits = "--tolerance", 1, "--deadline", "200s", "--junit", tmp_path / "junit.xml"
    result = cli("judge", rig.folder, *limits, "--json")
    verdict = json.loads(result.stdout)
    assert result.returncode == 3 and (tmp_path / "junit.xml").exists()
    better = verdict["devices"]["E04"]
    assert better["passed"] and better["judged_by"] == {"truth": 24}
    assert better["score"]["device"]["sisre_orb_m"] < 0.02 < better["score"]["ours"]["sisre_orb_m"]
    assert "position" in broken(verdict, "E02") and "healthy" in broken(verdict, "E01")
    assert set(broken(verdict, "E12")) == {"sisa"}
    assert broken(verdict, "E12")["sisa"]["value"] == pytest.approx(0.6 * 0.216, rel=0.3)


def test_a_span_with_no_message_and_no_device_is_no_pass(cli, rig, tmp_path):
    span = "--from", "6m", "--to", "9m", "--nodes", 1
    result = cli("replay", rig.recording, *span, "--external", "E05", "--wait", "0", "--out", tmp_path)
    assert result.returncode == 3 and "no device joined" in result.stdout
    assert set(broken(summary_of(tmp_path)["replay"], "E05")) == {"joined", "judged"}


def test_terms_that_cannot_be_met_are_refused_before_the_run(rig, tmp_path):
    (bare := tmp_path / "bare.mcap").write_bytes(rig.log.read_bytes())
    with pytest.raises(RingnavError, match="give --truth"):
        replay(Request([bare], terms=Terms(["E05"], "truth")), Setup(tmp_path / "out"))
    with pytest.raises(RingnavError, match="recording or truth"):
        Terms(judge="me")
    with pytest.raises(RingnavError, match="no satellite's place"):
        judge_log(rig.recording, Terms(), (), None)


def test_a_device_needs_our_alert_only_if_its_own_clock_has_jumped(cli, tmp_path):
    jump = '[[faults]]\nkind = "clock-jump"\nstart = "{}m"\nsatellite = "{}"\nsize_m = 20\n'
    text = (V2 / "ekf.toml").read_text() + jump.format(42, "E01") + jump.format(62, "E02")
    recording, folder = tmp_path / "recording", tmp_path / "rig"
    assert cli("run", scenario_file(tmp_path, text), "--nodes", 1, "--out", recording).returncode == 0
    devices = {satellite: recorded(recording, satellite) for satellite in ("E01", "E02", "E03")}
    for satellite in ("E02", "E03"):
        devices[satellite] = [m for m in devices[satellite] if m.transmit_ns % (10 * gst.MINUTE) == 0]

    assert with_devices(folder, ["replay", recording], devices).returncode == 3

    verdict = summary_of(folder)["replay"]
    assert {satellite: set(broken(verdict, satellite)) for satellite in devices} == {
        "E01": set(),
        "E02": {"alert"},
        "E03": set(),
    }
    assert verdict["identical"] and verdict["devices"]["E01"]["alerts"] == 1
    assert broken(verdict, "E02")["alert"]["value"] == pytest.approx(20, abs=0.5)


def test_a_live_run_judges_its_devices_and_every_judge_judges_clocks(tmp_path):
    messages = run_trial(load_scenario("navigate", hours=0.7)).ephemerides
    ours = {
        satellite: [m for m in messages if m.satellite == satellite]
        for satellite in ("E01", "E02", "E03", "E04")
    }
    devices = {
        "E01": ours["E01"],
        "E02": [replace(m, af0=m.af0 + 2 / LIGHT_SPEED) for m in ours["E02"]],
        "E03": [replace(m, af0=0.0, af1=0.0, af2=0.0) for m in ours["E03"]],
        "E04": [replace(m, sqrt_a=0.0) for m in ours["E04"]],
    }
    result = with_devices(tmp_path, ["run", "navigate", "--hours", 0.7, "--tolerance", 1.2], devices)
    assert result.returncode == 3 and "E01 PASSED" in result.stdout, result.stderr
    assert "The device in E02&#x27;s place: failed" in (tmp_path / "report.html").read_text()
    by_truth, log = summary_of(tmp_path)["rig"], tmp_path / "run.mcap"
    by_recording = judge_devices(log, Terms(deadline_s=200), None)
    by_estimate = judge_devices(log, Terms(judge="truth", tolerance_m=0.7, deadline_s=200), None)
    for verdict in (by_truth, by_recording, by_estimate):
        assert verdict["devices"]["E01"]["passed"], broken(verdict, "E01")
        assert set(broken(verdict, "E02")) - {"sisa"} == {"clock"}
        assert "no clock terms" in broken(verdict, "E03")["clock"]["text"]
        assert "position" in broken(verdict, "E04")
    assert broken(by_recording, "E02")["clock"]["value"] == pytest.approx(2, abs=0.02)
    assert broken(by_truth, "E02")["clock"]["value"] == pytest.approx(2, abs=0.3)
