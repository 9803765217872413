"""Messages held against the truth at a list of times.

R is the radial error of a message's position, and T is c × the error of its clock, each as message
less truth. A range to the satellite is then wrong by about 0.98 R − T.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from navcore import gst
from navcore.constants import LIGHT_SPEED, Floats, Ints
from navcore.measurement.antenna import body_points, sun_positions
from navcore.measurement.header import Offset, RunHeader
from navcore.message.ephemeris import Ephemeris
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.scoring.figures import BOUND_SISAS, RADIAL_WEIGHT, OrbitErrors
from ringnav.scoring.figures import Figures as Figures
from ringnav.scoring.figures import sisre as sisre
from ringnav.scoring.ground_users import Sky
from ringnav.scoring.kernels import broadcast_states, on_orbit_axes
from ringnav.scoring.message_rows import MAX_AGE_NS, in_use, is_tabulated, on_bits, satellites_of, to_rows
from ringnav.scoring.message_rows import sent_ns as sent_ns
from ringnav.scoring.spool import Rows

STEP_NS = 30 * gst.SECOND
Antennas = Mapping[str, Offset]


def time_grid(first_ns: int, last_ns: int, step_ns: int = STEP_NS) -> Ints:
    """The multiples of `step_ns` from `first_ns` to `last_ns`, both included."""
    return np.arange(-(-first_ns // step_ns), last_ns // step_ns + 1) * step_ns


def antennas_of(header: RunHeader) -> Antennas:
    """Empty for a run whose messages give centres of mass."""
    return dict(zip(header.satellites, header.antenna_m, strict=False))


def by_satellite(ephemerides: Iterable[Ephemeris]) -> dict[str, list[Ephemeris]]:
    """Each satellite's messages, in the order in which they were sent."""
    groups = defaultdict(list)
    for ephemeris in sorted(ephemerides, key=lambda e: (e.satellite, sent_ns(e), e.toe_ns)):
        groups[ephemeris.satellite].append(ephemeris)
    return dict(groups)


