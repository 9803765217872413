"""A log's ranges as they would be between orbits that are given: precise ones, or a first guess."""

from collections.abc import Callable, Iterable

import numpy as np

from navcore import gst
from navcore.constants import LIGHT_SPEED, Flags, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.full_range import as_points, full_ranges, radio_terms_m
from navcore.measurement.header import RunHeader, Settings
from navcore.measurement.rangelog import RangeLog
from navcore.message.ephemeris import Ephemeris

Locate = Callable[[str, Ints], Floats]
"""An end's Earth-fixed position and velocity at some times: shape (n, 6), and NaN where it is not known."""


def by_ephemerides(records: Iterable[Ephemeris]) -> Locate:
    by_name = {record.satellite: record for record in records}
    return lambda name, times_ns: np.hstack(
        [by_name[name].position(times_ns), by_name[name].velocity(times_ns)]
    )


def standing(position_m: Iterable[float], count: int) -> Floats:
    return np.tile([*position_m, 0.0, 0.0, 0.0], (count, 1))


def groups(codes: Ints) -> Iterable[tuple[int, Ints]]:
    """Each distinct code, and its rows in order."""
    order = np.argsort(codes, kind="stable")
    distinct, starts = np.unique(codes[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def ends_of(log: RangeLog, locate: Locate) -> Floats:
    """Each range's receiver and transmitter at its reception, as `full_ranges` takes them."""
    states = np.empty((2 * len(log), 6))
    for end, rows in groups(np.column_stack([log.receiver, log.transmitter]).ravel()):
        states[rows] = locate(log.names[end], log.time_ns[rows // 2])
    return as_points(states).reshape(-1, 2, 6)


def _as_epoch(log: RangeLog, on_ground: Flags) -> Epoch:
    """Of one satellite and one station, as the range model asks only which ends are on the ground."""
    receiver, transmitter = (on_ground[end].astype(np.int64) for end in (log.receiver, log.transmitter))
    return Epoch(
        0, 0, log.time_ns, receiver, transmitter, log.range_m, log.sigma_m, log.link, log.two_way, log.laser
    )


def modelled_ranges(log: RangeLog, ends: Floats, on_ground: Flags, settings: Settings) -> Floats:
    """Without clocks. `on_ground` has a flag for each of the log's names."""
    epoch = _as_epoch(log, on_ground)
    return np.add(*full_ranges(epoch, ends, 1, settings)) + radio_terms_m(epoch, ends, 1, settings)


def by_first_guess(log: RangeLog, header: RunHeader) -> tuple[Floats, Floats]:
    """Each range as a plain one-way range on the header's orbits, and what its terms add to that."""
    places_m, in_orbit = {s.name: s.position_m for s in header.stations}, by_ephemerides(header.initial)

    def locate(name: str, times_ns: Ints) -> Floats:
        return standing(places_m[name], len(times_ns)) if name in places_m else in_orbit(name, times_ns)

    epoch = _as_epoch(log, ~np.isin(log.names, header.satellites))
    return full_ranges(epoch, ends_of(log, locate), 1, header.settings)


def clock_terms_m(
    log: RangeLog, modelled_m: Floats, on_ground: Flags, clock_s: Callable[[str, Ints], Floats]
) -> Floats:
    """What the clocks add to each range. `clock_s` is a satellite's whole offset at some times."""
    terms_m = np.zeros(len(log))
    sent_ns = log.time_ns - np.round(np.nan_to_num(modelled_m) / LIGHT_SPEED * gst.SECOND).astype(np.int64)
    for sign, ends, times_ns in ((1, log.receiver, log.time_ns), (-1, log.transmitter, sent_ns)):
        for end, rows in groups(ends):
            if not on_ground[end]:
                terms_m[rows] += sign * LIGHT_SPEED * clock_s(log.names[end], times_ns[rows])
    return np.where(log.is_two_way, 0.0, terms_m)
