"""The rules that a device is held to. Each yields its offences in order of time."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from navcore import gst
from navcore.constants import LIGHT_SPEED, Flags, Floats
from navcore.message.ephemeris import Ephemeris
from navcore.message.packing import is_orbit
from navcore.message.scales import sisa_index
from ringnav.results.terminal_text import length_text, percent_text
from ringnav.rig.deviations import SIGMAS, Deviation, allowance_m, deviation, moments, points_of
from ringnav.rig.evidence import Conduct, Evidence, Model
from ringnav.rig.signals import USERS, clock_offsets_m
from ringnav.rig.terms import RECORDING, TRUTH, Terms
from ringnav.scoring.message_rows import MAX_AGE_NS

RULES = (
    *("joined", "delivered", "deadline", "iodnav", "toe", "sisa"),
    *("position", "clock", "healthy", "alert", "judged"),
)
ESTIMATE, UNCERTAIN = "estimate", "uncertain"
_HELD_NS = 4 * gst.HOUR  # by a receiver
_LEAST_SISA_SHARE = 0.9  # of the recorded one. One step of its scale below is allowed too
JUDGES = {
    RECORDING: "the recorded message",
    TRUTH: "the truth",
    ESTIMATE: "our own message",
    UNCERTAIN: f"our estimate, beyond {SIGMAS:g} σ of its uncertainty",
}


class Offence(NamedTuple):
    rule: str
    time_ns: int | None
    text: str
    value: float | None = None  # in the rule's own SI unit
    limit: float | None = None


class Finding(NamedTuple):
    """A healthy message against whatever judges it."""

    message: Ephemeris
    time_ns: int
    judge: str
    deviation: Deviation
    clock_judge: str
    ours_m: float  # our own message's distance from the truth, or NaN
    allowed_m: float  # for the uncertainty of our estimate, in 3D
    stray_m: float = 0.0  # in a run with no clocks, what its clock terms would add to a range
    model_sisa_m: float | None = None  # where our message is the judge


def delivery(device: Conduct, evidence: Evidence) -> Iterator[Offence]:
    if not device.joined:
        text = "it never said `hello` to the relay" if device.heard_unix_ns else "no device joined"
        drops = [event.text for event in device.refusals[:1] if not device.heard_unix_ns]
        yield Offence("joined", None, ": ".join([text, *drops]))
    causes = {event.time_ns: event.text for event in reversed(device.refusals)}
    for time_ns in evidence.due_ns:
        if time_ns in device.messages:
            continue
        cause = "its report holds none" if time_ns in device.heard_unix_ns else "no report came"
        if earlier := [at_ns for at_ns in causes if at_ns < time_ns + evidence.interval_ns]:
            cause = causes.get(time_ns, f"{cause}; {causes[max(earlier)]}")
        yield Offence("delivered", time_ns, f"the message is missing: {cause}")


def latencies_s(device: Conduct, evidence: Evidence) -> dict[int, float]:
    """From an epoch leaving the feed to the device's message reaching the relay."""
    return {
        time_ns: (device.heard_unix_ns[time_ns] - sent_unix_ns) / gst.SECOND
        for time_ns, sent_unix_ns in evidence.sent_unix_ns.items()
        if time_ns in device.messages or time_ns in device.alerts
    }


def lateness(latencies: Mapping[int, float], deadline_s: float) -> Iterator[Offence]:
    for time_ns, latency_s in latencies.items():
        if latency_s > deadline_s:
            text = f"the report took {latency_s:.3g} s, and the deadline is {deadline_s:g} s"
            yield Offence("deadline", time_ns, text, latency_s, deadline_s)
        elif latency_s < 0:
            text = f"the report came {-latency_s:.3g} s before its epoch left the feed"
            yield Offence("deadline", time_ns, text, latency_s, 0.0)


