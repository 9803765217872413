import hashlib

import msgpack
import pytest

from estimator.onboard.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from navcore.errors import RingnavError


def stored(version):
    content = msgpack.packb({"version": version, "run": "r1", "next_sequence": 11, "state": b"abc"})
    return b"ringnav checkpoint\n" + hashlib.sha256(content).digest() + content


def test_version_1_is_what_is_written_and_read(tmp_path):
    write_checkpoint(path := tmp_path / "E01.checkpoint", Checkpoint("r1", 11, b"abc"))
    assert path.read_bytes() == stored(1)
    assert read_checkpoint(path) == ("r1", 11, b"abc")


def test_every_flipped_byte_and_every_cut_is_noticed(tmp_path):
    path, good = tmp_path / "E01.checkpoint", stored(1)
    for place in range(len(good)):
        for damaged in (good[:place], good[:place] + bytes([good[place] ^ 1]) + good[place + 1 :]):
            path.write_bytes(damaged)
            assert read_checkpoint(path) is None


def test_a_newer_checkpoint_is_refused(tmp_path):
    (path := tmp_path / "E01.checkpoint").write_bytes(stored(2))
    with pytest.raises(RingnavError, match="version 2"):
        read_checkpoint(path)
