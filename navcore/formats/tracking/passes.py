"""Laser passes that were sent more than once, or in several blocks, made into one pass each."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.tracking.crd import NormalPoint, Pass

_log = logging.getLogger(__name__)


def distinct_passes(passes: Iterable[Pass]) -> list[Pass]:
    """In order of time, with each normal point once. The order of the files does not matter.

    A later release replaces every pass that it overlaps. Blocks of one release are joined.
    Copies of one release that disagree are left out, as nothing says which is right.
    """
    kept, replaced, disputed = list[Pass](), list[tuple[Pass, Pass]](), list[tuple[Pass, Pass]]()
    for group in _overlapping(passes):
        joined, in_dispute = list[Pass](), set[int]()
        for each in group:
            if later := next((p for p in group if p.release > each.release and _overlap(p, each)), None):
                replaced.append((each, later))
            elif each.points:
                places = [k for k, other in enumerate(joined) if _same_pass(other, each)]
                if rivals := [k for k in places if _disagree(joined[k], each)]:
                    disputed.append((joined[rivals[0]], each))
                    in_dispute.update([*rivals, len(joined)])
                if alike := [k for k in places if not rivals and _terms(joined[k]) == _terms(each)]:
                    joined[alike[0]] = _joined(joined[alike[0]], each)
                else:
                    joined.append(each)
        kept += (each for k, each in enumerate(joined) if k not in in_dispute)
    notes = [
        text.format(*map(_place, pairs[0]), len(pairs))
        for pairs, text in (
            (replaced, "{}: a later release at {} replaces the pass; {} such are left out"),
            (
                disputed,
                "{}: the pass has other values, and the same release number, at {}; {} such are left out",
            ),
        )
        if pairs
    ]
    if notes and not kept:
        raise RingnavError(f"no normal point can be used: {notes[-1]}")
    for note in notes:
        _log.warning("%s", note)
    return sorted(kept, key=_order)


def _place(each: Pass) -> str:
    return f"{each.path} line {each.line_number}"


def _order(each: Pass) -> tuple[object, ...]:
    return each.start_ns, each.occupation, each.target, [point[:4] for point in each.points[:1]]


def _span_ns(each: Pass) -> tuple[int, int]:
    """In GST. H4 may have no end, and its start is often that of the first point."""
    times_ns = [*map(gst.from_utc, (each.start_ns, each.end_ns)), *(point.time_ns for point in each.points)]
    return min(times_ns), max(times_ns)


def _overlapping(passes: Iterable[Pass]) -> Iterable[list[Pass]]:
    """The passes of one pad and one target, in groups that have no time in common."""
    by_ends: dict[tuple[str, str], list[Pass]] = defaultdict(list)
    for each in sorted(passes, key=_order):
        by_ends[each.pad, each.target].append(each)
    groups: list[list[Pass]] = []
    for its in by_ends.values():
        end_ns = -1
        for (first_ns, last_ns), each in sorted(
            zip(map(_span_ns, its), its, strict=True), key=lambda p: p[0][0]
        ):
            if first_ns > end_ns:
                groups.append([])
            groups[-1].append(each)
            end_ns = max(end_ns, last_ns)
    return groups


def _overlap(one: Pass, other: Pass) -> bool:
    """In time and in wavelength, since two colours may come as two passes."""
    colours = [set(each.wavelengths_nm.values()) - {0.0} for each in (one, other)]
    if all(colours) and not colours[0] & colours[1]:
        return False
    starts_ns, ends_ns = zip(_span_ns(one), _span_ns(other), strict=True)
    return max(starts_ns) <= min(ends_ns)


def _same_pass(one: Pass, other: Pass) -> bool:
    """Within one release, blocks are of one pass if they have the same start or a point of the same time."""
    seconds = [{point.time_ns // gst.SECOND for point in each.points} for each in (one, other)]
    return _overlap(one, other) and (one.start_ns == other.start_ns or bool(seconds[0] & seconds[1]))


def _terms(each: Pass) -> tuple[str, bool, bool]:
    return each.occupation, each.atmosphere_applied, each.reflector_applied


def _value(each: Pass, point: NormalPoint) -> tuple[int, float, float]:
    return point.time_ns, point.range_m, each.wavelengths_nm[point.configuration]


def _disagree(one: Pass, other: Pass) -> bool:
    """Whether, over the time in which both have points, each has a value that the other lacks."""
    first_ns = max(min(point.time_ns for point in each.points) for each in (one, other)) - gst.SECOND
    last_ns = min(max(point.time_ns for point in each.points) for each in (one, other)) + gst.SECOND
    ours, theirs = (
        {(*_value(each, p), *_terms(each)) for p in each.points if first_ns <= p.time_ns <= last_ns}
        for each in (one, other)
    )
    weather = {reading.time_ns: reading for reading in one.weather}
    other_weather = any(r not in one.weather for r in other.weather if r.time_ns in weather)
    return bool(ours - theirs and theirs - ours) or bool(ours & theirs and other_weather)


def _joined(one: Pass, other: Pass) -> Pass:
    known = {_value(one, point) for point in one.points}
    wavelengths_nm, points = dict(one.wavelengths_nm), list(one.points)
    for point in other.points:
        if _value(other, point) not in known:
            name, wavelength_nm = point.configuration, other.wavelengths_nm[point.configuration]
            if wavelengths_nm.get(name, wavelength_nm) != wavelength_nm:
                name = f"{name} {wavelength_nm:g}"
            wavelengths_nm[name] = wavelength_nm
            points.append(point._replace(configuration=name))
    return replace(
        one,
        end_ns=max(one.end_ns, other.end_ns),
        wavelengths_nm=wavelengths_nm,
        weather=sorted({*one.weather, *other.weather}),
        points=sorted(points),
    )
