"""The scenario's table of range errors. The defaults are those of Testa et al. (2023)."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from navcore import gst
from sim_feed.plan.sections import AnyCase, BodyOffset, Length, Metres, Section, added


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
    # A satellite's delays towards the ground: those that it has between satellites, others, or none.
    ground_delay: Annotated[Literal["shared", "own", "none"], AnyCase] = added("shared")
    station_sigma_m: Metres = added(0.0)  # of a random error in each of every station's coordinates
    # The truth of two terms, where it is not what [links] tells the estimator.
    troposphere: Annotated[Literal["present", "absent"] | None, AnyCase] = added(None)
    terminal_offset_m: BodyOffset | None = added(None)
    wet_delay_m: tuple[Metres, Metres] = added((0.05, 0.25))  # each station's first, at the zenith
    wet_walk_m: Metres = added(0.01)  # the σ of its random walk after an hour

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for key, (least_m, greatest_m) in {"bias_m": self.bias_m, "wet_delay_m": self.wet_delay_m}.items():
            if least_m > greatest_m:
                raise ValueError(f"{key} is [least, greatest], in that order")
        if math.hypot(*self.terminal_offset_m or ()) > 100:
            raise ValueError("terminal_offset_m is at most 100 m from the centre of mass")
        if self.delay_jump_every_ns < gst.MINUTE:
            raise ValueError("delay_jump_every is at least 1m")
        return self
