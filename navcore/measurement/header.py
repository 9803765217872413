"""The run header: all that an estimator is told before its first range."""

import math
import re
from dataclasses import dataclass, field

from navcore.earth.table import EarthTable
from navcore.errors import RingnavError
from navcore.measurement.network import Network
from navcore.message.ephemeris import Ephemeris
from navcore.message.service import ServiceData

Offset = tuple[float, float, float]
"""From the centre of mass, in metres along the body's x, y and z: see `antenna`."""

METHODS = ("ekf", "batch", "dynamic")
_CHOICES = {
    "backend": ("structured", "filterpy"),
    "range_model": ("light-time", "instantaneous"),
    "biases": ("link", "terminal", "uncalibrated"),
    "clocks": ("synchronised", "estimated"),
    "troposphere": ("none", "estimated"),
}
_MOST_TERMINAL_OFFSET_M = 20.0


def is_custom_method(name: object) -> bool:
    """Whether it has the form module:Class, by which a header names a user's own method."""
    return isinstance(name, str) and re.fullmatch(r"[\w.]{1,150}:[\w.]{1,80}", name) is not None


@dataclass(frozen=True, slots=True)
class Station:
    name: str
    position_m: tuple[float, float, float]  # Earth-fixed
    laser: bool = False  # its ranges are calibrated, and share no bias with radio links
    sigma_m: float = 0.0  # the accuracy of each coordinate; zero takes them as exact


@dataclass(frozen=True, slots=True)
class Notice:
    """An announced manoeuvre, during which the satellite is not to be used."""

    satellite: str
    start_ns: int
    end_ns: int


@dataclass(frozen=True, slots=True)
class Settings:
    """How to estimate. Replicas agree only if they share these."""

    method: str = "ekf"
    backend: str = "structured"  # the library for a filter's linear algebra
    range_model: str = "light-time"
    biases: str = "link"  # what a filter's bias states belong to
    message_interval_s: int = 300
    window_s: int = 7200  # of `batch`
    initial_sigma_m: float = 300.0  # the a priori σ of the upload's positions at their toe
    clocks: str = "synchronised"
    initial_clock_sigma_m: float = 0.5  # the a priori σ of the upload's clocks, relative to each other
    health_limit_m: float = 6.0  # a message whose range error may exceed this is unhealthy
    station_tides: bool = False
    troposphere: str = "none"  # whether radio ground ranges hold the neutral atmosphere
    terminal_offset_m: Offset = (0.0, 0.0, 0.0)  # of every satellite's link terminals
    unmonitored_s: int | None = 1800  # unhealthy after so long with no accepted range; None is never
    ignore_upload_health: bool = False  # for studies: serve satellites that the upload marks unhealthy

    @property
    def whole_messages(self) -> bool:
        """Whether messages have estimated clocks. Those are sent as I/NAV too."""
        return self.clocks == "estimated"

    def __post_init__(self) -> None:
        if self.method not in METHODS and not is_custom_method(self.method):
            raise RingnavError(f"method {self.method!r} is not one of {', '.join(METHODS)}, nor MODULE:CLASS")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise RingnavError(f"{name} {value!r} is not one of {', '.join(choices)}")
        if not 0 < self.message_interval_s <= 3600 or self.message_interval_s % 60:
            raise RingnavError(
                f"the message interval must be 1 to 60 whole minutes, not {self.message_interval_s} s"
            )
        if not 600 <= self.window_s <= 43_200:
            raise RingnavError(f"the batch window must be 10m to 12h, not {self.window_s} s")
        if not 0 < self.initial_sigma_m <= 1e5:
            raise RingnavError(
                f"initial_sigma_m must be above 0 and at most 100 km, not {self.initial_sigma_m}"
            )
        if not 0 < self.initial_clock_sigma_m <= 1e3:
            raise RingnavError(
                f"initial_clock_sigma_m must be above 0 and at most 1 km, not {self.initial_clock_sigma_m}"
            )
        if not 0 < self.health_limit_m <= 1e5:
            raise RingnavError(
                f"the health limit must be above 0 and at most 100 km, not {self.health_limit_m}"
            )
        offset_m = self.terminal_offset_m
        if len(offset_m) != 3 or not math.hypot(*offset_m) <= _MOST_TERMINAL_OFFSET_M:
            raise RingnavError(
                f"the terminal offset must be x, y and z in metres, within {_MOST_TERMINAL_OFFSET_M:g} m"
                f" of the centre of mass, not {offset_m}"
            )
        object.__setattr__(self, "terminal_offset_m", tuple(map(float, offset_m)))  # a list on the wire
        if self.unmonitored_s is not None and not 1 <= self.unmonitored_s <= 2**31:
            raise RingnavError(f"unmonitored must be 1s or more, or never, not {self.unmonitored_s} s")
        if self.method == "batch" and (self.backend != "structured" or self.biases == "terminal"):
            raise RingnavError("the filterpy back end and terminal biases are for ekf and dynamic, not batch")


@dataclass(frozen=True, slots=True)
class RunHeader:
    """All that an estimator knows before its first range."""

    start_ns: int  # the time of epoch 0
    interval_ns: int  # between epochs
    epoch_count: int
    initial: tuple[Ephemeris, ...]  # the last ground upload, one for each satellite
    stations: tuple[Station, ...]
    settings: Settings = field(default_factory=Settings)
    antenna_m: tuple[Offset, ...] = ()  # for each satellite; with none, messages give centres of mass
    service: ServiceData | None = None
    earth: EarthTable | None = None  # the uploaded orientation
    notices: tuple[Notice, ...] = ()
    network: Network | None = None  # without one, every satellite hears every range at once

    @property
    def satellites(self) -> tuple[str, ...]:
        return tuple(ephemeris.satellite for ephemeris in self.initial)

    @property
    def ends(self) -> tuple[str, ...]:
        """What the indices in an `Epoch` stand for: the satellites, then the stations."""
        return self.satellites + tuple(station.name for station in self.stations)
