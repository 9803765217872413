"""Messages as the rows of an array, and which of them a receiver uses at each moment."""

import math
from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from navcore import gst
from navcore.constants import Flags, Ints
from navcore.message.ephemeris import CLOCK_TERMS, FNAV_SOURCE, PARAMETERS, Ephemeris
from navcore.message.scales import CLOCK_FIELDS, ORBIT_FIELDS
from ringnav.scoring.spool import Rows

_SCALARS: list[tuple[str, Any]] = [
    ("satellite", "S8"),
    *((name, np.int64) for name in ("number", "sent_ns", "toe_ns", "toc_ns", "iodnav", "health", "source")),
    ("sisa_m", float),  # NaN for none
]
ROW = np.dtype([*_SCALARS, ("parameters", float, (len(PARAMETERS),)), ("clock", float, (len(CLOCK_TERMS),))])
_FLAT = np.dtype([*_SCALARS, *((name, float) for name in (*PARAMETERS, *CLOCK_TERMS))])  # the same bytes
MAX_AGE_NS = 3 * gst.HOUR
"""How far from its toe a message is used. Galileo's own hold 10 cm for 3 h, and are metres off at 4 h."""

TABULATED = 1 << 32
"""The `source` of a row that holds no message, but a position and a clock's reading at `sent_ns`."""

_UNITS, _LOWEST, _HIGHEST = np.array([(f.unit, f.lowest, f.highest) for f in ORBIT_FIELDS.values()]).T
_IS_ANGLE = np.isin(list(ORBIT_FIELDS), ("i0", "omega0", "omega", "m0"))
_CLOCK_UNITS, _CLOCK_LIMITS = np.array(
    [(CLOCK_FIELDS[n].unit, -CLOCK_FIELDS[n].lowest) for n in CLOCK_TERMS[:3]]
).T
_INAV = 0b101  # in RINEX's data-source word
_parameters, _clock = attrgetter(*PARAMETERS), attrgetter(*CLOCK_TERMS)
_wire_parameters, _NO_CLOCK = itemgetter(*PARAMETERS), (0.0,) * len(CLOCK_TERMS)


def sent_ns(ephemeris: Ephemeris) -> int:
    """When a receiver has the message. Where a file does not say, that is taken to be its toe."""
    return ephemeris.toe_ns if ephemeris.transmit_ns is None else ephemeris.transmit_ns


def from_flat(values: Sequence[tuple[object, ...]]) -> Rows:
    """From tuples of `ROW`'s fields, in which the parameters and the clock's terms stand one by one."""
    return np.array(values, _FLAT).view(ROW)


def flat_row(body: Mapping[str, Any], number: int) -> tuple[Any, ...]:
    """For `from_flat`, of an ephemeris as the wire carries it. An `Ephemeris` takes far longer to make."""
    toe_ns, optional = body["toe_ns"], body.get
    clock = [optional(term) or 0.0 for term in CLOCK_TERMS] if "af0" in body else _NO_CLOCK
    return (
        *(body["satellite"], number, optional("transmit_ns") or toe_ns, toe_ns, optional("toc_ns") or toe_ns),
        *(body["iodnav"], body["health"], FNAV_SOURCE, optional("sisa_m"), *_wire_parameters(body), *clock),
    )


def to_rows(ephemerides: Iterable[Ephemeris], first_number: int = 0) -> Rows:
    return from_flat(
        [
            (
                *(e.satellite, number, sent_ns(e), e.toe_ns, e.toe_ns if e.toc_ns is None else e.toc_ns),
                *(e.iodnav, e.health, e.source, e.sisa_m, *_parameters(e), *_clock(e)),
            )
            for number, e in enumerate(ephemerides, first_number)
        ]
    )


