"""Today's code opens, replays, reports and resumes what the release wrote."""

import csv
import json
import re
import sys
import warnings

import msgpack
import pytest
import zmq

import ringnav
from tests.live import PATIENCE_S, live, started, summary_of
from tests.release import services
from tests.release.stored import V1, assert_same_messages, copy_of, read_json, succeeded
from tests.release.surface import CHECKPOINT_HEAD, fields, logged

FIGURES = ("sisre_orb_m", "radial_m", "along_m", "cross_m", "availability")


def figures(summary):
    return {key: summary[key] for key in FIGURES}


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def page_text(path):
    return re.sub(r"<[^>]*>", " ", re.sub(r"(?s)<script.*?</script>", "", path.read_text()))


@pytest.fixture(scope="module")
def run_again(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("again")
    succeeded(cli("run", V1 / "scenario.toml", "--nodes", 1, "--out", folder))
    return folder


def test_the_scenario_gives_the_released_messages(run_again):
    assert_same_messages(run_again, V1 / "run")
    assert figures(summary_of(run_again)) == pytest.approx(figures(summary_of(V1 / "run")), rel=0.02)


def test_the_scenario_gives_the_released_ranges(run_again):
    for ours, released in zip(logged(run_again)["epoch"], logged(V1 / "run")["epoch"], strict=True):
        for key in ("time_ns", "received_ns", "receiver", "transmitter", "sigma_m", "link"):
            assert ours[key] == released[key]
        assert ours["range_m"] == pytest.approx(released["range_m"], rel=0, abs=1e-4)


def test_a_run_still_writes_every_released_key(run_again):
    assert fields(summary_of(V1 / "run")) - fields(summary_of(run_again)) == set()
    assert fields(logged(V1 / "run"), "log") - fields(logged(run_again), "log") == set()


def test_a_scenario_still_takes_its_orbits_and_stations_from_files(cli, tmp_path):
    succeeded(cli("simulate", V1 / "from-files.toml", "--out", tmp_path))
    ours, released = rows(tmp_path / "ranges.csv"), rows(V1 / "from-files/ranges.csv")
    for one, other in zip(ours, released, strict=True):
        assert float(one.pop("range_m")) == pytest.approx(float(other.pop("range_m")), rel=0, abs=2e-4)
        assert other.items() <= one.items()


def test_the_log_replays_and_is_scored_against_its_truth(cli, tmp_path):
    succeeded(cli("replay", V1 / "run", "--nodes", 1, "--out", tmp_path))
    ours, released = summary_of(tmp_path), summary_of(V1 / "run")
    assert ours["replay"]["passed"] and ours["replay"]["same_settings"]
    assert ours["replay"]["estimators"]["recorded"] == released["messages"]
    assert_same_messages(tmp_path, V1 / "run")
    # Nothing is estimated in these two, and a truth without its manoeuvre would put both metres out.
    assert ours["replay"]["recorded_sisre_orb_m"] == pytest.approx(released["sisre_orb_m"], rel=1e-4)
    assert figures(ours["ageing_upload"]) == pytest.approx(figures(released["ageing_upload"]), rel=1e-4)


def test_the_run_folder_is_reported(cli, tmp_path):
    folder = copy_of("run", tmp_path)
    # The picture is refused unless the truth has been read.
    succeeded(cli("report", folder, "--plot", tmp_path / "error.png"))
    text = page_text(folder / "report.html")
    assert f"{summary_of(folder)['sisre_orb_m'] * 100:.2f} cm" in text
    assert "manoeuvre E05" in text and "PAPEETE" in text
    assert (tmp_path / "error.png").read_bytes().startswith(b"\x89PNG")


def test_the_paper_study_is_reported(cli, tmp_path):
    folder = copy_of("paper", tmp_path)
    succeeded(cli("report", folder))
    text = page_text(folder / "report.html")
    tables = read_json("paper/paper.json")["tables"]
    assert len(tables) == 18
    assert [row for row in tables if f"{row['sisre_orb_m'] * 100:.2f}" not in text] == []


def begin_afresh(state, method):
    """The header and the feed.json of a new run of the stopped scenario."""
    with (
        services.lone_feed(state, V1 / "small.toml", method, "max") as (address, _),
        zmq.Context() as context,
        context.socket(zmq.DEALER) as line,
    ):
        line.rcvtimeo, line.linger = PATIENCE_S * 1000, 0
        line.connect(address)
        line.send_multipart([b"hello", msgpack.packb({"version": 1, "node": "E01", "satellites": ["E01"]})])
        return msgpack.unpackb(line.recv_multipart()[1]), json.loads((state / "feed.json").read_text())


@pytest.fixture(scope="module")
def same_upload(tmp_path_factory):
    """Whether this processor fits the last upload to the same bits as the one that wrote the files."""
    ours = begin_afresh(tmp_path_factory.mktemp("feed"), "ekf")[0]["initial"]
    released = logged(V1 / "stopped/ekf/relay")["header"][0]["initial"]
    return all(one[key] == other[key] for one, other in zip(ours, released, strict=True) for key in other)


@pytest.mark.parametrize("method", services.METHODS)
def test_the_services_go_on_from_their_files(method, same_upload, tmp_path):
    # This compiles the kernels if need be, which can take longer than a restarted feed waits.
    ringnav.estimate(
        *(V1 / "ranges" / name for name in ("ranges.csv", "initial.rnx", "stations.csv")), method=method
    )
    folder = copy_of(f"stopped/{method}", tmp_path)
    if not same_upload:
        # The release, too, refuses a feed.json from such a processor, since `source` digests the upload.
        warnings.warn("the upload has other bits here, so feed.json's digest is not tested", stacklevel=1)
        source = begin_afresh(tmp_path, method)[1]["source"]
        state = read_json(f"stopped/{method}/feed/feed.json") | {"source": source}
        (folder / "feed/feed.json").write_text(json.dumps(state))
    before = logged(folder / "relay")
    checkpoint = msgpack.unpackb((folder / "state/E01.checkpoint").read_bytes()[CHECKPOINT_HEAD:])

    with services.deployed(folder, V1 / "small.toml", method, speed="max") as (_, processes):
        services.finish(processes)

    after = logged(folder / "relay")
    recoveries = [e for e in after["event"] if e["kind"] in ("restored", "checkpoint-damaged")]
    assert [(e["kind"], e["subject"], re.findall(r"epoch (\d+)", e["text"])) for e in recoveries] == [
        ("restored", "relay", [str(len(before["epoch"]))]),
        ("restored", "E01", [str(checkpoint["next_sequence"])]),
    ]
    assert [epoch["sequence"] for epoch in after["epoch"]] == list(range(90))
    # Only feed.json tells the feed of the run's id and of the commanded outage.
    assert after["epoch"][-1]["run"] == checkpoint["run"]
    assert after["epoch"][-1]["stations_off"] == ["PAPEETE"]
    assert len(after["ephemeris"]) >= len(before["ephemeris"]) + 2 * len(services.SATELLITES)
    assert_same_messages(folder / "relay", V1 / "uninterrupted" / method)


def test_the_sweep_does_only_the_runs_that_its_journal_lacks(cli, tmp_path):
    folder = copy_of("stopped/sweep", tmp_path)
    before = (folder / "journal.jsonl").read_text().splitlines()
    succeeded(cli("study", "sweep", V1 / "study.toml", "--workers", 1, "--out", folder))
    after = (folder / "journal.jsonl").read_text().splitlines()
    assert after[: len(before)] == before
    assert [json.loads(line)["run"]["seed"] for line in after[len(before) :]] == [3, 3]
    for ours, released in zip(
        rows(folder / "runs.csv"), rows(V1 / "uninterrupted/sweep/runs.csv"), strict=True
    ):
        expected = {key: float(value) for key, value in released.items()}
        assert {key: float(ours[key]) for key in released} == pytest.approx(expected, rel=0.05)


def test_the_released_device_passes(tmp_path):
    # It only repeats the last upload, so the tolerance is wide. This log is a lone relay's, and has no end.
    options = "--external", "E03", "--tolerance", 5, "--nodes", 1
    patience = "--deadline", f"{PATIENCE_S}s", "--wait", f"{PATIENCE_S}s"
    with live(tmp_path, "replay", V1 / "stopped/ekf/relay", *options, *patience) as replay:
        addresses = replay.endpoints["feed"], replay.endpoints["relay"]
        with started(sys.executable, V1 / "device.py", "E03", *addresses) as device:
            assert device.wait(PATIENCE_S) == 0, device.stderr.read()
            succeeded(replay.finish())
    verdict = summary_of(tmp_path)["replay"]["devices"]["E03"]
    assert verdict["passed"] and verdict["due"] >= 3 and verdict["missing"] == 0
