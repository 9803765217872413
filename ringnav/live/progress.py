"""A run's progress on standard error: a bar in a terminal, and a line for each tenth in a file."""

import sys
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from navcore import gst
from navcore.measurement.header import RunHeader


class RunProgress:
    def __init__(self, header: RunHeader) -> None:
        self._header, self._tenths = header, 0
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
        self._task = self._bar.add_task("starting", total=header.epoch_count)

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
        if self._bar.disable and (tenths := 10 * done // header.epoch_count) > self._tenths:
            self._tenths = tenths
            self.say(f"{now}: epoch {done} of {header.epoch_count}")

    def say(self, text: str) -> None:
        self._bar.console.print(text, markup=False, highlight=False, soft_wrap=True)
