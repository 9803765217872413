"""Today's estimator restores each checkpoint of the releases, and steps on from it."""

import lzma

import msgpack
import pytest

from estimator.methods.selection import make_estimator
from estimator.onboard.checkpoint import read_checkpoint
from navcore.wire.epochs import read_epoch
from navcore.wire.payloads import read_ephemeris, read_run
from tests.release.stored import V1, V2, assert_messages_agree
from tests.release.surface import logged

# v2/stopped/batch has no healthy message after its checkpoint, so states/batch-link-clocks stands for it.
FOLDERS = [
    *(V1 / "stopped" / name for name in ("ekf", "batch", "dynamic")),
    *(V2 / "stopped" / name for name in ("ekf", "dynamic", "live")),
    *sorted(V2.glob("states/*")),
]


def stored_state(folder, scratch):
    """The run, its checkpoint, the epochs after that, and the messages that the release made of them."""
    if folder.parent.name == "states":
        (path := scratch / "E01.checkpoint").write_bytes(
            lzma.decompress((folder / "E01.checkpoint.xz").read_bytes())
        )
        rest = msgpack.unpackb(lzma.decompress((folder / "rest.msgpack.xz").read_bytes()))
        header, epochs, messages = rest["header"], rest["epochs"], rest["messages"]
    else:
        path, log = folder / "state/E01.checkpoint", logged(folder / "relay")
        header, epochs, messages = log["header"][0], log["epoch"], [m["ephemeris"] for m in log["ephemeris"]]
    run, checkpoint = read_run(header), read_checkpoint(path)
    first_ns = run.time_ns(checkpoint.next_sequence)
    return (
        run,
        checkpoint,
        [read_epoch(epoch, run) for epoch in epochs if epoch["time_ns"] >= first_ns],
        [read_ephemeris(message) for message in messages if message["transmit_ns"] >= first_ns],
    )


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: f"{folder.parents[1].name}-{folder.name}")
def test_a_released_checkpoint_is_restored_and_steps_on(folder, tmp_path):
    run, checkpoint, epochs, released = stored_state(folder, tmp_path)
    upgraded, restarted = make_estimator(run.header), make_estimator(run.header)
    upgraded.restore(checkpoint.state)
    assert upgraded.next_sequence == checkpoint.next_sequence
    restarted.restore(upgraded.snapshot())

    ours = [message.ephemeris for epoch in epochs for message in upgraded.step(epoch).messages]

    assert_messages_agree(ours, released)
    assert ours == [message.ephemeris for epoch in epochs for message in restarted.step(epoch).messages]
