"""What a device is held to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from navcore.errors import RingnavError

RECORDING, TRUTH = "recording", "truth"


@dataclass(frozen=True, slots=True)
class Terms:
    external: Sequence[str] = ()  # as the user spelt them
    judge: str = RECORDING
    tolerance_m: float | None = 0.05  # with None, a message is held to its own SISA alone
    healthy_share: float = 0.9  # under the truth; the recording asks for health wherever it has it
    deadline_s: float = 1.0
    wait_s: float = 60.0

    def __post_init__(self) -> None:
        if self.judge not in (RECORDING, TRUTH):
            raise RingnavError(f"--judge must be {RECORDING} or {TRUTH}, not {self.judge!r}")
        if self.tolerance_m is not None and not 0 <= self.tolerance_m < 1e9:
            raise RingnavError(f"--tolerance must be 0 or more metres, not {self.tolerance_m}")
        if not 0 <= self.healthy_share <= 1:
            raise RingnavError(f"--healthy must be a share from 0 to 1, not {self.healthy_share}")

    def entries(self) -> dict[str, Any]:
        """For the summary."""
        return {name: getattr(self, name) for name in ("judge", "deadline_s", "tolerance_m", "healthy_share")}