class Reference:
    """The truth of some satellites at some times, against which any number of sources can be held."""

    def __init__(
        self,
        truth: TabulatedOrbits,
        satellites: Sequence[str],
        times_ns: Ints,
        antenna_m: Antennas | None = None,
    ) -> None:
        self.satellites, self.times_ns = tuple(satellites), np.ascontiguousarray(times_ns, np.int64)
        self._has_clocks = truth.clocks is not None
        shape = len(self.times_ns), len(satellites)
        self.states = np.full((*shape, 6), np.nan)
        """Earth-fixed, of the centres of mass."""
        self.points = np.full((*shape, 4), np.nan)
        """What a perfect message gives: the antenna's position, and c × the clock's reading."""
        suns_m = sun_positions(self.times_ns) if antenna_m else None
        for column, satellite in enumerate(satellites):
            if satellite not in truth.satellites:
                continue
            states = self.states[:, column] = truth.states(satellite, self.times_ns)
            points_m = np.ascontiguousarray(states[:, :3])
            if antenna_m and suns_m is not None and satellite in antenna_m:
                x, y, z = map(float, antenna_m[satellite])
                points_m = body_points(points_m, suns_m, (x, y, z))
            self.points[:, column, :3] = points_m
            if truth.clocks is not None:
                relativity_m = -2 * np.einsum("ti,ti->t", states[:, :3], states[:, 3:]) / LIGHT_SPEED
                self.points[:, column, 3] = (
                    LIGHT_SPEED * truth.clocks.at(satellite, self.times_ns) + relativity_m
                )
        self._radius_m = np.sqrt(np.einsum("tsi,tsi->ts", self.states[..., :3], self.states[..., :3]))

    def raise_by(self, radial_m: Floats) -> None:
        """Move each satellite's true antenna outwards."""
        self.points[..., :3] += self.states[..., :3] * (radial_m / self._radius_m)[..., None]

    def received(
        self, rows: Rows, delay_ns: int = 0, max_age_ns: int = MAX_AGE_NS, heed_health: bool = True
    ) -> OrbitErrors:
        """The errors of a receiver, which takes each satellite's newest message on F/NAV's bits.

        If that one is unhealthy, too far from its toe or does not fit the bits, it has none.
        """
        if is_tabulated(rows):
            return self._of_positions(rows)
        rows, usable = on_bits(rows)
        if heed_health:
            usable &= rows["health"] == 0
        used = in_use(rows, usable, self.satellites, self.times_ns, delay_ns, max_age_ns)
        return self._of_messages(rows, used, self.points)

    def ageing(self, rows: Rows, centres: bool = False) -> OrbitErrors:
        """The errors of one message for each satellite, used for ever and promising nothing.

        With `centres`, these messages give the centres of mass, whatever the antennas are.
        """
        rows, place = rows.copy(), {name.decode(): k for k, name in enumerate(rows["satellite"].tolist())}
        rows["sisa_m"] = np.nan
        used = np.array([place.get(satellite, -1) for satellite in self.satellites], np.int64)
        points = np.dstack([self.states[..., :3], self.points[..., 3]]) if centres else self.points
        return self._of_messages(rows, np.tile(used, (len(self.times_ns), 1)), points)

    def _of_positions(self, rows: Rows) -> OrbitErrors:
        used = in_use(rows, rows["health"] == 0, self.satellites, self.times_ns, 0, 0)
        given = np.column_stack([rows["parameters"][:, :3], LIGHT_SPEED * rows["clock"][:, 0]])
        rows = rows.copy()
        rows["clock"][:, 0] = np.isfinite(given[:, 3])  # whether it has a clock, which may well read zero
        return self._of_rows(rows, used, np.vstack([given, np.full(4, np.nan)])[used] - self.points)

    def _of_messages(self, rows: Rows, used: Ints, points: Floats) -> OrbitErrors:
        return self._of_rows(rows, used, _broadcast(rows, used, self.times_ns) - points)

    def _of_rows(self, rows: Rows, used: Ints, offsets_m: Floats) -> OrbitErrors:
        sisa_m = np.append(rows["sisa_m"], np.nan)[used]
        errors = self._errors(offsets_m, sisa_m)
        used = np.where(errors.message >= 0, used, -1)  # which picks the value that is appended
        errors.message[:] = np.append(rows["number"], -1)[used]
        since_ns = self.times_ns[:, None] - np.append(rows["sent_ns"], 0)[used]
        errors.age_s[:] = np.where(used >= 0, since_ns / gst.SECOND, np.nan)
        if self._has_clocks:
            has_clock = np.append(rows["clock"][:, :3].any(axis=1), False)[used]
            errors.clock_gap[:] = has_clock & np.isnan(errors.raw_clock_m)
        return errors

    def displaced(self, offsets_m: Floats) -> OrbitErrors:
        """The errors of positions that are off the truth by these Earth-fixed vectors, with no clock."""
        nothing = np.full(offsets_m.shape[:2], np.nan)
        return self._errors(np.dstack([offsets_m, nothing]), nothing)

    def _errors(self, offsets_m: Floats, sisa_m: Floats) -> OrbitErrors:
        error_m = on_orbit_axes(offsets_m, self.states)
        known = np.isfinite(error_m[..., 0])
        clock_m = np.where(known, offsets_m[..., 3], np.nan)
        time_offset_m, median_offset_m, mean_clock_m = np.full((3, len(self.times_ns)), np.nan)
        if not np.isnan(clock_m).all():
            range_m = RADIAL_WEIGHT * error_m[..., 0] - clock_m
            time_offset_m, median_offset_m, mean_clock_m = _shared(range_m, clock_m, sisa_m)
        return OrbitErrors(
            self.satellites,
            self.times_ns,
            has_truth=np.isfinite(self._radius_m),
            error_m=error_m,
            radius_m=self._radius_m,
            sisa_m=np.where(known, sisa_m, np.nan),
            age_s=np.full(clock_m.shape, np.nan),
            message=np.where(known, np.arange(len(self.satellites)), -1),
            raw_clock_m=clock_m,
            clock_gap=np.zeros(clock_m.shape, bool),
            time_offset_m=time_offset_m,
            median_offset_m=median_offset_m,
            mean_clock_m=mean_clock_m,
            sky=Sky(offsets_m, self.states),
        )


