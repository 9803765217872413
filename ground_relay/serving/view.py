"""What the live page shows, as JSON. Its size does not grow with the length of the run."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ground_relay.collecting.crosscheck import WITHHOLDING
from ground_relay.collecting.state import RelayState, Score
from ground_relay.serving.page_outages import Plan, bands
from navcore import gst
from navcore.constants import EARTH_RADIUS_M, EARTH_RATE, MU
from navcore.measurement.header import RunHeader
from navcore.message.ephemeris import Ephemeris
from navcore.message.status import Event

if TYPE_CHECKING:  # a report lists events too, and needs no ZeroMQ
    from navcore.wire.outage_command import Switched

_MOST_SCORES = 600
_MOST_FINDINGS = 5
_DRAWN = ("sisre_m", "sisre_orb_m", "upload_m")
_MOST_EVENTS, _MOST_REJECTIONS = 60, 5
_MOST_FAULTS, _MOST_PRESENT_FAULTS = 100, 8
_START_UP_NS = gst.HOUR  # a satellite that has not been healthy by then is no longer said to be starting
_DOMINATING = 10  # times the usual σ of an innovation


def message_ages_s(state: RelayState) -> dict[str, float]:
    """In the run's time. A message can come a moment before its epoch does."""
    return {
        satellite: max(0, state.time_ns - (message.transmit_ns or 0)) / gst.SECOND
        for satellite, message in state.latest.items()
    }


def view(state: RelayState, planned: Plan, switched: "Switched | None" = None) -> dict[str, Any]:
    """`switched` is the feed's last answer to a switch, which holds from an epoch that may be yet to come."""
    if state.run is None:
        return {"run": None}
    header, epoch = state.run.header, state.epoch
    ends = zip(epoch.receiver.tolist(), epoch.transmitter.tolist(), strict=True) if epoch else ()
    links = Counter((min(pair), max(pair)) for pair in ends)
    ground_ranges = sum(count for (_, end), count in links.items() if end >= len(header.initial))
    pending = switched and (epoch is None or switched.time_ns > state.time_ns)
    return {
        "run": state.run.id,
        "scenario": state.about.get("scenario", {}).get("name"),
        "method": header.settings.method,
        "speed": state.run.speed,
        "time": gst.isoformat(state.time_ns),
        "elapsed_s": (state.time_ns - header.start_ns) / gst.SECOND,
        "length_s": None if state.run.open_ended else header.epoch_count * header.interval_ns / gst.SECOND,
        "clocks": header.settings.whole_messages,
        "sigma_time_m": max((_known(s.sigma_time_m) or 0 for s in state.status.values()), default=0) or None,
        "feed_connected": state.feed_connected,
        "inter_satellite_ranges": links.total() - ground_ranges,
        "ground_ranges": ground_ranges,
        "rejected_ranges": state.event_counts["rejected"],
        "links": sorted(links),  # of indices into the satellites, then the stations
        "satellites": _satellites(state, header),
        "stations": _stations(
            state, header, planned, switched.stations_off if switched and pending else None
        ),
        "scores": _scores(list(state.scores), header.start_ns),
        "outages": _outages(state, header, planned),
        "faults": _faults(state, header, planned),
        "integrity": _integrity(state),
        "events": _events(state, planned),
    }


