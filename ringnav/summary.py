"""What a run came to: the content of summary.json, for `run`, `estimate` and `replay` alike."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from navcore import __version__, gst
from navcore.ephemeris import Ephemeris
from navcore.epoch import RunHeader
from navcore.message import Bias, Event, Message
from navcore.tabulated import TabulatedOrbits
from ringnav.orbit_errors import Figures, OrbitErrors, ageing_errors, receiver_errors, time_grid
from ringnav.run_folder import SUMMARY_FORMAT, SUMMARY_VERSION
from ringnav.scoring import default_skip_ns, headline

_BEFORE_NS = gst.HOUR
_MAX_REASONS = 10


class OutageSpan(NamedTuple):
    label: str  # what was out: "all stations", "PAPEETE"
    start_ns: int
    end_ns: int


@dataclass
class Tally:
    """What a summary needs of a run's messages and events. It keeps no status, to stay small."""

    ephemerides: list[Ephemeris] = field(default_factory=list)
    reasons: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)
    rejected: Counter[str] = field(default_factory=Counter)
    # Each message's mean squares and how many ranges they are over, from when its filter has settled.
    residuals: list[tuple[float, float, int]] = field(default_factory=list)

    def add_message(self, message: Message) -> None:
        self.ephemerides.append(message.ephemeris)
        status = message.status
        if not message.ephemeris.healthy:
            self.reasons[status.reason] += 1
        elif status.used and math.isfinite(status.residual_rms_m + status.normalised_rms):
            self.residuals.append((status.residual_rms_m**2, status.normalised_rms**2, status.used))

    def add_event(self, event: Event) -> None:
        self.events[event.kind] += 1
        if event.kind == "rejected":
            self.rejected[event.subject] += 1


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
        **asdict(Figures()),
    }
    spans = sorted((o for o in outages if o.start_ns <= end_ns), key=lambda outage: outage.start_ns)
    summary["outages"] = [
        {"label": o.label, "start": gst.isoformat(o.start_ns), "end": gst.isoformat(min(o.end_ns, end_ns))}
        for o in spans
    ]
    if truth is not None:
        times_ns = time_grid(header.start_ns, end_ns)
        errors = receiver_errors(tally.ephemerides, truth, times_ns, satellites)
        ageing = ageing_errors([e for e in header.initial if e.satellite in satellites], truth, times_ns)
        first_ns = header.start_ns + default_skip_ns(end_ns - header.start_ns)
        summary |= headline(errors.between(first_ns, end_ns), first_ns, end_ns)
        summary["ageing_upload"] = asdict(ageing.between(first_ns, end_ns).figures())
        for entry, outage in zip(summary["outages"], spans, strict=True):
            next_ns = min((o.start_ns for o in spans if o.start_ns >= outage.end_ns), default=end_ns + 1)
            entry |= _phases(errors, ageing, outage, next_ns)
    summary["biases"] = [asdict(bias) for bias in biases if math.isfinite(bias.value_m + bias.sigma_m)]
    return summary


def _residuals(tally: Tally) -> dict[str, float | None]:
    """Over the healthy messages: the residuals of a filter that is still converging say nothing."""
    count = sum(used for _, _, used in tally.residuals)
    return {
        name: math.sqrt(sum(entry[k] * entry[2] for entry in tally.residuals) / count) if count else None
        for k, name in enumerate(("residual_rms_m", "normalised_residual_rms"))
    }


def _phases(errors: OrbitErrors, ageing: OrbitErrors, outage: OutageSpan, next_ns: int) -> dict[str, Any]:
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
            **asdict(errors.between(*span).figures()),
            "ageing_sisre_orb_m": ageing.between(*span).figures().sisre_orb_m,
        }
        for phase, span in limits_ns.items()
    }
