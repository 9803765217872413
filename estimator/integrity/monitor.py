"""The fault policy. It reads the filters, and asks them to inflate parameters.

An alarm inflates the parameters of the likeliest fault and of all that cannot be told from it. The filter
then finds out which of them has moved, and SISA follows its covariance. A parameter that is inflated again
and again has too little process noise, so that is raised.
"""

import math

import numpy as np

from estimator.filtering.parameters import NUMBER, WALK
from estimator.filtering.stateful import Stateful
from estimator.integrity import hypotheses, time_tags
from estimator.integrity.detection import CONSTELLATION, GROUND, SETTLING_RANGES, Alarm, Detector
from estimator.integrity.findings import Findings, Log, tags_text
from estimator.integrity.hypotheses import CLOCK, LINK, ORBIT, TAGS, TERMINAL, TIME, Owner
from estimator.integrity.lasting import Constraint
from estimator.models import stations
from estimator.models.clocks.filter import ORBIT_DRIFT_S, ClockFilter
from estimator.models.delay_changes import DELAY_CHANGE, MEAN, DelayChanges, number_of
from estimator.models.filter import Filter, Tested
from estimator.models.motion import first_guess
from estimator.models.orbits import DRIFT_S, OrbitFilter
from estimator.models.term import both_ends
from estimator.models.time_tags import TIME_TAGS
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import kernel

_MARGIN = 5.0  # a parameter is inflated by so many times what the ranges have seen of its fault
_WIDEST_M = 30_000.0  # beyond this a range is no longer linear in an orbit
_HOPELESS_M = 100_000.0  # an end whose ranges are further off is excluded
_LOST_M = 30.0  # a constellation that keeps being further off starts from the upload
_SAME_FAULT_S, _RELATED_S, _REPEATED_S = 90.0, 600.0, 7200.0  # between two alarms
_NOISE_MEMORY_S = 10_800.0  # over which process noise that was raised falls again
_AWAY_S = 900.0  # a station that was silent for so long may have changed unseen
_LARGEST_TAG_OFFSET_S = 1e-3  # with a larger one, messages may use ranges from after their own time
_UPLOAD_HOLDS_NS = 3 * gst.HOUR
_LONE_RANGES = 4
_ADVICE = "try --biases uncalibrated"
_REASONS = (
    "the orbit has not settled yet",
    "its ranges have contradicted its orbit",
    "its ranges have contradicted its clock",
    "its ranges fit no fault that is known, so it is excluded",
)
_STARTING, _BY_ORBIT, _BY_CLOCK, _EXCLUDED = range(len(_REASONS))


class Guard(Stateful):
    """What the monitor keeps of one filter."""

    def __init__(self, header: RunHeader) -> None:
        self.detector, self.constraint = Detector(header), Constraint(header)
        # For each end, and then for CONSTELLATION and GROUND.
        self.alarmed_ns = np.full(len(header.ends) + 2, header.start_ns - gst.DAY)
        self.walks = np.zeros(len(header.ends) + 2)

    def since_s(self, end: int, time_ns: int) -> float:
        return (time_ns - int(self.alarmed_ns[end])) / gst.SECOND

    def note(self, alarm: Alarm, time_ns: int) -> float:
        """Returns the time since the end's previous alarm if this one repeats it, and else zero."""
        gap_s, self.alarmed_ns[alarm.end] = self.since_s(alarm.end, time_ns), time_ns
        if not _SAME_FAULT_S < gap_s < max(_REPEATED_S, 2 * alarm.span_s):
            return 0.0
        self.walks[alarm.end] = max(4 * self.walks[alarm.end], min(alarm.size_m, _WIDEST_M) ** 2 / gap_s)
        self.walks[alarm.end] = min(self.walks[alarm.end], _WIDEST_M)
        return gap_s

    def reopen_station(self, of: Filter, station: int, size_m: float) -> None:
        """Its parameters are wide, so the mixture of `lasting` tells which of them is at fault."""
        if of.stations.columns[station, 0] >= 0:
            self.constraint.settle(of, station)
            for fault in hypotheses.of(Owner.STATION, isinstance(of, ClockFilter)):
                for kind in fault.kinds:
                    of.inflate(kind, station, min(_MARGIN * size_m, _WIDEST_M), self.walks[station])
            self.detector.forget(station)


