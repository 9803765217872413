"""The scenario: all that is needed to repeat a run."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from estimator.methods.custom.loading import method_name
from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.dates import parse_times
from navcore.measurement.header import Settings
from ringnav.scenario.choices import NEVER, unmonitored_s
from ringnav.scenario.network_table import NetworkTable
from ringnav.scenario.sites import PAPER_SITES, Sites
from sim_feed.plan.constellation import Constellation
from sim_feed.plan.faults import ClockFault, LostDirection, ProcessFault
from sim_feed.plan.sections import AnyCase, Length, Section, added
from sim_feed.plan.tables import Plan

LONGEST_NS = 366 * gst.DAY
_WALKER_START_NS = gst.from_calendar(2025, 1, 1)
_DEFAULTS = Settings()
_FITTED_CLOCK_SIGMA_M = 0.02  # af0's last bit


def _instant(value: object) -> int:
    if not isinstance(value, str | date):
        raise ValueError(f"{value!r} is not a date such as 2025-01-01T00:00:00")
    try:
        return int(parse_times([str(value).strip()], lambda _: "")[0])
    except RingnavError as error:
        raise ValueError(str(error).removeprefix(": ")) from None


_Instant = Annotated[int, BeforeValidator(_instant), PlainSerializer(gst.isoformat)]


def _method(text: str) -> str:
    try:
        return method_name(text)
    except RingnavError as error:
        raise ValueError(str(error)) from None


def _silence(value: object) -> int | None:
    try:
        return unmonitored_s(value)
    except RingnavError as error:
        raise ValueError(str(error).removeprefix("unmonitored ")) from None


def _silence_text(length_s: int | None) -> str:
    return NEVER if length_s is None else gst.format_duration(length_s * gst.SECOND)


_Silence = Annotated[int | None, BeforeValidator(_silence), PlainSerializer(_silence_text)]


class Estimation(Section):
    """`navcore.measurement.header.Settings` as a scenario spells them."""

    method: Annotated[str, AfterValidator(_method)] = _DEFAULTS.method
    backend: Annotated[str, AnyCase] = _DEFAULTS.backend
    biases: Annotated[str, AnyCase] = _DEFAULTS.biases
    message_interval_ns: Length = Field(_DEFAULTS.message_interval_s * gst.SECOND, alias="message_interval")
    window_ns: Length = Field(_DEFAULTS.window_s * gst.SECOND, alias="window")
    initial_sigma_m: float | None = None  # None is the larger of 1 m and the first guess's error
    clocks: Annotated[str, AnyCase] = added(_DEFAULTS.clocks)
    initial_clock_sigma_m: float | None = added(None)
    antenna: str | None = added(None)  # an ANTEX file, or "nominal"
    earth: str | None = added(None)  # an IERS finals file, or "auto"
    health_limit_m: float = added(_DEFAULTS.health_limit_m)
    unmonitored_s: _Silence = added(_DEFAULTS.unmonitored_s, alias="unmonitored")
    ignore_upload_health: bool = added(False)


class Scenario(Plan):
    """`model_dump(mode="json")` gives the tables of a scenario file, and `model_validate` takes them back."""

    version: Literal[1] = 1
    name: str = "default"
    start_ns: _Instant | None = Field(None, alias="start")  # None is the first epoch of the orbits
    constellation: Constellation = Constellation()
    initial: Path | None = added(None)  # the last upload; None is a fit to the truth
    stations: Sites = PAPER_SITES
    estimator: Estimation = Estimation.model_validate({})
    network: NetworkTable = added(NetworkTable.model_validate({}))

    @property
    def known_start_ns(self) -> int | None:
        """The time of the first epoch, unless it takes the files of orbits to know it."""
        if self.start_ns is None and self.constellation.orbits:
            return None
        start_ns = _WALKER_START_NS if self.start_ns is None else self.start_ns
        return start_ns + -start_ns % self.interval_ns  # messages leave on a grid of GST, so epochs do too

    @property
    def process_faults(self) -> tuple[ProcessFault, ...]:
        return tuple(fault for fault in self.faults if isinstance(fault, ProcessFault))

    @property
    def earth(self) -> str | None:
        """A whole upload predicts the Earth's rotation too, and real orbits have turned with the real one."""
        chosen = self.estimator
        whole = chosen.clocks == "estimated" and chosen.method == "dynamic" and self.constellation.orbits
        return "auto" if whole and chosen.earth is None else chosen.earth or None

    def settings(self) -> Settings:
        chosen = self.estimator
        sigma_m, clock_sigma_m = chosen.initial_sigma_m, chosen.initial_clock_sigma_m
        if sigma_m is None:
            sigma_m = _DEFAULTS.initial_sigma_m if self.initial else max(1.0, self.errors.first_guess_m)
        if clock_sigma_m is None:
            fitted = chosen.clocks == "estimated" and not self.initial
            clock_sigma_m = _FITTED_CLOCK_SIGMA_M if fitted else _DEFAULTS.initial_clock_sigma_m
        return Settings(
            method=chosen.method,
            backend=chosen.backend,
            range_model=self.links.range_model,
            biases=chosen.biases,
            message_interval_s=chosen.message_interval_ns // gst.SECOND,
            window_s=chosen.window_ns // gst.SECOND,
            initial_sigma_m=sigma_m,
            initial_clock_sigma_m=clock_sigma_m,
            clocks=chosen.clocks,
            health_limit_m=chosen.health_limit_m,
            station_tides=self.links.station_tides,
            troposphere=self.links.troposphere,
            terminal_offset_m=self.links.terminal_offset_m,
            unmonitored_s=chosen.unmonitored_s,
            ignore_upload_health=chosen.ignore_upload_health,
        )

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        try:
            message_interval_s = self.settings().message_interval_s
        except RingnavError as error:
            raise ValueError(f"estimator: {error}") from None
        if self.interval_ns < gst.SECOND or self.estimator.message_interval_ns % self.interval_ns:
            raise ValueError(
                f"interval: must be 1s or more and divide the message interval of {message_interval_s} s, "
                f"which {gst.format_duration(self.interval_ns)} does not"
            )
        if self.links.skew_ns >= self.interval_ns:
            raise ValueError("links.skew: must be shorter than the interval")
        needing = [fault.kind for fault in self.faults if isinstance(fault, ClockFault | LostDirection)]
        if needing and self.estimator.clocks != "estimated":
            raise ValueError(f'faults: a {needing[0]} needs clocks = "estimated" under [estimator]')
        if self.duration_ns > LONGEST_NS:
            raise ValueError(f"duration: at most {gst.format_duration(LONGEST_NS)}")
        return self
