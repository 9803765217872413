"""Epochs that were recorded, in a run's log or in somebody's range file, as a source for the feed."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from navcore.errors import RingnavError
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.wire.envelope import Dropped
from navcore.wire.epochs import read_epoch
from navcore.wire.runlog import LogReader


class Recorded:
    def __init__(self, header: RunHeader, epochs: Iterable[Epoch]) -> None:
        self._epochs = list(epochs)
        self.header = replace(header, epoch_count=len(self._epochs))

    def epoch(self, sequence: int) -> Epoch:
        return self._epochs[sequence]


def read_log(path: Path) -> tuple[Recorded, list[tuple[int, list[str]]]]:
    """A log's whole epochs, and the epochs at which stations were switched off or on by command."""
    reader = LogReader(path)
    run, epochs, switches = reader.run(), list[Epoch](), [(0, list[str]())]
    for topic, body in reader:
        if topic == "epoch":
            try:
                if body["sequence"] != len(epochs) or not set(body["stations_off"]) <= set(run.header.ends):
                    raise Dropped("out of place")
                epochs.append(read_epoch(body, run))
            except Dropped as drop:
                raise RingnavError(f"{path}: epoch {len(epochs)} is unusable ({drop})") from None
            if body["stations_off"] != switches[-1][1]:
                switches.append((body["sequence"], body["stations_off"]))
    if not epochs:
        raise RingnavError(f"{path} holds no whole epoch")
    return Recorded(run.header, epochs), switches
