"""A scenario's faults. The simulator injects those of the truth and its ranges, the launcher the rest."""

from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, TypeAdapter, field_validator, model_validator

from navcore import gst
from sim_feed.plan.sections import (
    AnyCase,
    Length,
    Offset,
    Satellite,
    Section,
    added,
    lower_case,
    plain_key,
    suggest,
)

_Share = Annotated[float, Field(ge=0, le=1)]
_Size = Annotated[float, Field(ge=-1e6, le=1e6)]
_Speed = Annotated[float, Field(ge=-100, le=100)]
_Acceleration = Annotated[float, Field(ge=-1e-3, le=1e-3)]
_MOST_TAG_ERROR_S = 3600


class _Instant(Section):
    start_ns: Offset = Field(alias="start")


class _Lasting(Section):
    start_ns: Offset = Field(0, alias="start")
    length_ns: Length | None = Field(None, alias="length")  # None is "to the end"


class WrongRanges(_Lasting):
    """The error's size is log-uniform, and its sign either."""

    kind: Annotated[Literal["wrong-ranges"], AnyCase]
    share: _Share = 0.02
    size_m: tuple[_Size, _Size] = (1.0, 1000.0)

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if not 0 < self.size_m[0] <= self.size_m[1]:
            raise ValueError("size_m is [least, greatest], both above zero")
        return self


class LostRanges(_Lasting):
    kind: Annotated[Literal["lost-ranges"], AnyCase]
    share: _Share = 0.05


class Silence(_Lasting):
    kind: Annotated[Literal["silence"], AnyCase]


class Dropout(_Lasting):
    """No range to or from the satellite, from another or from the ground."""

    kind: Annotated[Literal["dropout"], AnyCase]
    satellite: Satellite


class BiasJump(_Instant):
    """A step on a station's ranges, or on those that a satellite receives from others."""

    kind: Annotated[Literal["bias-jump"], AnyCase]
    terminal: str
    size_m: _Size = 1.0
    length_ns: Length | None = Field(None, alias="length")  # None is "until the link then open ends"


class _Ramp(_Lasting):
    """An error that steps to `size_m` at the start, and grows from then on."""

    size_m: _Size = 0.0
    rate_m_h: _Size = 0.0

    @model_validator(mode="after")
    def _check_given(self) -> Self:
        if not self.model_fields_set & {"size_m", "rate_m_h", "spread_m"}:
            raise ValueError("give size_m for a step, rate_m_h for a ramp, or both")
        return self


class TerminalDelay(_Ramp):
    """In a satellite's receiving or transmitting terminals, or in both."""

    kind: Annotated[Literal["terminal-delay"], AnyCase]
    satellite: Satellite
    side: Annotated[Literal["receive", "transmit", "both"], AnyCase] = "both"
    ground: bool = False  # whether its ground links pass through the same terminals


class StationDelay(_Ramp):
    """It lengthens a station's ranges in both directions."""

    kind: Annotated[Literal["station-delay"], AnyCase]
    station: str | None = None  # None is every station
    spread_m: _Size = 0.0  # each station's size is uniform within ± this of `size_m`


class StationClock(_Ramp):
    """A clock that is ahead lengthens the ranges that its station receives, and shortens those it sends."""

    kind: Annotated[Literal["station-clock"], AnyCase]
    station: str | None = None  # None is every station


class StationPosition(_Lasting):
    kind: Annotated[Literal["station-position"], AnyCase]
    station: str | None = None  # None is every station
    offset_m: tuple[_Size, _Size, _Size] = (1.0, 0.0, 0.0)  # true less listed: east, north, up


class TimeTags(_Lasting):
    """The tags stay on the epochs, and the ranges are those of another moment."""

    kind: Annotated[Literal["time-tags"], AnyCase]
    station: str | None = None  # None is every range
    size_s: float | Literal["utc"] = "utc"  # the tag less the true time

    @field_validator("size_s", mode="before")
    @classmethod
    def _check_size(cls, size: object) -> object:
        if lower_case(size) == "utc" or (isinstance(size, int | float) and abs(size) <= _MOST_TAG_ERROR_S):
            return lower_case(size)
        raise ValueError(f'{size!r:.60} is neither "utc" nor a number of seconds within ±{_MOST_TAG_ERROR_S}')


class SwappedNames(_Lasting):
    """Each of two satellites' ranges carry the other's name."""

    kind: Annotated[Literal["swapped-names"], AnyCase]
    satellites: tuple[Satellite, Satellite]

    @model_validator(mode="after")
    def _check_two(self) -> Self:
        if self.satellites[0] == self.satellites[1]:
            raise ValueError("satellites must be two different ones")
        return self


