"""The progress of a long command's stages on standard error, such as making the truth and scoring."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from navcore import progress

_DAY_NS = 86_400 * 10**9
_LONG_NS = 4 * _DAY_NS  # any stage of a shorter run is over in a moment
_REDRAW_S, _NEW_LINE_S = 0.1, 2.0


class _Stages:
    """One line that is drawn over in a terminal, and a line every few seconds in a file."""

    def __init__(self) -> None:
        self._pid, self._terminal = os.getpid(), sys.stderr.isatty()
        self._work, self._shown_at = "", 0.0

    def __call__(self, work: str, done_ns: int, whole_ns: int | None) -> None:
        if os.getpid() != self._pid or (whole_ns or done_ns) < _LONG_NS:
            return
        if done_ns == whole_ns:
            return self.wipe()
        now = time.monotonic()
        if work == self._work and now - self._shown_at < (_REDRAW_S if self._terminal else _NEW_LINE_S):
            return
        self._work, self._shown_at = work, now
        text = f"{work}: day {done_ns // _DAY_NS + 1}" + (
            f" of {-(-whole_ns // _DAY_NS)}" if whole_ns else ""
        )
        # The cursor goes back to the line's start, so that a note which comes meanwhile writes over it.
        print(f"\x1b[K{text}\r" if self._terminal else f"{text}\n", end="", file=sys.stderr, flush=True)

    def wipe(self) -> None:
        if self._work and self._terminal:
            print("\x1b[K", end="", file=sys.stderr, flush=True)
        self._work = ""


@contextmanager
def showing_stages() -> Iterator[None]:
    stages = _Stages()
    try:
        with progress.watched_by(stages):
            yield
    finally:
        stages.wipe()
