"""Epochs that were recorded, in a run's log or in somebody's range file, as a source for the feed."""

import os
import tempfile
import weakref
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np

from navcore.errors import RingnavError
from navcore.formats.files.output import discard, writing_temporary
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.wire.envelope import Dropped
from navcore.wire.epochs import epoch_body, read_epoch
from navcore.wire.payloads import Run
from navcore.wire.runlog import LogReader


class Recorded:
    """The epochs wait in a temporary file with no name, which forked processes can read side by side."""

    def __init__(self, header: RunHeader, epochs: Iterable[Epoch]) -> None:
        with writing_temporary("the epochs"):
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, discard, self._file)
        self._offsets = array("q", [0])
        ranged = np.zeros(len(header.ends), bool)
        for epoch in epochs:
            ranged[epoch.receiver] = ranged[epoch.transmitter] = True
            content = msgpack.packb(epoch_body("", epoch, [], None))
            with writing_temporary("the epochs"):
                self._offsets.append(self._offsets[-1] + self._file.write(content))
        with writing_temporary("the epochs"):
            self._file.flush()
        self.header = replace(header, epoch_count=len(self._offsets) - 1)
        self.ranged = {name for name, has in zip(header.ends, ranged, strict=True) if has}
        self.cuts: list[tuple[int, list[list[str]]]] = []  # as a feed's journal has them
        self._network = header.network if self.header.epoch_count and self.epoch(0).hearing else None

    @property
    def is_routed(self) -> bool:
        """Whether the epochs say who has heard them, over the network that the header now has."""
        return self._network is not None and self._network == self.header.network

    def epoch(self, sequence: int) -> Epoch:
        start, end = self._offsets[sequence], self._offsets[sequence + 1]
        body = msgpack.unpackb(os.pread(self._file.fileno(), end - start, start))
        return read_epoch(body if self.header.network else body | {"hearing": None}, Run("", self.header))


def read_log(path: Path) -> tuple[Recorded, list[tuple[int, list[str]]]]:
    """A log's whole epochs, and the epochs at which stations were switched off or on by command."""
    reader = LogReader(path)
    run, switches = reader.run(), [(0, list[str]())]
    cuts = [(0, list[list[str]]())]

    def epochs() -> Iterator[Epoch]:
        for sequence, (_, body) in enumerate(reader.select(["epoch"])):
            try:
                if body["sequence"] != sequence or not set(body["stations_off"]) <= set(run.header.ends):
                    raise Dropped("out of place")
                yield read_epoch(body, run)
            except Dropped as drop:
                raise RingnavError(f"{path}: epoch {sequence} is unusable ({drop})") from None
            if body["stations_off"] != switches[-1][1]:
                switches.append((sequence, body["stations_off"]))
            if (cut_off := body.get("cut_off") or []) != cuts[-1][1]:
                cuts.append((sequence, cut_off))

    recorded = Recorded(run.header, epochs())
    recorded.cuts = cuts[1:]
    if not recorded.header.epoch_count:
        raise RingnavError(f"{path} holds no whole epoch")
    return recorded, switches
