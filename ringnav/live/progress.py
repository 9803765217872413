"""A run's progress on standard error: a bar in a terminal, and lines in a file."""

import math
import sys
import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from navcore import gst
from navcore.measurement.header import RunHeader

_OPEN_ENDED = 2**32
_LONG_NS = 4 * gst.DAY
_LONG_SILENCE_S = 5.0


class RunProgress:
    def __init__(self, header: RunHeader) -> None:
        self._header, self._tenths, self._said_at = header, 0, -math.inf
        self._total = None if header.epoch_count >= _OPEN_ENDED else header.epoch_count
        self._long = header.epoch_count * header.interval_ns >= _LONG_NS
        columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
        # Refreshing by itself would take a thread, and the launcher must be fit to fork.
        self._bar = Progress(
            *columns,
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not sys.stderr.isatty(),
        )
        self._task = self._bar.add_task("starting", total=self._total)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def show(self, sequence: int) -> None:
        header, done = self._header, sequence + 1
        now = f"{gst.isoformat(header.start_ns + sequence * header.interval_ns)} GST"
        self._bar.update(self._task, completed=done, description=now, refresh=True)
        # A line comes for each tenth. A tenth of a long run is a long wait, so that has more.
        tenths = 10 * done // header.epoch_count
        silent = self._long and time.monotonic() - self._said_at >= _LONG_SILENCE_S
        if self._bar.disable and (tenths > self._tenths or silent):
            self._tenths, self._said_at = tenths, time.monotonic()
            self.say(f"{now}: epoch {done}" + (f" of {self._total}" if self._total else ""))

    def say(self, text: str) -> None:
        self._bar.console.print(text, markup=False, highlight=False, soft_wrap=True)
