"""The tables of a scenario that say what is simulated. The defaults are those of Testa et al. (2023)."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from navcore import gst
from sim_feed.plan.errors import Errors
from sim_feed.plan.faults import Fault
from sim_feed.plan.sections import (
    AnyCase,
    BodyOffset,
    Group,
    Length,
    Offset,
    Section,
    added,
    as_list,
    lower_case,
)

PLANS = ("ring", "fixed", "tdma")
"""The link plans that have a name. Any other is the path of a contact plan."""

_MOST_SKEW_NS = 3 * gst.SECOND // 2
_Angle = Annotated[float, Field(ge=0, le=180)]


def _plan(value: object) -> object:
    if isinstance(value, Path):
        return str(value)
    return lower_case(value) if lower_case(value) in PLANS else value


class Links(Section):
    plan: Annotated[str, BeforeValidator(_plan)] = added("ring")
    terminals: int = added(4, ge=2, le=4)  # of each satellite, for fixed links
    slot_ns: Length | None = added(None, alias="slot")  # of TDMA; None is one epoch
    # A pair keeps its link, and so its label and its bias, through each period of this length.
    bias_hold_ns: Length | None = added(None, alias="bias_hold")
    field_of_regard_deg: tuple[_Angle, _Angle] = added((0.0, 180.0))  # from nadir, at both ends
    ring_hold_ns: Length = Field(gst.MINUTE, alias="ring_hold")
    clearance_m: float = Field(1e6, ge=0)  # of an inter-satellite link above the Earth
    ground_hold_ns: Length = Field(15 * gst.MINUTE, alias="ground_hold")
    mask_deg: float = Field(10.0, ge=0, lt=90)
    range_model: Annotated[Literal["light-time", "instantaneous"], AnyCase] = "light-time"
    skew_ns: Offset = added(0, alias="skew")  # by which a dual link's way back comes first
    station_tides: bool = added(False)
    troposphere: Annotated[Literal["none", "estimated"], AnyCase] = added("none")
    terminal_offset_m: BodyOffset = added((0.0, 0.0, 0.0))
    two_way_ground: bool = added(False)  # each ground link is a round trip from its satellite

    @property
    def plan_file(self) -> Path | None:
        return None if self.plan in PLANS else Path(self.plan)

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.skew_ns > _MOST_SKEW_NS:
            raise ValueError(f"skew is at most {gst.format_duration(_MOST_SKEW_NS)}")
        if min(self.slot_ns or gst.SECOND, self.bias_hold_ns or gst.SECOND) < gst.SECOND:
            raise ValueError("slot and bias_hold are at least 1s")
        if self.field_of_regard_deg[0] >= self.field_of_regard_deg[1]:
            raise ValueError("field_of_regard_deg is [least, greatest], in that order")
        return self


class Clocks(Section):
    """The true clocks, where clocks are estimated. "auto" takes the orbit files' if they have any."""

    source: Annotated[Literal["auto", "built-in"], AnyCase] = "auto"
    rubidium_share: float = Field(0.125, ge=0, le=1)  # of the built-in clocks; the others are masers


class Outage(Section):
    """Takes away stations or terminals, or splits the constellation. Naming nothing takes all stations."""

    start_ns: Offset = Field(alias="start")
    length_ns: Length | None = Field(None, alias="length")  # None is "to the end"
    stations: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    terminals: Group = ()  # these satellites lose their inter-satellite links
    split: Group = ()  # these satellites link only to one another, and to the ground
    isolated: Group = added(())  # these satellites link only to one another

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if sum(map(bool, (self.stations, self.terminals, self.split, self.isolated))) > 1:
            raise ValueError(
                "give one of stations, terminals, split and isolated; write a second outage for another"
            )
        return self


class Plan(Section):
    """All that the simulator needs beside the orbits and the stations."""

    seed: int = Field(0, ge=0, lt=2**63)
    duration_ns: Length = Field(8 * gst.HOUR, alias="duration")
    interval_ns: Length = Field(30 * gst.SECOND, alias="interval")
    links: Links = Links.model_validate({})
    errors: Errors = Errors.model_validate({})
    clocks: Clocks = added(Clocks.model_validate({}))
    outages: tuple[Outage, ...] = ()
    faults: tuple[Fault, ...] = ()
