"""The scenario's table of range errors. The defaults are those of Testa et al. (2023)."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from navcore import gst
from sim_feed.plan.sections import AnyCase, Length, Metres, Section


class Errors(Section):
    ring_sigma_m: Metres = 0.001
    ground_sigma_m: Metres = 0.05
    bias_m: tuple[Metres, Metres] = (0.01, 0.10)
    bias_owner: Annotated[Literal["link", "pair", "terminal"], AnyCase] = "link"
    bias_signed: bool = False
    bias_drift_m: Metres = 0.0  # the amplitude of a sine
    bias_drift_period_ns: Length = Field(14 * gst.HOUR, alias="bias_drift_period")
    first_guess_m: Metres = 0.0  # RMS position error added to the last upload

    @model_validator(mode="after")
    def _check_bias_order(self) -> Self:
        if self.bias_m[0] > self.bias_m[1]:
            raise ValueError("bias_m is [least, greatest], in that order")
        return self
