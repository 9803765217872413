import ast
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import ringnav
from navcore import gst
from ringnav.offline.conversion import convert
from ringnav.rig.devices import judge_devices
from ringnav.rig.terms import Terms
from tests.live import assert_one_line, entries, live, messages_in, scenario_file, started, summary_of

DEVICE = Path(__file__).parents[3] / "docs" / "examples" / "device.py"


@pytest.fixture(scope="module")
def recording(cli, tmp_path_factory):
    """An hour with an exact upload, so that the example device, which only repeats that, is nearly right."""
    folder = tmp_path_factory.mktemp("recording")
    assert cli("run", "--hours", 1, "--nodes", 2, "--outage", "50m+5m", "--out", folder).returncode == 0
    return folder


def test_the_recorded_settings_give_the_same_messages_to_the_bit(cli, recording, tmp_path):
    result = cli("replay", recording / "run.mcap", "--nodes", 3, "--out", tmp_path)
    assert (
        result.returncode == 0
        and "All 288 recorded messages came again, identical to the bit" in result.stdout
    )
    assert messages_in(tmp_path) == messages_in(recording)
    for key in ("sisre_orb_m", "outages", "scenario"):
        assert summary_of(tmp_path)[key] == summary_of(recording)[key]


def test_a_recording_that_does_not_repeat_fails(cli, tmp_path):
    scenario = scenario_file(
        tmp_path, 'faults = [{kind="diverge", start="21m", satellite="E01", size_m=0.1}]'
    )
    cli("run", scenario, "--hours", 0.5, "--nodes", 1, "--out", tmp_path)
    result = cli("replay", tmp_path, "--nodes", 1, "--out", tmp_path / "again")
    assert result.returncode == 3 and "identical" not in result.stdout
    assert "FAILED: E01's message of 2025-01-01T00:25:00 GST differs" in result.stdout


def test_another_method_is_scored_against_the_recording(cli, recording, tmp_path):
    result = cli("replay", recording, "--method", "dynamic", "--nodes", 1, "--out", tmp_path)
    assert result.returncode == 0 and "positions differ by" in result.stdout
    verdict = summary_of(tmp_path)["replay"]
    pairs = [
        pair
        for pair in zip(messages_in(recording), messages_in(tmp_path), strict=True)
        if all(e.healthy for e in pair)
    ]
    apart_m = [np.linalg.norm(a.position(a.transmit_ns) - b.position(a.transmit_ns)) for a, b in pairs]
    assert verdict["estimators"]["difference_rms_m"] == pytest.approx(
        np.sqrt(np.mean(np.square(apart_m))), rel=0.3
    )
    assert verdict["recorded_sisre_orb_m"] == summary_of(recording)["sisre_orb_m"]


def test_a_span_is_paced_from_one_origin_and_has_the_recorded_messages(cli, recording, tmp_path):
    result = cli(
        "replay", recording, "--from", "30m", "--to", "45m", "--speed", 600, "--nodes", 2, "--out", tmp_path
    )
    assert result.returncode == 0 and "All 72 recorded" in result.stdout
    start_ns = gst.instant("2025-01-01T00:30:00")
    assert messages_in(tmp_path) == [
        e for e in messages_in(recording) if 0 <= e.transmit_ns - start_ns < 15 * gst.MINUTE
    ]
    epochs = entries(tmp_path, "epoch")
    assert len(epochs) == 90
    # No epoch leaves early. The one before the span left before the origin, however loaded the machine.
    assert all(epochs[60 + k]["sent_unix_ns"] - epochs[59]["sent_unix_ns"] >= k * 0.05e9 for k in range(30))


