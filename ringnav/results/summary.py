"""What a run came to: the content of summary.json, for `run`, `estimate` and `replay` alike."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from navcore import __version__, gst
from navcore.measurement.header import RunHeader
from navcore.message.ephemeris import Ephemeris
from navcore.message.status import Bias, Event, Message
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.results.run_folder import SUMMARY_FORMAT, SUMMARY_VERSION
from ringnav.scoring.long_spans import Headline
from ringnav.scoring.navigation_score import default_skip_ns
from ringnav.scoring.received_errors import (
    Figures,
    OrbitErrors,
    ageing_errors,
    antennas_of,
    receiver_errors,
    sent_ns,
    time_grid,
)

_BEFORE_NS = gst.HOUR
_MAX_REASONS = 10
_MAX_EVENTS = 5000


class OutageSpan(NamedTuple):
    label: str  # what was out: "all stations", "PAPEETE"
    start_ns: int
    end_ns: int


class Reading(NamedTuple):
    """The numbers in one message's status. Residuals count only if the message is healthy."""

    satellite: str
    time_ns: int
    sigma_radial_m: float
    sigma_horizontal_m: float
    used: int
    rejected: int
    weight: int  # the ranges behind the next two, or 0: the residuals of a converging filter say nothing
    residual_rms_m: float
    normalised_rms: float


class Scored(NamedTuple):
    """A whole run against its truth."""

    truth: TabulatedOrbits
    errors: OrbitErrors
    ageing: OrbitErrors  # of the last upload


@dataclass
class Tally:
    """What a summary and a report need of a run's messages and events."""

    ephemerides: list[Ephemeris] = field(default_factory=list)
    reasons: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)
    rejected: Counter[str] = field(default_factory=Counter)
    readings: list[Reading] = field(default_factory=list)
    notable: list[Event] = field(default_factory=list)  # the first events, apart from rejected ranges
    scored: Scored | None = None  # kept, because scoring takes longer than all the rest of a report

    def add_message(self, message: Message) -> None:
        ephemeris, status = message.ephemeris, message.status
        self.ephemerides.append(ephemeris)
        if not ephemeris.healthy:
            self.reasons[status.reason] += 1
        counts = ephemeris.healthy and math.isfinite(status.residual_rms_m + status.normalised_rms)
        self.readings.append(
            Reading(
                ephemeris.satellite,
                sent_ns(ephemeris),
                status.sigma_radial_m,
                status.sigma_horizontal_m,
                status.used,
                status.rejected,
                status.used if counts else 0,
                status.residual_rms_m,
                status.normalised_rms,
            )
        )

    def add_event(self, event: Event) -> None:
        self.events[event.kind] += 1
        if event.kind == "rejected":
            self.rejected[event.subject] += 1
        elif len(self.notable) < _MAX_EVENTS:
            self.notable.append(event)

    def score(
        self, header: RunHeader, truth: TabulatedOrbits, satellites: Sequence[str], end_ns: int
    ) -> Scored:
        times_ns = time_grid(header.start_ns, end_ns)
        self.scored = Scored(
            truth,
            receiver_errors(self.ephemerides, truth, times_ns, satellites, antenna_m=antennas_of(header)),
            ageing_errors(
                [e for e in header.initial if e.satellite in satellites], truth, times_ns, antennas_of(header)
            ),
        )
        return self.scored


def build_summary(
    command: str,
    header: RunHeader,
    tally: Tally,
    *,
    epochs: int | None = None,
    truth: TabulatedOrbits | None = None,
    satellites: Sequence[str] | None = None,
    outages: Iterable[OutageSpan] = (),
    biases: Iterable[Bias] = (),
    **details: Any,
) -> dict[str, Any]:
    """The summary of a run that got through `epochs` of the header's epochs (by default, all).

    `satellites` are those that should have had messages (by default, the header's). `details` are
    the command's own entries, and must be fit for JSON. Without truth, the figures are None.
    """
    epochs = header.epoch_count if epochs is None else epochs
    satellites = header.satellites if satellites is None else satellites
    end_ns = header.start_ns + max(epochs - 1, 0) * header.interval_ns
    clocks = header.settings.whole_messages
    summary = {
        "format": SUMMARY_FORMAT,
        "version": SUMMARY_VERSION,
        "ringnav": __version__,
        "command": command,
        "start": gst.isoformat(header.start_ns),
        "end": gst.isoformat(end_ns),
        "epochs": epochs,
        "complete": epochs >= header.epoch_count,
        "settings": asdict(header.settings),
        "satellites": list(satellites),
        "stations": [station.name for station in header.stations],
        "messages": len(tally.ephemerides),
        "unhealthy_messages": tally.reasons.total(),
        "unhealthy_reasons": dict(tally.reasons.most_common(_MAX_REASONS)),
        "rejected_ranges": tally.rejected.total(),
        "rejected_by_satellite": dict(sorted(tally.rejected.items())),
        "events": dict(sorted(tally.events.items())),
        **_residuals(tally),
        **details,
        **Figures().entries(clocks),
    }
    spans = sorted((o for o in outages if o.start_ns <= end_ns), key=lambda outage: outage.start_ns)
    summary["outages"] = [
        {"label": o.label, "start": gst.isoformat(o.start_ns), "end": gst.isoformat(min(o.end_ns, end_ns))}
        for o in spans
    ]
    if truth is not None:
        _, errors, ageing = tally.score(header, truth, satellites, end_ns)
        first_ns = header.start_ns + default_skip_ns(end_ns - header.start_ns)
        headline = Headline(satellites, first_ns, end_ns)
        headline.add(errors)
        summary |= headline.entries(clocks)
        summary["ageing_upload"] = ageing.between(first_ns, end_ns).figures().entries(clocks)
        for entry, outage in zip(summary["outages"], spans, strict=True):
            next_ns = min((o.start_ns for o in spans if o.start_ns >= outage.end_ns), default=end_ns + 1)
            entry |= _phases(errors, ageing, outage, next_ns, clocks)
    summary["biases"] = [asdict(bias) for bias in biases if math.isfinite(bias.value_m + bias.sigma_m)]
    return summary


def _residuals(tally: Tally) -> dict[str, float | None]:
    readings = [reading for reading in tally.readings if reading.weight]
    count = sum(reading.weight for reading in readings)
    squares = {
        "residual_rms_m": sum(r.residual_rms_m**2 * r.weight for r in readings),
        "normalised_residual_rms": sum(r.normalised_rms**2 * r.weight for r in readings),
    }
    return {name: math.sqrt(total / count) if count else None for name, total in squares.items()}


def _phases(
    errors: OrbitErrors, ageing: OrbitErrors, outage: OutageSpan, next_ns: int, clocks: bool
) -> dict[str, Any]:
    """The hour before an outage, the outage, and the time from its end to the next one."""
    limits_ns = {
        "before": (outage.start_ns - _BEFORE_NS, outage.start_ns - 1),
        "during": (outage.start_ns, outage.end_ns - 1),
        "after": (outage.end_ns, next_ns - 1),
    }
    # An outage that lasts to the run's last epoch has no time after it.
    if not len(errors.times_ns) or outage.end_ns >= errors.times_ns[-1]:
        limits_ns["after"] = (0, 0)
    return {
        phase: {
            **errors.between(*span).figures().entries(clocks),
            "ageing_sisre_orb_m": ageing.between(*span).figures().sisre_orb_m,
        }
        for phase, span in limits_ns.items()
    }
