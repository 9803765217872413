"""What an estimator gives back: navigation messages with their status, and events."""

from dataclasses import dataclass, field

from navcore.message.ephemeris import Ephemeris

FINDING = "finding"
"""The kind of event by which the integrity monitor names a fault."""


@dataclass(frozen=True, slots=True)
class Status:
    """An estimator's state when it made a message. Counts cover the time since its previous one."""

    reason: str  # why the message is unhealthy, or ""
    sigma_radial_m: float
    sigma_horizontal_m: float
    used: int  # ranges to or from this satellite
    rejected: int
    residual_rms_m: float  # of those used: a filter's innovations, or the batch's residuals
    normalised_rms: float  # the same, each over its own σ: near 1 if the error model is right
    since_ground_s: float | None  # since any satellite's last ground range; None before the first
    digest: str  # of the whole state: equal across replicas on one kind of machine
    constellation_m: tuple[float, ...]  # x, y, z of every satellite at transmission, to compare replicas
    sigma_clock_m: float | None = None  # against the constellation's time; None where no clock is estimated
    sigma_time_m: float | None = None  # of the constellation's time against GST
    alert: bool = False  # the message left between two regular ones, to take its satellite out of service


@dataclass(frozen=True, slots=True)
class Message:
    ephemeris: Ephemeris  # rounded to F/NAV's bits
    status: Status


@dataclass(frozen=True, slots=True)
class Event:
    """Something that a person would want in the log."""

    time_ns: int
    kind: str
    subject: str  # a satellite, a station or a process; "" for the whole run
    text: str
    fault: str = ""  # of a finding: the name of the integrity monitor's hypothesis
    size: float | None = None  # of that fault, in metres, or in seconds for time tags


@dataclass(frozen=True, slots=True)
class Bias:
    """An estimated range bias. `owner` reads "E05<E04" for a link, or "E05 receive" for a terminal."""

    owner: str
    value_m: float
    sigma_m: float


@dataclass(slots=True)
class Output:
    """The result of one epoch."""

    messages: list[Message] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