def test_range_files_of_any_form_and_from_a_pipe_give_what_estimate_gives_and_no_pass(cli, tmp_path):
    assert cli("simulate", "--hours", 0.5, "--out", tmp_path).returncode == 0
    head, *rows = (tmp_path / "ranges.csv").read_text().splitlines(keepends=True)
    (tmp_path / "early.csv").write_text("".join([head, *rows[: len(rows) // 2]]))
    (tmp_path / "late.csv").write_text("".join([head, *rows[len(rows) // 2 :]]))
    convert(tmp_path / "late.csv", tmp_path / "late.tdm")
    head, *rows = (tmp_path / "stations.csv").read_text().splitlines(keepends=True)
    stations = [tmp_path / "one.csv", tmp_path / "others.csv"]
    for path, part in zip(stations, (rows[:1], rows[1:]), strict=True):
        path.write_text("".join([head, *part]))

    offline = ringnav.estimate(
        [tmp_path / "early.csv", tmp_path / "late.tdm"],
        tmp_path / "initial.rnx",
        stations,
        out=tmp_path / "offline",
    )
    inputs = "/dev/stdin", "late.tdm", "--initial", "initial.rnx", "--stations", *stations
    piped = (tmp_path / "early.csv").read_text()
    result = cli("replay", *inputs, "--nodes", 2, "--out", "live", cwd=tmp_path, input=piped)
    assert result.returncode == 0 and "Nothing was judged" in result.stdout, result.stderr
    assert (
        messages_in(tmp_path / "live") == messages_in(tmp_path / "offline")
        and offline.summary["epochs"] >= 60
    )
    assert summary_of(tmp_path / "live")["replay"]["passed"] is None
    assert ElementTree.parse(tmp_path / "live/junit.xml").getroot().get("skipped") == "1"


def test_bad_input_gets_one_line_and_spares_the_log(cli, recording, tmp_path):
    log = recording / "run.mcap"
    before = log.read_bytes()
    (tmp_path / "cut.mcap").write_bytes(before[:500])
    assert_one_line(cli("replay", tmp_path / "cut.mcap", cwd=tmp_path), "cut.mcap", "no run header")
    assert_one_line(cli("replay", "/dev/stdin", cwd=tmp_path, input=""), "/dev/stdin is a pipe")
    assert_one_line(cli("replay", log, "--external", "E41", cwd=tmp_path), "E41")
    assert_one_line(cli("replay", log, "--from", "2h", cwd=tmp_path), "--from", "1h")
    assert_one_line(cli("replay", log, "--out", recording, "--force"), "is an input")
    assert log.read_bytes() == before


def test_an_epoch_too_large_for_the_wire_is_refused_and_does_not_hang_the_run(cli, tmp_path):
    cli("simulate", "--hours", 0.1, "--out", tmp_path)
    rows = (f"2025-01-01T00:00:{k / 5000:07.4f},E01,E02,22654821.1,0.001\n" for k in range(150_001))
    (ranges := tmp_path / "dense.csv").write_text(
        "time,receiver,transmitter,range_m,sigma_m\n" + "".join(rows)
    )
    result = cli("replay", ranges, "--initial", tmp_path / "initial.rnx", "--nodes", 1, cwd=tmp_path)
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1] == "ringnav: epoch 1 cannot be sent (oversized)"


def test_the_example_device_needs_only_pyzmq_and_msgpack():
    nodes = ast.walk(ast.parse(DEVICE.read_text()))
    imported = {
        getattr(n, "module", None) or n.names[0].name
        for n in nodes
        if isinstance(n, ast.Import | ast.ImportFrom)
    }
    assert imported - sys.stdlib_module_names == {"zmq", "msgpack"}


def test_the_example_device_is_judged_by_its_distance_and_its_deadlines(recording, tmp_path):
    options = "--external", "E05", "--from", "30m", "--nodes", 2, "--tolerance", 5, "--deadline", "200s"
    with (
        live(tmp_path, "replay", recording, *options) as run,
        started(sys.executable, DEVICE, "E05", run.endpoints["feed"], run.endpoints["relay"]) as device,
    ):
        result = run.finish()
        assert device.wait(60) == 0, device.stderr.read()
    assert result.returncode == 0 and "E05 PASSED" in result.stdout, result.stderr
    verdict = summary_of(tmp_path)["replay"]
    device = verdict["devices"]["E05"]
    assert verdict["identical"] and (device["due"], device["missing"], device["missed_deadlines"]) == (
        6,
        0,
        0,
    )
    assert 0.01 < device["difference_max_m"] < 5 and device["latency_median_s"] > 0
    assert {e.sisa_m for e in messages_in(tmp_path) if e.satellite == "E05"} == {3.12}

    for tolerance_m, deadline_s, rule, missed in ((0.01, 200, "position", 0), (5, 0, "deadline", 6)):
        terms = Terms(tolerance_m=tolerance_m, deadline_s=deadline_s)
        verdict = judge_devices(tmp_path / "run.mcap", terms, None, recording / "run.mcap")
        (failure,) = (device := verdict["devices"]["E05"])["failures"]
        assert (verdict["passed"], failure["rule"], device["missed_deadlines"]) == (False, rule, missed)


def test_a_device_that_never_comes_fails(cli, recording, tmp_path):
    options = "--external", "E05", "--wait", "0", "--judge", "truth", "--to", "20m", "--nodes", 1
    result = cli("replay", recording, *options, "--out", tmp_path)
    assert result.returncode == 3 and "4 of 4 deadlines missed" in result.stdout