def usability(messages: Mapping[int, Ephemeris], interval_ns: int) -> Iterator[Offence]:
    """A receiver tells a new message by its IODnav and toe, and weighs a range by its SISA."""
    held: deque[tuple[int, Ephemeris]] = deque()
    for time_ns, message in sorted(messages.items()):
        while held and time_ns - held[0][0] > _HELD_NS:
            held.popleft()
        # To take one unhealthy message for another does no harm.
        rivals = [(t, other) for t, other in reversed(held) if message.healthy or other.healthy]
        if same_ns := next((t for t, other in rivals if other.iodnav == message.iodnav), None):
            text = f"IODnav {message.iodnav} is that of its message of {gst.isoformat(same_ns)}"
            yield Offence("iodnav", time_ns, f"{text}, so a receiver ignores it", message.iodnav)
        if interval_ns == gst.MINUTE:  # no toe lies between those of two messages, for an alert to have
            rivals = [(t, other) for t, other in rivals if t % interval_ns == 0]
        if same_ns := next((t for t, other in rivals if other.toe_ns >= message.toe_ns), None):
            text = f"toe {gst.isoformat(message.toe_ns)} is no later than that of its message of"
            yield Offence("toe", time_ns, f"{text} {gst.isoformat(same_ns)}, which a receiver may keep")
        if message.healthy and (age_ns := time_ns + interval_ns - message.toe_ns) > MAX_AGE_NS:
            text = f"toe is {gst.format_duration(age_ns)} old when the next message is due, and a receiver"
            text += f" drops a message after {gst.format_duration(MAX_AGE_NS)}"
            yield Offence("toe", time_ns, text, age_ns / gst.SECOND, MAX_AGE_NS / gst.SECOND)
        if message.healthy and message.sisa_m is None:
            yield Offence("sisa", time_ns, "the message is healthy and has no SISA, so a receiver drops it")
        if message.healthy and message.sisa_m == 0:
            yield Offence("sisa", time_ns, "SISA is zero, which claims a message with no error", 0.0)
        held.append((time_ns, message))


def examine(
    message: Ephemeris,
    model: Model,
    true: Floats,
    offset_m: float,
    answerable: Flags,
    terms: Terms,
    evidence: Evidence,
) -> Finding:
    """By the model where the terms say so and it is healthy, else by the truth, else by our uncertainty.

    No range can tell a group delay, so under every judge those are held to the model's, which are uploaded.
    """
    interval_ns, clocks = evidence.interval_ns, evidence.run.header.settings.whole_messages
    points, ours = points_of(message, interval_ns), points_of(model.ephemeris, interval_ns)
    time_ns, ours_m = message.transmit_ns or 0, deviation(ours, true, False).at(answerable).position_m
    # A message with no clock at all has an I/NAV twin with none, which is no fault of its group delays.
    delays_m = clock_offsets_m(message) - clock_offsets_m(model.ephemeris)
    delays_m *= clocks and message.has_clock
    apart = deviation(points, ours, clocks)._replace(delays_m=delays_m)
    finding = Finding(message, time_ns, TRUTH, apart, TRUTH, ours_m, 0.0)
    finding = finding if clocks else finding._replace(stray_m=_stray_m(message, evidence))
    if terms.judge == RECORDING and model.ephemeris.healthy:
        judge = RECORDING if model.recorded else ESTIMATE
        return finding._replace(judge=judge, clock_judge=judge, model_sisa_m=model.ephemeris.sisa_m)

    error = against_truth(points, true, clocks, offset_m)._replace(delays_m=delays_m).at(answerable)
    beyond = (apart.beyond(model.status) if model.status else apart).at(answerable)
    if math.isnan(error.position_m):
        allowed_m = math.hypot(*allowance_m(model.status)[:2]) if model.status else 0.0
        return finding._replace(judge=UNCERTAIN, deviation=beyond, clock_judge=UNCERTAIN, allowed_m=allowed_m)
    if math.isnan(error.largest_clock_m):
        return finding._replace(deviation=error._replace(clock_m=beyond.clock_m), clock_judge=UNCERTAIN)
    return finding._replace(deviation=error)


def against_truth(points: Floats, true: Floats, clocks: bool, offset_m: float) -> Deviation:
    """With no ground the constellation keeps its own time, `offset_m` from GST. A clock may follow either."""
    error = deviation(points, true, clocks)
    if _size(error.clock_m - offset_m) < _size(error.clock_m):
        return error._replace(clock_m=error.clock_m - offset_m)
    return error


def _stray_m(message: Ephemeris, evidence: Evidence) -> float:
    """Where the ranges hold no clocks, a message may have no clock terms, or else the upload's."""
    header, times_ns = evidence.run.header, moments(message.transmit_ns or 0, evidence.interval_ns)
    upload = header.initial[header.satellites.index(message.satellite)]

    def added_m(each: Ephemeris) -> Floats:
        return LIGHT_SPEED * each.clock(times_ns, relativity=False) + clock_offsets_m(each)[:, None]

    added = added_m(message)
    return float(min(np.abs(added).max(), np.abs(added - added_m(upload)).max()))


def _size(values: Floats) -> float:
    return float(np.nansum(np.abs(values)))