def _shared(range_m: Floats, clock_m: Floats, sisa_m: Floats) -> tuple[Floats, Floats, Floats]:
    """At each time: the mean and the median of the satellites' range errors, and their clocks' mean.

    A lone satellite's error would all pass for the time offset, so that gives NaN.
    """
    known, ordered, rows = ~np.isnan(range_m), np.sort(range_m), np.arange(len(range_m))
    counts = known.sum(axis=1)
    median_m = np.where(
        counts > 1, (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2, np.nan
    )
    sound = known & ~((sisa_m > 0) & (np.abs(range_m - median_m[:, None]) > BOUND_SISAS * sisa_m))
    sound = np.where((2 * sound.sum(axis=1) > counts)[:, None], sound, known)  # a minority sets no time
    sizes = np.where(counts > 1, sound.sum(axis=1), np.nan)
    mean_m, mean_clock_m = (np.where(sound, each, 0.0).sum(axis=1) / sizes for each in (range_m, clock_m))
    return mean_m, median_m, mean_clock_m


class Upload:
    """A run's last upload, left to age."""

    def __init__(self, header: RunHeader, truth: TabulatedOrbits) -> None:
        self._rows, self._centres = to_rows(header.initial), False
        if header.antenna_m:
            # A real broadcast gives the antennas, a fit to precise orbits the centres. No file says which.
            times_ns = time_grid(header.start_ns, header.start_ns + gst.HOUR, 5 * gst.MINUTE)
            reference = Reference(truth, header.satellites, times_ns, antennas_of(header))
            radial_m = [reference.ageing(self._rows, centres).figures().radial_m for centres in (True, False)]
            self._centres = (radial_m[0] or 0) < (radial_m[1] or 0)

    def errors(self, reference: Reference) -> OrbitErrors:
        return reference.ageing(self._rows, self._centres)


def _broadcast(rows: Rows, used: Ints, times_ns: Ints) -> Floats:
    parameters, toes_ns, terms, tocs_ns = (
        rows[n].copy() for n in ("parameters", "toe_ns", "clock", "toc_ns")
    )
    return broadcast_states(parameters, toes_ns, terms, tocs_ns, used, times_ns)


def received_positions(
    messages: Sequence[Ephemeris], times_ns: Ints, delay_ns: int = 0, max_age_ns: int = MAX_AGE_NS
) -> tuple[Floats, Ints]:
    """Where a receiver puts one satellite, and by which of its `messages`. NaN and -1 where it has none."""
    rows, fits = on_bits(to_rows(messages))
    rows["satellite"], times_ns = b"", np.ascontiguousarray(times_ns, np.int64)
    used = in_use(rows, fits & (rows["health"] == 0), [""], times_ns, delay_ns, max_age_ns)
    return _broadcast(rows, used, times_ns)[:, 0, :3], used[:, 0]


def receiver_errors(
    ephemerides: Iterable[Ephemeris],
    truth: TabulatedOrbits,
    times_ns: Ints,
    satellites: Sequence[str] | None = None,
    delay_ns: int = 0,
    max_age_ns: int = MAX_AGE_NS,
    antenna_m: Antennas | None = None,
) -> OrbitErrors:
    """`Reference.received`, for `satellites` or else for all that have a message.

    The time offset is a mean over these satellites, so score all of them together, and then take `of` one.
    """
    rows = to_rows(ephemerides)
    reference = Reference(
        truth, satellites_of(rows) if satellites is None else satellites, times_ns, antenna_m
    )
    return reference.received(rows, delay_ns, max_age_ns)


def ageing_errors(
    upload: Sequence[Ephemeris], truth: TabulatedOrbits, times_ns: Ints, antenna_m: Antennas | None = None
) -> OrbitErrors:
    """The errors of one ephemeris for each satellite, used for ever."""
    return Reference(truth, [e.satellite for e in upload], times_ns, antenna_m).ageing(to_rows(upload))
