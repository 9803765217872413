"""Today's code opens, replays and reports what the releases wrote."""

import csv
import json
import lzma
import re
import sys

import pytest
from mcap.reader import make_reader

from ringnav.offline.log_export import export
from tests.live import PATIENCE_S, live, started, summary_of
from tests.release.stored import RELEASES, V1, V2, assert_folders_agree, copy_of, read_json, succeeded
from tests.release.surface import fields, logged

FIGURES = ("sisre_orb_m", "radial_m", "along_m", "cross_m", "availability")


def figures(summary):
    return {key: summary[key] for key in FIGURES}


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def page_text(path):
    return re.sub(r"<[^>]*>", " ", re.sub(r"(?s)<script.*?</script>", "", path.read_text()))


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    return RELEASES[request.param]


@pytest.fixture(scope="module")
def run_again(release, cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("again")
    succeeded(cli("run", release / "scenario.toml", "--nodes", 1, "--out", folder))
    return folder


def test_the_scenario_gives_messages_that_agree_with_the_released_ones(release, run_again):
    assert_folders_agree(run_again, release / "run")
    assert summary_of(run_again)["sisre_orb_m"] < 1.5 * summary_of(release / "run")["sisre_orb_m"]


def test_the_scenario_gives_the_released_ranges(release, run_again):
    for ours, released in zip(logged(run_again)["epoch"], logged(release / "run")["epoch"], strict=True):
        for key in ("time_ns", "received_ns", "receiver", "transmitter", "sigma_m", "link"):
            assert ours[key] == released[key]
        assert ours["range_m"] == pytest.approx(released["range_m"], rel=0, abs=1e-4)


def test_a_run_still_writes_every_released_key(release, run_again):
    assert fields(summary_of(release / "run")) - fields(summary_of(run_again)) == set()
    assert fields(logged(release / "run"), "log") - fields(logged(run_again), "log") == set()


def test_a_scenario_still_takes_its_orbits_and_stations_from_files(cli, tmp_path):
    succeeded(cli("simulate", V1 / "from-files.toml", "--out", tmp_path))
    ours, released = rows(tmp_path / "ranges.csv"), rows(V1 / "from-files/ranges.csv")
    for one, other in zip(ours, released, strict=True):
        assert float(one.pop("range_m")) == pytest.approx(float(other.pop("range_m")), rel=0, abs=2e-4)
        assert other.items() <= one.items()


def test_the_log_replays_and_is_scored_against_its_truth(release, cli, tmp_path):
    result = succeeded(cli("replay", release / "run", "--nodes", 1, "--out", tmp_path))
    assert "within what the two releases' SISA allow" in result.stdout or "to the bit" in result.stdout
    ours, released = summary_of(tmp_path), summary_of(release / "run")
    assert ours["replay"]["passed"] and ours["replay"]["same_settings"]
    assert ours["replay"]["estimators"]["recorded"] == released["messages"]
    assert_folders_agree(tmp_path, release / "run")
    # Nothing is estimated in these two, and a truth without its manoeuvre would put both metres out.
    assert ours["replay"]["recorded_sisre_orb_m"] == pytest.approx(released["sisre_orb_m"], rel=1e-4)
    assert figures(ours["ageing_upload"]) == pytest.approx(figures(released["ageing_upload"]), rel=1e-4)


def test_the_run_folder_is_reported(release, cli, tmp_path):
    folder = copy_of(release / "run", tmp_path)
    # The picture is refused unless the truth has been read.
    succeeded(cli("report", folder, "--plot", tmp_path / "error.png"))
    text = page_text(folder / "report.html")
    assert f"{summary_of(folder)['sisre_orb_m'] * 100:.2f} cm" in text
    assert all(word in text for word in {V1: ["manoeuvre E05", "PAPEETE"], V2: ["clock-jump E04"]}[release])
    assert (tmp_path / "error.png").read_bytes().startswith(b"\x89PNG")


def test_the_run_folder_is_scored_as_released(cli):
    ours, released = (
        json.loads(succeeded(cli("score", V2 / "run", "--json")).stdout),
        read_json(V2 / "score.json"),
    )
    assert fields(released) - fields(ours) == set()
    assert figures(ours) == pytest.approx(figures(released), rel=1e-4)
    # The release took the shared time off by the mean, which spread one clock's jump over the others.
    assert ours["sisre_m"] == pytest.approx(released["sisre_m"], rel=0.1)


def test_the_range_files_give_the_released_residuals(cli):
    inputs = V2 / "ranges/ranges.csv", "--stations", V2 / "ranges/stations.csv"
    truth = "--truth", V2 / "ranges/truth.sp3", "--truth", V2 / "ranges/truth.clk"
    ours = json.loads(succeeded(cli("residuals", *inputs, *truth, "--json")).stdout)
    released = read_json(V2 / "residuals.json")
    assert fields(released) - fields(ours) == set()
    for key in ("count", "median_m", "rms_m"):
        assert ours[key] == pytest.approx(released[key], abs=1e-4)


@pytest.mark.parametrize("name", ["messages.csv", "status.csv", "events.csv"])
def test_the_log_is_exported_with_the_released_columns(name, tmp_path):
    export(V2 / "run", tmp_path / name)
    for ours, released in zip(rows(tmp_path / name), rows(V2 / "exports" / name), strict=True):
        assert released.items() <= ours.items()


def test_the_log_is_exported_as_the_released_parquet(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    export(V2 / "run", tmp_path / "messages.parquet")
    ours, released = (
        parquet.read_table(folder / "messages.parquet") for folder in (tmp_path, V2 / "exports")
    )
    assert ours.select(released.column_names).equals(released)
    assert ours.schema.metadata[b"version"] == released.schema.metadata[b"version"]


def test_the_log_is_exported_with_the_released_json_channels(tmp_path):
    def channels(opener, path):
        with opener(path, "rb") as file:
            messages = make_reader(file).iter_messages(log_time_order=False)
            return [(channel.topic, json.loads(message.data)) for _, channel, message in messages]

    export(V2 / "run", tmp_path / "json.mcap")
    ours, released = channels(open, tmp_path / "json.mcap"), channels(lzma.open, V2 / "exports/json.mcap.xz")
    for (topic, body), (released_topic, released_body) in zip(ours, released, strict=True):
        assert topic == released_topic and released_body.items() <= body.items()


def test_the_paper_study_is_reported(cli, tmp_path):
    folder = copy_of(V1 / "paper", tmp_path)
    succeeded(cli("report", folder))
    text = page_text(folder / "report.html")
    tables = read_json(V1 / "paper/paper.json")["tables"]
    assert len(tables) == 18
    assert [row for row in tables if f"{row['sisre_orb_m'] * 100:.2f}" not in text] == []


def test_the_sweep_does_only_the_runs_that_its_journal_lacks(cli, tmp_path):
    folder = copy_of(V1 / "stopped/sweep", tmp_path)
    before = (folder / "journal.jsonl").read_text().splitlines()
    result = succeeded(cli("study", "sweep", V1 / "study.toml", "--workers", 1, "--out", folder))
    assert "ringnav 0.1.0" in result.stdout + result.stderr
    after = (folder / "journal.jsonl").read_text().splitlines()
    assert after[: len(before)] == before
    assert [json.loads(line)["run"]["seed"] for line in after[len(before) :]] == [3, 3]
    for ours, released in zip(
        rows(folder / "runs.csv"), rows(V1 / "uninterrupted/sweep/runs.csv"), strict=True
    ):
        expected = {key: float(value) for key, value in released.items()}
        found = {key: float(ours[key]) for key in released}
        if released["seed"] == "0":  # from the journal
            assert found == expected
        else:
            assert 0 < found["sisre_orb_m"] < 1.5 * expected["sisre_orb_m"]


def test_the_released_device_passes(release, tmp_path):
    # It only repeats the last upload, so the tolerance is wide. This log is a lone relay's, and has no end.
    options = "--external", "E03", "--tolerance", 10, "--nodes", 1
    patience = "--deadline", f"{PATIENCE_S}s", "--wait", f"{PATIENCE_S}s"
    with live(tmp_path, "replay", release / "stopped/ekf/relay", *options, *patience) as replay:
        addresses = replay.endpoints["feed"], replay.endpoints["relay"]
        with started(sys.executable, release / "device.py", "E03", *addresses) as device:
            assert device.wait(PATIENCE_S) == 0, device.stderr.read()
            succeeded(replay.finish())
    verdict = summary_of(tmp_path)["replay"]["devices"]["E03"]
    assert verdict["passed"] and verdict["due"] >= 3 and verdict["missing"] == 0