def from_rows(rows: Rows) -> list[Ephemeris]:
    return [
        Ephemeris(
            satellite=satellite.decode(),
            toe_ns=toe_ns,
            transmit_ns=sent,
            iodnav=iodnav,
            sisa_m=None if math.isnan(sisa_m) else sisa_m,
            health=health,
            toc_ns=None if toc_ns == toe_ns else toc_ns,
            source=source,
            **dict(zip((*PARAMETERS, *CLOCK_TERMS), (*parameters, *clock), strict=True)),
        )
        for satellite, _, sent, toe_ns, toc_ns, iodnav, health, source, sisa_m, parameters, clock in zip(
            *(rows[name].tolist() for name in ROW.names or ()), strict=True
        )
    ]


def satellites_of(rows: Rows) -> tuple[str, ...]:
    return tuple(name.decode() for name in np.unique(rows["satellite"]).tolist())


def is_tabulated(rows: Rows) -> bool:
    return len(rows) > 0 and bool(rows["source"][0] == TABULATED)


def _is_inav(rows: Rows) -> Flags:
    return rows["source"] & _INAV != 0


def on_bits(rows: Rows) -> tuple[Rows, Flags]:
    """Each message with its values on F/NAV's bits, and whether they fit them."""
    counts, ticks = np.round(rows["parameters"] / _UNITS), np.round(rows["clock"][:, :3] / _CLOCK_UNITS)
    fits = (((counts >= _LOWEST) & (counts <= _HIGHEST)) | _IS_ANGLE).all(axis=1)
    fits &= ((ticks >= -_CLOCK_LIMITS) & (ticks < _CLOCK_LIMITS)).all(axis=1)
    rows = rows.copy()
    rows["parameters"], rows["clock"][:, :3] = counts * _UNITS, ticks * _CLOCK_UNITS
    # Precise clocks are those of E1 and E5a, and I/NAV's is that of E1 and E5b.
    other = _is_inav(rows) & ticks.any(axis=1)
    rows["clock"][other, 0] += rows["clock"][other, 3] - rows["clock"][other, 4]
    return rows, fits


def in_use(
    rows: Rows, usable: Flags, satellites: Sequence[str], times_ns: Ints, delay_ns: int, max_age_ns: int
) -> Ints:
    """The row that a receiver uses at each time for each satellite, or -1.

    That is the newest message that was sent at least `delay_ns` ago, if it is `usable` and near its toe.
    A receiver of both F/NAV and I/NAV heeds a warning in either, until that signal's next message.
    """
    used = np.full((len(times_ns), len(satellites)), -1)
    names, heard_ns, toes_ns = rows["satellite"], rows["sent_ns"] + delay_ns, rows["toe_ns"].copy()
    order, is_inav = np.lexsort((toes_ns, heard_ns)), _is_inav(rows)
    names, warns = names[order], ~usable & (rows["health"] != 0)

    def newest(own: Ints) -> tuple[Ints, Flags]:
        place = np.searchsorted(heard_ns[own], times_ns, "right") - 1
        return own[place], (place >= 0) & (np.abs(times_ns - toes_ns[own[place]]) <= max_age_ns)

    for column, satellite in enumerate(satellites):
        if not len(own := order[names == satellite.encode()]):
            continue
        chosen, current = newest(own)
        current &= usable[chosen]
        if 0 < is_inav[own].sum() < len(own):
            for signal in (own[is_inav[own]], own[~is_inav[own]]):
                latest, holds = newest(signal)
                current &= ~(holds & warns[latest])
        used[current, column] = chosen[current]
    return used


def still_needed(rows: Rows, after_ns: int) -> Rows:
    """Those sent after `after_ns`, and the last until then of each satellite and signal."""
    earlier = np.flatnonzero(rows["sent_ns"] <= after_ns)
    names, is_inav = rows["satellite"][earlier], _is_inav(rows)[earlier]
    order = np.lexsort((rows["toe_ns"][earlier], rows["sent_ns"][earlier], is_inav, names))
    names, is_inav = names[order], is_inav[order]
    keep = np.ones(len(rows), bool)
    keep[earlier[order][:-1]] = (names[:-1] != names[1:]) | (is_inav[:-1] != is_inav[1:])
    return rows[keep]