class Monitor(Stateful):
    def __init__(self, header: RunHeader) -> None:
        self._header, self._count, count = header, len(header.initial), len(header.initial)
        self._away_ns = max(int(_AWAY_S * gst.SECOND), 3 * header.interval_ns)
        self._back = np.zeros(len(header.stations), dtype=bool)
        self.orbits, self.findings = Guard(header), Findings(header)
        self.clocks = Guard(header) if header.settings.whole_messages else None
        self.settling, self.reasons = np.full(count, SETTLING_RANGES), np.full(count, _STARTING)
        self.bounds_m = np.zeros(count)  # of the messages on the air
        self.pushes = np.zeros(count)  # what each velocity's variance gains in a second
        self.drifting = np.zeros(count, dtype=bool)  # a change of its delays may have gone into its clock
        self.untold_m = np.zeros(count)  # the size of an alarm whose cause is still open
        self.tag_doubt_s = 0.0  # of a shift that the orbits had taken up before it was found
        self.ranged_ns = np.full(len(header.stations), header.start_ns)

    def prepare(self, epoch: Epoch, step_s: float, orbits: OrbitFilter, clocks: ClockFilter | None) -> bool:
        """Before the filters meet an epoch's ranges. True if a station's parameters have started anew."""
        if np.count_nonzero(self.pushes):
            orbits.inflate_velocities(np.sqrt(self.pushes * step_s))
        if not _are_back(
            epoch.receiver,
            epoch.transmitter,
            epoch.time_ns,
            self._away_ns,
            self.ranged_ns,
            self._back,
            self._count,
        ):
            return False
        for station in (self._count + np.flatnonzero(self._back)).tolist():
            for guard, of in ((self.orbits, orbits), (self.clocks, clocks)):
                if guard and of and guard.constraint.sound[station]:
                    guard.reopen_station(of, station, 0.0)
        return True

    def shifts_tags(self, tested: Tested, orbits: OrbitFilter, log: Log) -> bool:
        """True if the epoch's tags have proved shifted. Its ranges are then of no use."""
        if not (tested.screened.rejections and (shift_s := time_tags.shift_s(tested))):
            return False
        orbits.inflate(TIME_TAGS, -1, min(abs(shift_s), max(0.01 * abs(shift_s), 0.01), 0.05))
        orbits.table.shift(orbits.time_tags.column, shift_s)
        self.findings.tell_tags(log, orbits.time_tags.offset_s(orbits.table))
        return True

    def answer_links(self, guard: Guard, tested: Tested, of: Filter, log: Log) -> None:
        epoch = tested.ranges.epoch
        for k in guard.detector.failing_links(tested):
            ends, size_m = (int(epoch.receiver[k]), int(epoch.transmitter[k])), tested.rows.innovation[k]
            of.links.inflate_link(of.table, *ends, min(_MARGIN * abs(size_m), _WIDEST_M))
            text = f"the bias of {both_ends(self._header.ends, *ends)} moved by {size_m:.2f} m"
            log.add("bias-reset", min(ends), text, LINK.name, float(size_m))

    def answer_orbits(self, alarm: Alarm, orbits: OrbitFilter, clocks: ClockFilter | None, log: Log) -> None:
        if alarm.end == len(self._header.ends):
            orbits.inflate(TIME_TAGS, -1, _MARGIN * alarm.size_m)
            self.tag_doubt_s += math.copysign(alarm.size_m, self.tag_doubt_s)
            return
        gap_s = self.orbits.note(alarm, log.time_ns)
        if alarm.end < 0:
            self._answer_whole(alarm, orbits, bool(gap_s), log)
        elif alarm.end >= self._count:
            self.orbits.reopen_station(orbits, alarm.end, alarm.size_m)
        elif alarm.size_m > _HOPELESS_M:
            self._exclude(alarm, log)
        else:
            self._answer_satellite(alarm, gap_s, orbits, clocks, log)

    def _answer_satellite(
        self, alarm: Alarm, gap_s: float, orbits: OrbitFilter, clocks: ClockFilter | None, log: Log
    ) -> None:
        k, sigma_m = alarm.end, min(_MARGIN * alarm.size_m, _WIDEST_M)
        orbits.inflate_orbits(np.array([k]), sigma_m, sigma_m / alarm.span_s)
        if gap_s:
            self.pushes[k] = min(max(4 * self.pushes[k], alarm.size_m**2 / gap_s**3), 1.0)
        for fault in hypotheses.of(Owner.SATELLITE, False):
            for kind in fault.kinds if fault.test in alarm.tests else ():
                orbits.inflate(kind, k, sigma_m, self.orbits.walks[k])
        if clocks and self.clocks:
            clocks.speed_sigmas[k] = max(clocks.speed_sigmas[k], sigma_m / alarm.span_s)
            if clocks.paired_ns[k] < log.time_ns and clocks.lone[k]:  # one-way ranges hold its clock too
                clocks.time_scale.inflate(clocks.table, k, sigma_m, sigma_m / alarm.span_s)
                self.clocks.alarmed_ns[k] = log.time_ns
            followed = self.clocks.since_s(k, log.time_ns) < _RELATED_S and not self._has_delay(clocks, k)
            self.drifting[k] |= TERMINAL.test in alarm.tests and (followed or bool(gap_s) or not alarm.gross)
        self.untold_m[k] = max(self.untold_m[k], alarm.size_m)
        self._suspend(k, sigma_m, _BY_ORBIT)
        log.add("reopened", k, f"its ranges contradict its orbit by {alarm.size_m:.2f} m")

    def _answer_whole(self, alarm: Alarm, orbits: OrbitFilter, repeated: bool, log: Log) -> None:
        """Several stations or many satellites at once: the whole constellation may be what is wrong."""
        sigma_m, everyone = min(_MARGIN * alarm.size_m, _WIDEST_M), slice(None)
        if alarm.end == GROUND:
            for station in range(self._count, len(self._header.ends)):
                self.orbits.reopen_station(orbits, station, alarm.size_m)
            sigma_m = min(_MARGIN * sigma_m, _WIDEST_M)  # ground ranges see little of a turn
            orbits.inflate_orbits(everyone, sigma_m, sigma_m / DRIFT_S)
            if repeated:
                orbits.motion.inflate_frame(orbits.table)
        elif repeated and alarm.size_m > _LOST_M:
            self.start_over(orbits, sigma_m, log.time_ns)
        else:
            orbits.inflate_orbits(everyone, sigma_m, sigma_m / ORBIT_DRIFT_S)
            if repeated and self._header.settings.biases != "uncalibrated":
                for k in range(self._count):
                    orbits.inflate(DELAY_CHANGE, k, sigma_m)
                self.drifting[:] = True
                if sigma_m > np.median(self.bounds_m) or not self.findings.told[:, -1].any():
                    text = f"ranges between satellites keep missing by some {alarm.size_m:.2g} m"
                    log.add("misfit", -1, f"{text}: they have more bias or noise than is modelled; {_ADVICE}")
        for k in range(self._count):
            self._suspend(k, sigma_m, _BY_ORBIT)
        whose = "the ground ranges" if alarm.end == GROUND else "the ranges between satellites"
        log.add("reopened", -1, f"{whose} contradict the constellation by {alarm.size_m:.2f} m")

    def start_over(self, orbits: OrbitFilter, sigma_m: float, time_ns: int) -> None:
        """From the upload. What is known of the time tags is kept."""
        offset_s, (elements, sigmas_m) = (
            orbits.time_tags.offset_s(orbits.table),
            first_guess(self._header, time_ns),
        )
        orbits.begin(time_ns, elements, sigmas_m + sigma_m)
        if offset_s:
            orbits.inflate(TIME_TAGS, -1, 0.0)
            orbits.table.shift(orbits.time_tags.column, offset_s)
        alarmed_ns, self.orbits = self.orbits.alarmed_ns, Guard(self._header)
        self.orbits.alarmed_ns[CONSTELLATION] = alarmed_ns[CONSTELLATION]
        self.settling[:], self.reasons[:], self.pushes[:] = SETTLING_RANGES, _STARTING, 0.0

    def answer_clocks(self, alarm: Alarm, clocks: ClockFilter, log: Log) -> None:
        guard, k, size_m, sigma_m = self.clocks, alarm.end, alarm.size_m, _MARGIN * alarm.size_m
        assert guard
        if k in (GROUND, len(self._header.ends)):
            for station in range(self._count, len(self._header.ends)):
                guard.reopen_station(clocks, station, min(size_m, stations.WIDE_SIGMA_M))
            clocks.time_scale.inflate_common(sigma_m, min(sigma_m / DRIFT_S, 1e-3))
            text = f"the ground's time contradicts the constellation's by {size_m:.2f} m"
            log.add("clock-reopened", -1, text, TIME.name, size_m)
            return
        gap_s = guard.note(alarm, log.time_ns)
        if k >= self._count:
            guard.reopen_station(clocks, k, size_m)
            return
        # A delay moves the half sum as much as the half difference, and a clock does not.
        suspects = self.orbits.detector.suspicion_m()[: self._count] > 0
        suspects |= log.time_ns - self.orbits.alarmed_ns[: self._count] < _RELATED_S * gst.SECOND
        suspects |= self.orbits.since_s(CONSTELLATION, log.time_ns) < _RELATED_S and size_m < _LOST_M
        for each in range(self._count) if k == CONSTELLATION else (k,):
            if not suspects[each]:
                clocks.time_scale.inflate(clocks.table, each, sigma_m, sigma_m / alarm.span_s)
                clocks.time_scale.scale_noise(
                    clocks.table, np.where(np.arange(self._count) == k, 1 + bool(gap_s), 1)
                )
            elif sigma_m < _WIDEST_M:
                clocks.inflate(DELAY_CHANGE, each, sigma_m, guard.walks[each] * (k >= 0))
            self._suspend(each, sigma_m, _BY_ORBIT if suspects[each] else _BY_CLOCK)
        if k == CONSTELLATION or not suspects[k]:
            log.add("clock-reopened", k, f"its ranges contradict its clock by {size_m:.2f} m")
        if k >= 0 and not suspects[k] and sigma_m > self.bounds_m[k]:
            text = f"{self._header.ends[k]}'s clock seems to have left its prediction by {size_m:.2f} m"
            self.findings.tell(log, CLOCK, k, size_m, text, anew=True)

    def _suspend(self, satellite: int, sigma_m: float, reason: int) -> None:
        """After a fault that may have broken its message's promise, a satellite has to settle again."""
        if sigma_m > self.bounds_m[satellite]:
            self.settling[satellite] = SETTLING_RANGES
            if self.reasons[satellite] != _EXCLUDED:
                self.reasons[satellite] = reason

    def suspended(self, time_ns: int) -> Flags:
        """The satellites whose orbits have had to start settling at this epoch."""
        alarmed = self.orbits.alarmed_ns == time_ns
        return (alarmed[: self._count] | alarmed[CONSTELLATION:].any()) & (self.settling == SETTLING_RANGES)

    def _exclude(self, alarm: Alarm, log: Log) -> None:
        k = alarm.end
        if self.reasons[k] != _EXCLUDED:
            text = f"{self._header.ends[k]}'s ranges are {alarm.size_m / 1000:.0f} km off, so it is excluded"
            self.findings.tell(log, ORBIT, k, alarm.size_m, f"{text}: is its name right?", anew=True)
        self.settling[k], self.reasons[k] = SETTLING_RANGES, _EXCLUDED

    @staticmethod
    def _has_delay(clocks: ClockFilter, satellite: int) -> bool:
        return bool(clocks.table.find(DELAY_CHANGE, np.array([number_of(satellite, MEAN)]))[0] >= 0)

    def review(self, orbits: OrbitFilter, clocks: ClockFilter | None, log: Log) -> None:
        """At each message: let raised noise fall, and name the faults that the filters have told apart."""
        kept = math.exp(-self._header.settings.message_interval_s / _NOISE_MEMORY_S)
        self.pushes = np.where(self.pushes > 1e-16, kept * self.pushes, 0.0)
        self.reasons[self.settling == 0] = _STARTING
        for guard, of in ((self.orbits, orbits), (self.clocks, clocks)):
            if guard and of and guard.walks.any():
                guard.walks *= kept
                of.table.models[of.table.of_kind(*stations.Stations.kinds, DELAY_CHANGE), WALK] *= kept

        changes_m, sigmas_m = _changes(orbits).between_satellites_m(orbits.table)
        quiet = log.time_ns - self.orbits.alarmed_ns[: self._count] >= _RELATED_S * gst.SECOND
        for k in np.flatnonzero(quiet & (self.untold_m > 0) | self.drifting).tolist():
            name, size_m = self._header.ends[k], self.untold_m[k]
            if abs(changes_m[k]) > max(5 * sigmas_m[k], self.bounds_m[k] / _MARGIN):
                text = f"{name}'s terminal delays seem to have moved by {changes_m[k]:.2f} m"
                self.findings.tell(log, TERMINAL, k, changes_m[k], text)
            elif quiet[k] and _MARGIN * size_m > self.bounds_m[k] and self.settling[k] == 0:
                text = f"{name} seems to have left its predicted orbit: its ranges were {size_m:.2f} m off"
                self.findings.tell(log, ORBIT, k, size_m, text, anew=True)
            self.untold_m[k] *= not quiet[k] or self.settling[k] > 0
        if clocks and _changes(clocks).count:
            for k in np.flatnonzero(quiet & (self._unexplained_m(orbits, clocks) > 0)).tolist():
                self._give_to_clock(k, clocks, log)

    def check_tags(self, positions_m: Floats, orbits: OrbitFilter, log: Log) -> None:
        """At each message, and while the upload is still good enough to tell."""
        if log.time_ns < self._header.start_ns + _UPLOAD_HOLDS_NS:
            shift_s = time_tags.shift_from_upload_s(self._header, log.time_ns, positions_m)
            self.tag_doubt_s = max(self.tag_doubt_s, shift_s, key=abs)
            if shift_s:
                self.findings.tell_tags(log, shift_s + orbits.time_tags.offset_s(orbits.table))
                return
        if (column := orbits.time_tags.column) >= 0:
            offset_s = orbits.time_tags.offset_s(orbits.table)
            if offset_s**2 > max(25 * orbits.table.lower[column, column], self.tag_doubt_s**2 / 4):
                self.findings.tell_tags(log, offset_s)

    def _give_to_clock(self, satellite: int, clocks: ClockFilter, log: Log) -> None:
        """What was taken for a change of its delays is too large for one, so it was the clock's."""
        table, column = clocks.table, clocks.table.find(DELAY_CHANGE, np.array([number_of(satellite, MEAN)]))
        text = (
            f"{self._header.ends[satellite]}'s clock seems to have jumped by {table.state[column[0]]:.2f} m"
        )
        self.findings.tell(log, CLOCK, satellite, table.state[column[0]], text, anew=True)
        table.add_copy(satellite, int(column[0]))
        owned = table.of_kind(DELAY_CHANGE)
        _changes(clocks).retire(table, owned[table.entries[owned, NUMBER] // number_of(1, 0) == satellite])
        self.drifting[satellite] = True

    def _unexplained_m(self, orbits: OrbitFilter, clocks: ClockFilter) -> Floats:
        """A change of one delay moves the half difference as much as the half sum, and no more."""
        sums_m, sum_sigmas_m = _changes(orbits).between_satellites_m(orbits.table)
        differences_m, sigmas_m = _changes(clocks).between_satellites_m(clocks.table)
        return np.maximum(np.abs(differences_m) - 2 * np.abs(sums_m) - 3 * (sum_sigmas_m + sigmas_m), 0.0)

    def added_sigmas_m(self, orbits: OrbitFilter, clocks: ClockFilter | None) -> Floats:
        """What each satellite's range may be off by that no covariance holds."""
        sigmas_m = self.orbits.detector.suspicion_m()[: self._count] / 2
        if clocks and self.clocks:
            sigmas_m = np.hypot(sigmas_m, self.clocks.detector.suspicion_m()[: self._count] / 2)
            if self.drifting.any():
                moved_m = np.abs(_changes(orbits).between_satellites_m(orbits.table)[0]) * self.drifting
                sigmas_m = np.hypot(sigmas_m, np.hypot(moved_m / 2, np.median(moved_m)))
            if _changes(clocks).count:
                sigmas_m = np.hypot(sigmas_m, self._unexplained_m(orbits, clocks))
        return sigmas_m

    def unpaired(self, clocks: ClockFilter | None) -> Flags:
        """Over a data network the newest ranges always lack their twins, and that is no fault."""
        if not clocks or self._header.network:
            return np.zeros(self._count, dtype=bool)
        return clocks.lone[: self._count] >= _LONE_RANGES

    def doubts(self, orbits: OrbitFilter, clocks: ClockFilter | None) -> list[str]:
        """For each satellite, why its σ is not to be trusted, or ""."""
        offset_s = orbits.time_tags.offset_s(orbits.table)
        if max(abs(offset_s), abs(self.tag_doubt_s)) > _LARGEST_TAG_OFFSET_S:
            told_s = self.findings.told[hypotheses.HYPOTHESES.index(TAGS), -1]
            return [tags_text(told_s or offset_s or self.tag_doubt_s, orbits.table.time_ns)] * self._count
        doubts = [_REASONS[r] if left else "" for r, left in zip(self.reasons, self.settling, strict=True)]
        for k in np.flatnonzero(self.unpaired(clocks)).tolist():
            doubts[k] = "its links have lost one direction, so its clock is not seen"
        return doubts


@kernel
def _are_back(
    receiver: Ints,
    transmitter: Ints,
    time_ns: int,
    away_ns: int,
    ranged_ns: Ints,
    back: Flags,
    satellites: int,
) -> bool:
    """Mark in `back` the stations that range again after a silence."""
    back[:], found = False, False
    for k in range(len(receiver)):
        station = max(receiver[k], transmitter[k]) - satellites
        if station >= 0:
            if time_ns - ranged_ns[station] > away_ns:
                back[station] = found = True
            ranged_ns[station] = time_ns
    return found


def _changes(of: Filter) -> DelayChanges:
    return vars(of.terms)["delay_changes"]
