"""A scenario's faults of processes and sockets. They take effect in `ringnav run` alone."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from navcore import gst
from navcore.errors import RingnavError

_SERVICES = {"kill": ("feed", "relay"), "damage-checkpoint": (), "diverge": ()}
"""The kinds that need a target, and what they can aim at apart from a satellite's process."""


class ProcessFault(BaseModel):
    """One `[[process_faults]]` table."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    kind: Literal["kill", "damage-checkpoint", "diverge", "bad-messages", "stalled-subscriber"]
    at: str  # after the start of the run
    target: str = ""
    metres: float = Field(1.0, gt=0, le=1e5)  # how far `diverge` moves the replica's state

    @field_validator("at")
    @classmethod
    def _is_a_duration(cls, text: str) -> str:
        try:
            gst.parse_duration(text)
        except RingnavError as error:
            raise ValueError(str(error)) from None
        return text

    @model_validator(mode="after")
    def _has_a_target_if_it_needs_one(self) -> Self:
        if bool(self.target) != (self.kind in _SERVICES):
            raise ValueError(f"{self.kind} {'takes no' if self.target else 'needs a'} target")
        return self

    @property
    def at_ns(self) -> int:
        return gst.parse_duration(self.at)

    def check_target(self, satellites: Sequence[str]) -> None:
        services = _SERVICES.get(self.kind, ("",))
        if self.target not in (*satellites, *services):
            choices = " or ".join(("a satellite of this run", *services))
            raise RingnavError(f"process_faults: the target {self.target!r} of {self.kind} is not {choices}")
