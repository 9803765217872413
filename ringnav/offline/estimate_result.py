"""The result of `estimate`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from navcore.measurement.header import RunHeader
from navcore.message.ephemeris import Ephemeris
from navcore.message.status import Bias, Event, Message
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.scoring.solutions import Estimated


@dataclass(frozen=True, repr=False)
class Estimate(Estimated):
    messages: list[Message]  # each with its `ephemeris` and `status`, in the order of transmission
    events: list[Event]
    biases: list[Bias]  # as they stood at the end
    summary: dict[str, Any]  # the content of summary.json
    folder: Path | None
    header: RunHeader = field(compare=False)
    truth: TabulatedOrbits | None = field(compare=False)

    @property
    def ephemerides(self) -> list[Ephemeris]:
        return [message.ephemeris for message in self.messages]

    def __repr__(self) -> str:
        return f"<Estimate: {len(self.messages)} messages, {self.summary['start']} to {self.summary['end']}>"
