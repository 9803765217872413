"""The tables of a scenario that say what is simulated. The defaults are those of Testa et al. (2023)."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from navcore import gst
from sim_feed.plan.errors import Errors
from sim_feed.plan.faults import Fault
from sim_feed.plan.sections import AnyCase, Length, Offset, Satellites, Section, added, as_list

_MOST_SKEW_NS = 3 * gst.SECOND // 2


def _axes(value: object) -> object:
    """Lets "X,Y,Z", as the option has it, stand for the list."""
    return value.split(",") if isinstance(value, str) else value


class Links(Section):
    ring_hold_ns: Length = Field(gst.MINUTE, alias="ring_hold")
    clearance_m: float = Field(1e6, ge=0)  # of a ring link above the Earth
    ground_hold_ns: Length = Field(15 * gst.MINUTE, alias="ground_hold")
    mask_deg: float = Field(10.0, ge=0, lt=90)
    range_model: Annotated[Literal["light-time", "instantaneous"], AnyCase] = "light-time"
    skew_ns: Offset = added(0, alias="skew")  # by which a dual link's way back comes first
    station_tides: bool = added(False)
    troposphere: Annotated[Literal["none", "estimated"], AnyCase] = added("none")
    terminal_offset_m: Annotated[tuple[float, float, float], BeforeValidator(_axes)] = added((0.0, 0.0, 0.0))
    two_way_ground: bool = added(False)  # each ground link is a round trip from its satellite

    @model_validator(mode="after")
    def _check_skew(self) -> Self:
        if self.skew_ns > _MOST_SKEW_NS:
            raise ValueError(f"skew is at most {gst.format_duration(_MOST_SKEW_NS)}")
        return self


class Clocks(Section):
    """The true clocks, where clocks are estimated. "auto" takes the orbit files' if they have any."""

    source: Annotated[Literal["auto", "built-in"], AnyCase] = "auto"
    rubidium_share: float = Field(0.125, ge=0, le=1)  # of the built-in clocks; the others are masers


class Outage(Section):
    """Takes away stations or ring terminals, or splits the ring. Naming nothing takes all stations."""

    start_ns: Offset = Field(alias="start")
    length_ns: Length | None = Field(None, alias="length")  # None is "to the end"
    stations: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    terminals: Satellites = ()  # these satellites lose both ring terminals
    split: Satellites = ()  # these satellites form a ring of their own

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if sum(map(bool, (self.stations, self.terminals, self.split))) > 1:
            raise ValueError("give one of stations, terminals and split; write a second outage for another")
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