class Thrust(_Lasting):
    kind: Annotated[Literal["thrust"], AnyCase]
    satellite: Satellite
    # Radial, along-track and cross-track.
    acceleration_m_s2: tuple[_Acceleration, _Acceleration, _Acceleration] = (0.0, 1e-6, 0.0)


class Manoeuvre(_Instant):
    kind: Annotated[Literal["manoeuvre"], AnyCase]
    satellite: Satellite
    delta_v_m_s: tuple[_Speed, _Speed, _Speed] = (0.0, 0.01, 0.0)  # radial, along-track, cross-track
    # The upload has a notice, from this long before the burn until as long after it.
    announced_ns: Length | None = added(None, alias="announced")


class OrbitJump(_Instant):
    """A step in position that leaves the inertial velocity as it was."""

    kind: Annotated[Literal["orbit-jump"], AnyCase]
    satellite: Satellite
    offset_m: tuple[_Size, _Size, _Size] = (0.0, 1.0, 0.0)  # radial, along-track, cross-track


class ClockJump(_Instant):
    kind: Annotated[Literal["clock-jump"], AnyCase]
    satellite: Satellite
    size_m: _Size = 1.0
    # The satellite has no range for this long, from `dropout_lead` before the jump.
    dropout_ns: Length | None = added(None, alias="dropout")
    dropout_lead_ns: Offset = added(gst.MINUTE, alias="dropout_lead")


class FrequencyStep(_Instant):
    kind: Annotated[Literal["frequency-step"], AnyCase]
    satellite: Satellite
    size: float = Field(1e-11, ge=-1e-8, le=1e-8)  # as a share of the frequency


class LostDirection(_Lasting):
    """The satellite's links are left with one direction: it no longer receives, or no longer transmits."""

    kind: Annotated[Literal["lost-direction"], AnyCase]
    satellite: Satellite
    direction: Annotated[Literal["receive", "transmit"], AnyCase] = "receive"


class Kill(_Instant):
    kind: Annotated[Literal["kill"], AnyCase]
    process: str  # "feed", "relay", or a satellite for the estimator that speaks for it
    damage_checkpoint: bool = False

    @field_validator("process")
    @classmethod
    def _check_process(cls, name: str) -> str:
        if lower_case(name) in ("feed", "relay"):
            return str(lower_case(name))
        try:
            return TypeAdapter(Satellite).validate_python(name)
        except ValueError:
            raise ValueError(f"{name!r} is not feed, relay or a satellite such as E05") from None


class Diverge(_Instant):
    kind: Annotated[Literal["diverge"], AnyCase]
    satellite: Satellite
    size_m: _Size = 10.0


class BadMessages(_Instant):
    kind: Annotated[Literal["bad-messages"], AnyCase]
    count: int = Field(1, ge=1, le=10_000)  # of each sort


class StalledSubscriber(_Lasting):
    kind: Annotated[Literal["stalled-subscriber"], AnyCase]


ProcessFault = Kill | Diverge | BadMessages | StalledSubscriber
RangeFault = (
    WrongRanges
    | LostRanges
    | Silence
    | Dropout
    | BiasJump
    | LostDirection
    | TerminalDelay
    | SwappedNames
    | TimeTags
)
StationFault = StationPosition | StationDelay | StationClock
ClockFault = ClockJump | FrequencyStep
OrbitFault = Manoeuvre | OrbitJump | Thrust

_KINDS = {
    get_args(model.model_fields["kind"].annotation)[0]: model
    for model in get_args(RangeFault | StationFault | OrbitFault | ClockFault | ProcessFault)
}


def _by_kind(table: object) -> object:
    """Picks the model here, so that an error speaks of that kind of fault alone."""
    if isinstance(table, Section):
        return table
    entries = table.items() if isinstance(table, dict) else ()
    kind = next((str(lower_case(value)) for key, value in entries if plain_key(key) == "kind"), None)
    if kind is None:
        raise ValueError(f"a fault is a table with a kind; {suggest('', _KINDS)}")
    if kind not in _KINDS:
        raise ValueError(f"unknown kind {kind!r}; {suggest(kind, _KINDS)}")
    return _KINDS[kind].model_validate(table)


Fault = Annotated[
    RangeFault | StationFault | OrbitFault | ClockFault | ProcessFault, BeforeValidator(_by_kind)
]
