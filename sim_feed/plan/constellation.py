"""The scenario's tables that say what the true orbits are."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from sim_feed.plan.sections import AnyCase, Satellites, Section, added, as_list

MOST_SATELLITES = 359
"""As many as have a name of three characters: E01 to E99, then EA0 to EZ9."""


class Walker(Section):
    """The built-in constellation. Planes differ by one satellite where the count does not divide."""

    count: int = Field(24, ge=1, le=MOST_SATELLITES)
    planes: int = Field(3, ge=1, le=MOST_SATELLITES)
    phasing: int = Field(1, ge=0, le=MOST_SATELLITES)
    semi_major_axis_m: float = Field(29_600_000.0, ge=2e7, le=4.5e7)
    inclination_deg: float = Field(56.0, ge=5, le=175)


class Constellation(Section):
    orbits: Annotated[tuple[Path, ...], BeforeValidator(as_list)] = ()  # SP3; none is the built-in truth
    satellites: Satellites = ()  # none is "all"
    eccentric: bool = False  # whether "all" takes in the real E14 and E18
    # Of the built-in constellation. None is "realistic" where EOP are uploaded, and else "ideal".
    truth: Annotated[Literal["ideal", "realistic"] | None, AnyCase] = added(None)
    walker: Walker = Walker.model_validate({})