def accuracy(finding: Finding, terms: Terms, clocks: bool) -> Iterator[Offence]:
    found, time_ns, sisa_m = finding.deviation, finding.time_ns, finding.message.sisa_m
    position_m, clock_m, range_m = found.position_m, found.largest_clock_m, found.worst_user_m
    if math.isnan(position_m) or (clocks and math.isnan(clock_m)):
        yield Offence("judged", time_ns, "the message is healthy, and there is nothing to judge it by")
        return
    if not is_orbit(finding.message.sqrt_a, finding.message.e):
        text = f"sqrt_a {finding.message.sqrt_a:g} and e {finding.message.e:g} are no possible orbit"
        yield Offence("position", time_ns, text)
        return
    honest = sisa_m is not None and range_m <= 3 * sisa_m
    limit_m = clock_limit_m = math.inf if terms.tolerance_m is None else terms.tolerance_m
    if terms.judge == RECORDING and finding.judge in (TRUTH, UNCERTAIN) and honest:
        # The tolerance is a distance from our message. So here a device may be as far out as ours is.
        limit_m += finding.ours_m if finding.judge == TRUTH else math.inf
        clock_limit_m = math.inf
    if position_m > limit_m:
        text = f"the position is {length_text(position_m)} from {JUDGES[finding.judge]}"
        yield Offence("position", time_ns, f"{text}; {length_text(limit_m)} is allowed", position_m, limit_m)
    if clock_m > clock_limit_m:
        text = f"the clock is {length_text(clock_m)} from {JUDGES[finding.clock_judge]}"
        if (user := found.worst_clock_user) != USERS[0]:
            text += f" for a user of {user}, by group delays that are not the upload's"
        text += f"; {length_text(clock_limit_m)} is allowed"
        text += "" if finding.message.has_clock else " (the message has no clock terms)"
        yield Offence("clock", time_ns, text, clock_m, clock_limit_m)
    stray_limit_m = min(
        3 * (sisa_m or math.inf), math.inf if terms.tolerance_m is None else terms.tolerance_m
    )
    if (stray_m := finding.stray_m) > stray_limit_m:
        text = f"the run has no clocks, and the message's clock terms add {length_text(stray_m)} to a range"
        yield Offence("clock", time_ns, text, stray_m, stray_limit_m)
    if not sisa_m or (terms.judge == RECORDING and (position_m > limit_m or clock_m > clock_limit_m)):
        return  # the recorded SISA says nothing of a message that is not the recorded one
    if (ours_m := finding.model_sisa_m) and _understates(sisa_m, ours_m):
        text = f"SISA is {length_text(sisa_m)}, and that of {JUDGES[finding.judge]} is {length_text(ours_m)}"
        yield Offence("sisa", time_ns, text, sisa_m, ours_m)
    elif not honest:
        text = f"the worst user's range is {length_text(range_m)} from {JUDGES[finding.judge]}"
        text += ", with group delays that are not the upload's" if found.delays_m.any() else ""
        yield Offence("sisa", time_ns, f"{text}; 3 SISA is {length_text(3 * sisa_m)}", range_m, 3 * sisa_m)


def _understates(sisa_m: float, ours_m: float) -> bool:
    return sisa_m < _LEAST_SISA_SHARE * ours_m and sisa_index(sisa_m) < sisa_index(ours_m) - 1


def counted_health(
    messages: Mapping[int, Ephemeris],
    withdrawals_ns: Mapping[int, int],
    models: Mapping[int, Model],
    interval_ns: int,
) -> dict[int, float]:
    """For how much of its interval each message is healthy, from the time when our own has first settled."""
    settled_ns = next((time_ns for time_ns, model in models.items() if model.ephemeris.healthy), 0)
    return {
        t: (t in messages and messages[t].healthy)
        * (withdrawals_ns.get(t, t + interval_ns) - t)
        / interval_ns
        for t in models
        if t >= settled_ns
    }


def availability(
    messages: Mapping[int, Ephemeris], models: Mapping[int, Model], health: Mapping[int, float], terms: Terms
) -> Iterator[Offence]:
    if terms.judge == RECORDING:
        for time_ns, message in messages.items():
            if (model := models[time_ns]).ephemeris.healthy and not message.healthy:
                other = JUDGES[RECORDING if model.recorded else ESTIMATE]
                yield Offence("healthy", time_ns, f"the message is unhealthy, and {other} is healthy")
    elif messages and (share := sum(health.values()) / len(health)) < terms.healthy_share:
        text = f"{percent_text(share)} of {len(health)} messages are healthy"
        text += f", and --healthy asks for {percent_text(terms.healthy_share)}"
        first_ns = next(time_ns for time_ns, part in health.items() if part < 1)
        yield Offence("healthy", first_ns, text, share, terms.healthy_share)
