"""An upgrade in mid-run: today's services go on from the files that a release's were stopped with."""

import json
import re
import warnings

import msgpack
import pytest
import zmq

from estimator.methods.selection import warm_up
from navcore.wire.payloads import read_run
from tests.live import PATIENCE_S
from tests.release import services
from tests.release.stored import RELEASES, V2, assert_folders_agree, copy_of, read_json
from tests.release.surface import CHECKPOINT_HEAD, logged


def begin_afresh(state, scenario, method):
    """The header and the feed.json of a new run of the stopped scenario."""
    with (
        services.lone_feed(state, scenario, method, "max") as (address, _),
        zmq.Context() as context,
        context.socket(zmq.DEALER) as line,
    ):
        line.rcvtimeo, line.linger = PATIENCE_S * 1000, 0
        line.connect(address)
        line.send_multipart([b"hello", msgpack.packb({"version": 1, "node": "E01", "satellites": ["E01"]})])
        return msgpack.unpackb(line.recv_multipart()[1]), json.loads((state / "feed.json").read_text())


def same_upload(ours, released):
    """Whether this processor and astropy-iers-data give the upload the bits that it had in the release."""
    pairs = zip(ours["initial"], released["initial"], strict=True)
    return all(other.items() <= one.items() for one, other in pairs) and ours.get("earth") == released.get(
        "earth"
    )


def checkpoint_in(folder):
    return msgpack.unpackb((folder / "state/E01.checkpoint").read_bytes()[CHECKPOINT_HEAD:])


def assert_went_on(before, after, checkpoint):
    recoveries = [e for e in after["event"] if e["kind"] in ("restored", "checkpoint-damaged")]
    assert [(e["kind"], e["subject"], re.findall(r"epoch (\d+)", e["text"])) for e in recoveries] == [
        ("restored", "relay", [str(len(before["epoch"]))]),
        ("restored", "E01", [str(checkpoint["next_sequence"])]),
    ]
    assert [epoch["sequence"] for epoch in after["epoch"]] == list(range(len(after["epoch"])))
    assert after["epoch"][-1]["run"] == checkpoint["run"]
    assert len(after["ephemeris"]) >= len(before["ephemeris"]) + 2 * len(services.SATELLITES)


@pytest.mark.parametrize("method", services.METHODS)
@pytest.mark.parametrize("release", RELEASES)
def test_the_services_go_on_from_their_files(release, method, tmp_path):
    stored = RELEASES[release]
    scenario = stored / ("small.toml" if release == "v1" else f"{method}.toml")
    folder = copy_of(stored / "stopped" / method, tmp_path)
    before, checkpoint = logged(folder / "relay"), checkpoint_in(folder)
    # This compiles the kernels if need be, which can take longer than a restarted feed waits.
    warm_up(read_run(before["header"][0]).header.settings)
    header, state = begin_afresh(tmp_path, scenario, method)
    if not same_upload(header, before["header"][0]):
        # The release, too, refuses a feed.json from such a processor, since `source` digests the upload.
        warnings.warn("the upload has other bits here, so feed.json's digest is not tested", stacklevel=1)
        state = read_json(folder / "feed/feed.json") | {"source": state["source"]}
        (folder / "feed/feed.json").write_text(json.dumps(state))

    with services.deployed(folder, scenario, method, speed="max") as (_, processes):
        services.finish(processes)

    after = logged(folder / "relay")
    assert_went_on(before, after, checkpoint)
    assert len(after["epoch"]) == 90
    # Only feed.json tells the feed of the commanded outage.
    assert after["epoch"][-1]["stations_off"] == ["PAPEETE"]
    assert_folders_agree(folder / "relay", stored / "uninterrupted" / method)


def test_a_feed_of_live_ranges_goes_on_from_its_journal_and_spool(tmp_path):
    folder = copy_of(V2 / "stopped/live", tmp_path)
    before, checkpoint = logged(folder / "relay"), checkpoint_in(folder)
    warm_up(read_run(before["header"][0]).header.settings)
    lines = (V2 / "ranges/ranges.csv").read_text().splitlines(keepends=True)
    taken = len((folder / "feed/ranges.spool").read_text().splitlines())

    with services.deployed_live(
        folder, V2 / "ranges", "".join([lines[0], *lines[taken:]]), True
    ) as processes:
        services.finish(processes)

    after = logged(folder / "relay")
    assert_went_on(before, after, checkpoint)
    # The last lines before the stop were in the spool alone.
    ranges_m = [range_m for epoch in after["epoch"] for range_m in epoch["range_m"]]
    assert sorted(ranges_m) == sorted(float(line.split(",")[3]) for line in lines[1:])
    assert_folders_agree(folder / "relay", V2 / "uninterrupted/live")
