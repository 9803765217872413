"""The scenario's table of range errors. The defaults are those of Testa et al. (2023)."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from navcore import gst
from sim_feed.plan.sections import AnyCase, Length, Metres, Section, added


class Errors(Section):
    ring_sigma_m: Metres = 0.001
    ground_sigma_m: Metres = 0.05
    bias_m: tuple[Metres, Metres] = (0.01, 0.10)
    bias_owner: Annotated[Literal["link", "pair", "terminal"], AnyCase] = "link"
    bias_signed: bool = False
    bias_drift_m: Metres = 0.0  # the amplitude of a sine
    bias_drift_period_ns: Length = Field(14 * gst.HOUR, alias="bias_drift_period")
    first_guess_m: Metres = 0.0  # RMS position error added to the last upload
    # What uncalibrated links have on top of those biases.
    delay_m: Metres = added(0.0)  # each terminal's delay is uniform within ± this
    delay_drift_m: Metres = added(0.0)  # the amplitude of a sine in each delay, over `bias_drift_period`
    delay_jump_m: Metres = added(0.0)  # a jump is between half of this and all of it, either way
    delay_jump_every_ns: Length = added(6 * gst.HOUR, alias="delay_jump_every")  # among all terminals
    pair_sigma_m: Metres = added(0.0)  # of the lasting bias of each pair of ends
    # A satellite's delays towards the ground: those that it has in the ring, others, or none.
    ground_delay: Annotated[Literal["shared", "own", "none"], AnyCase] = added("shared")

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if self.bias_m[0] > self.bias_m[1]:
            raise ValueError("bias_m is [least, greatest], in that order")
        if self.delay_jump_every_ns < gst.MINUTE:
            raise ValueError("delay_jump_every is at least 1m")
        return self