def _known(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _satellites(state: RelayState, header: RunHeader) -> list[dict[str, Any]]:
    ages_s, rows = message_ages_s(state), []
    nodes = state.nodes.values()
    alive = {name for node in nodes if node.connected for name in node.satellites}
    withheld = {name for node in nodes if node.verdict in WITHHOLDING for name in node.satellites}
    expected_m = {
        name: status.residual_rms_m / status.normalised_rms
        for name, status in state.status.items()
        if status.used and status.normalised_rms > 0
    }
    usual_m = statistics.median_low(expected_m.values()) if expected_m else math.inf
    # A satellite's first innovations are as large as its initial error, and count at both ends of the link.
    arriving = any(status.used and status.reason for status in state.status.values())
    starting_up = state.time_ns - header.start_ns < _START_UP_NS
    for upload in header.initial:
        name = upload.satellite
        message, status = state.latest.get(name), state.status.get(name)
        ranged = status if status and status.used else None
        rows.append(
            {
                "name": name,
                "alive": name in alive,
                "withheld": name in withheld,
                "starting": starting_up and name not in state.been_healthy,
                "healthy": message and message.healthy,
                "reason": status and status.reason,
                "sisa_m": message and _known(message.sisa_m),
                "age_s": ages_s.get(name),
                "iodnav": message and message.iodnav,
                "residual_rms_m": ranged and _known(ranged.residual_rms_m),
                "first_ranges": arriving and expected_m.get(name, 0) > _DOMINATING * usual_m,
                "sigma_clock_m": status and _known(status.sigma_clock_m),
                "normalised_rms": ranged and _known(ranged.normalised_rms),
                "used": status and status.used,
                "rejected": status and status.rejected,
                "orbit": sketch(message if message and message.healthy else upload, state.time_ns),
            }
        )
    return rows


def sketch(ephemeris: Ephemeris, time_ns: int) -> dict[str, float] | None:
    """A circular orbit and a place on it, Earth-fixed. That is enough for a picture, and needs no numba."""
    e, radius_m = ephemeris, ephemeris.sqrt_a**2
    if radius_m < EARTH_RADIUS_M:
        return None
    dt_s = (time_ns - e.toe_ns) / gst.SECOND
    anomaly = e.m0 + (math.sqrt(MU / radius_m**3) + e.delta_n) * dt_s
    return {
        "radius_m": radius_m * (1 - e.e * math.cos(anomaly)),
        "inclination": e.i0,
        "node": e.omega0 + e.omega_dot * dt_s - EARTH_RATE * (dt_s + gst.week_and_seconds(e.toe_ns)[1]),
        "latitude": e.omega + anomaly + 2 * e.e * math.sin(anomaly),
    }


def _stations(
    state: RelayState, header: RunHeader, planned: Plan, soon_off: list[str] | None
) -> list[dict[str, Any]]:
    planned_out = planned.stations_out(state.time_ns)
    return [
        {
            "name": station.name,
            "position_m": station.position_m,
            "off": station.name in state.stations_off,
            "switch_off": station.name in (state.stations_off if soon_off is None else soon_off),
            "planned_out": station.name in planned_out,
        }
        for station in header.stations
    ]


def _rms(values: Iterable[float | None]) -> float | None:
    squares = [value * value for value in values if value is not None]
    return _known(math.sqrt(sum(squares) / len(squares))) if squares else None


def _scores(scores: Sequence[Score], start_ns: int) -> dict[str, Any]:
    """Where there are many scores, they are pooled by their RMS. `latest` is never pooled."""
    step = max(1, math.ceil(len(scores) / _MOST_SCORES))
    groups = [scores[k : k + step] for k in range(0, len(scores), step)]
    return {
        "elapsed_s": [(group[-1].time_ns - start_ns) / gst.SECOND for group in groups],
        **{
            name: [_rms(getattr(score, name, None) for score in group) for group in groups] for name in _DRAWN
        },
        "latest": dict(zip(Score._fields[1:], map(_known, scores[-1][1:]), strict=True)) if scores else {},
    }


def _outages(state: RelayState, header: RunHeader, planned: Plan) -> list[tuple[float, float]]:
    """What to shade, in seconds from the start."""
    live_ns = np.array([(o.start_ns, o.end_ns or state.time_ns) for o in state.live_outages], np.int64)
    spans_ns = np.concatenate([planned.outages.spans_ns(state.time_ns), live_ns.reshape(-1, 2)])
    return bands((spans_ns - header.start_ns) / gst.SECOND)


def _faults(state: RelayState, header: RunHeader, planned: Plan) -> dict[str, Any]:
    """Those that have begun, each with its start in seconds, and the labels of those that still act."""
    begun, present = planned.faults.begun(state.time_ns, _MOST_FAULTS), planned.faults.present(state.time_ns)
    return {
        "begun": [((fault["start_ns"] - header.start_ns) / gst.SECOND, fault["label"]) for fault in begun],
        "present": [fault["label"] for fault in present[-_MOST_PRESENT_FAULTS:]],
    }


def _integrity(state: RelayState) -> dict[str, Any]:
    """The newest findings come first. The worst error over SISA is that of the scores that are kept."""
    ratios = [score.worst_ratio for score in state.scores if score.worst_ratio is not None]
    return {
        "alerts": state.alerts,
        "worst_ratio": max(ratios, default=None),
        "latest_ratio": state.scores[-1].worst_ratio if state.scores else None,
        "findings": [
            {"time": gst.isoformat(event.time_ns), "text": event.text}
            for event in reversed(list(state.findings.values())[-_MOST_FINDINGS:])
        ],
    }


def _events(state: RelayState, planned: Plan) -> list[dict[str, Any]]:
    """Newest first. Rejected ranges can come by the hundred, and must not crowd out the rest."""
    rejections = [event for event in state.events if event.kind == "rejected"][-_MOST_REJECTIONS:]
    others = [event for event in state.events if event.kind != "rejected"]
    return event_rows(others + rejections + planned.events(state.time_ns, 4 * _MOST_EVENTS))[::-1][
        :_MOST_EVENTS
    ]


def _grouped(events: Iterable[Event]) -> list[list[Event]]:
    """Events of one kind and second form a group, unless that would reorder the events of one subject."""
    groups: list[list[Event]] = []
    of_kind: dict[tuple[int, str], int] = {}
    of_subject: dict[str, int] = {}
    # The run's time can stand still while a process is lost and comes back, so the order of arrival counts.
    for event in sorted(events, key=lambda event: event.time_ns // gst.SECOND):
        key = event.time_ns // gst.SECOND, event.kind
        if of_kind.get(key, -1) < of_subject.get(event.subject, 0):
            of_kind[key] = len(groups)
            groups.append([])
        groups[of_kind[key]].append(event)
        if event.subject:
            of_subject[event.subject] = of_kind[key]
    return groups


def event_rows(events: Iterable[Event]) -> list[dict[str, Any]]:
    """Oldest first, with one row for those of one kind and second, and the text of the first of them."""
    rows = []
    for group in _grouped(events):
        time_ns, kind = group[0].time_ns // gst.SECOND * gst.SECOND, group[0].kind
        alike = sorted(group, key=lambda event: event.subject)
        subjects = list(dict.fromkeys(event.subject for event in alike if event.subject))
        who = ", ".join(subjects) if len(subjects) <= 4 else f"{subjects[0]} and {len(subjects) - 1} more"
        first, *others = dict.fromkeys(_for_each(e) if len(subjects) > 1 else e.text for e in alike)
        text = first + "; …" * bool(others)
        rows.append({"time": gst.isoformat(time_ns), "kind": kind, "who": who, "text": text})
    return rows


def _for_each(event: Event) -> str:
    """The text for a row that has named its subjects already."""
    own = event.subject and event.text.startswith(f"{event.subject} ")
    return "each" + event.text.removeprefix(event.subject) if own else event.text
