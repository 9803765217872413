"""A run's progress on standard error: a bar in a terminal, and lines in a file."""

import math
import sys
import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from navcore import gst
from navcore.measurement.header import RunHeader
from navcore.wire.payloads import OPEN_ENDED

_LONG_NS = 4 * gst.DAY
_LONG_SILENCE_S = 5.0


class RunProgress:
    def __init__(self, header: RunHeader) -> None:
        self._header, self._part, self._said_at = header, 0, -math.inf
        self._total = None if header.epoch_count == OPEN_ENDED else header.epoch_count
        self._long = (self._total or 0) * header.interval_ns >= _LONG_NS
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
        # A line comes for each tenth, or each hour of a run with no known end. A long run has more.
        part = 10 * done // self._total if self._total else sequence * header.interval_ns // gst.HOUR
        silent = self._long and time.monotonic() - self._said_at >= _LONG_SILENCE_S
        if self._bar.disable and (part > self._part or silent):
            self._part, self._said_at = part, time.monotonic()
            self.say(f"{now}: epoch {done}" + (f" of {self._total}" if self._total else ""))

    def say(self, text: str) -> None:
        self._bar.console.print(text, markup=False, highlight=False, soft_wrap=True)
