"""An estimator's state on disk: replaced atomically, and under a checksum."""

import hashlib
from pathlib import Path
from typing import NamedTuple

import msgpack

from navcore.errors import RingnavError
from navcore.formats.files.output import write_chunks

SUFFIX = ".checkpoint"
VERSION = 1
_MAGIC = b"ringnav checkpoint\n"


class Checkpoint(NamedTuple):
    run: str
    next_sequence: int
    state: bytes


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    content = msgpack.packb({"version": VERSION, **checkpoint._asdict()})
    write_chunks(path, [_MAGIC, hashlib.sha256(content).digest(), content])


def read_checkpoint(path: Path) -> Checkpoint | None:
    """None if the file is damaged."""
    stored = memoryview(path.read_bytes())
    magic, checksum, content = stored[: len(_MAGIC)], stored[len(_MAGIC) :][:32], stored[len(_MAGIC) + 32 :]
    if magic != _MAGIC or checksum != hashlib.sha256(content).digest():
        return None
    entries = msgpack.unpackb(content)
    if entries["version"] > VERSION:
        raise RingnavError(f"{path} has format version {entries['version']}: install a newer ringnav")
    return Checkpoint(*(entries[name] for name in Checkpoint._fields))
