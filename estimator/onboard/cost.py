"""What an estimator costs: CPU time for an epoch, and memory."""

import re
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from estimator.onboard.rewinding import Replica


class Meter:
    """Times the steps of one estimator. Waiting, the wire and the log are not counted."""

    def __init__(self, satellites: int) -> None:
        """The estimator composes the messages of so many `satellites`."""
        self._satellites, self._epochs, self._cpu_s = satellites, 0, 0.0

    @contextmanager
    def epoch(self) -> Iterator[None]:
        started_s = time.thread_time()
        yield
        self._cpu_s += time.thread_time() - started_s
        self._epochs += 1

    def entries(self, replica: Replica) -> dict[str, Any]:
        """For the wire and for summary.json. A method that cannot be checkpointed has no size of state."""
        return {
            "satellites": self._satellites,
            "epoch_cpu_s": self._cpu_s / max(self._epochs, 1),
            "state_bytes": len(replica.snapshot()) or None,
            "memory_bytes": peak_memory_bytes(),
        }


def peak_memory_bytes() -> int:
    """The most that this process has had resident, with Python and its libraries."""
    # Linux's getrusage would give the peak of the program that started us, if that was larger.
    with suppress(OSError):
        if peak := re.search(
            r"^VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text("latin-1"), re.MULTILINE
        ):
            return 1024 * int(peak[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
