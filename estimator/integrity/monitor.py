"""The fault policy. It reads the filters, and asks them to inflate parameters.

An alarm inflates the parameters of the likeliest fault and of all that cannot be told from it. The filter
then finds out which of them has moved, and SISA follows its covariance. A parameter that is inflated again
and again has too little process noise, so that is raised.
"""

import math
from dataclasses import replace

import numpy as np

from estimator.filtering.parameters import WALK
from estimator.filtering.stateful import Stateful
from estimator.integrity import hypotheses
from estimator.integrity.alarms import (
    CONSTELLATION,
    GROUND,
    SETTLING_RANGES,
    TERMINALS,
    WHOLE_ALARMS,
    Alarm,
)
from estimator.integrity.findings import Findings, Log
from estimator.integrity.guard import (
    BY_CLOCK,
    BY_ORBIT,
    EXCLUDED,
    MARGIN,
    WIDEST_M,
    Guard,
    Standing,
    inflated_m,
)
from estimator.integrity.hypotheses import CLOCK, LINK, ORBIT, TERMINAL, TIME, Owner
from estimator.integrity.terminals import Terminals, difference_column
from estimator.integrity.time_tags import Tags
from estimator.models.clocks.filter import ClockFilter
from estimator.models.delay_changes import DELAY_CHANGE
from estimator.models.delay_changes import GROUND as TO_GROUND
from estimator.models.filter import Filter, Tested
from estimator.models.links import ISL, LINK_SIGMA_M
from estimator.models.motion import first_guess
from estimator.models.orbits import DRIFT_S, OrbitFilter
from estimator.models.stations import ERA_NS, LASTING, OLDER, ONSETS, WIDE_SIGMA_M
from estimator.models.term import both_ends
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import kernel

_HOPELESS_M = 100_000.0  # a satellite whose ranges are further off is excluded
_LOST_M = 30.0  # a constellation that keeps being further off starts from the upload
_UNCALIBRATED_M = 3 * LINK_SIGMA_M  # links that scatter by more may have their terminals to blame
_NOISE_MEMORY_S = 10_800.0  # over which process noise that was raised falls again
_AWAY_NS = 15 * gst.MINUTE  # a station that was silent for so long may have changed unseen
_DOUBTED_NS = 2 * gst.HOUR  # for so long after its alarm, a clock may have taken up a delay
_UNCHECKED_NS = 40 * gst.MINUTE  # or half of it, for a fault that has its ranges rejected
_LONE_RANGES = 4
_DRIFTED_M = 0.25  # a clock that may be further off would spoil the time that receivers find


class Monitor(Stateful):
    def __init__(self, header: RunHeader) -> None:
        self._header, self._count = header, len(header.initial)
        self._stations, self._back = range(self._count, len(header.ends)), np.zeros(len(header.ends), bool)
        self._away_ns = max(_AWAY_NS, 3 * header.interval_ns)
        self._calibrated = header.settings.biases != "uncalibrated"
        self.orbits = Guard(header, of_clocks=False)
        self.clocks = Guard(header, of_clocks=True) if header.settings.whole_messages else None
        self.standing, self.findings = Standing(self._count), Findings(header)
        self.terminals, self.tags = Terminals(header), Tags(header)
        self.pushes = np.zeros(self._count)  # what each velocity's variance gains in a second
        self.ranged_ns = np.full(len(header.ends), header.start_ns)
        self.era = header.start_ns // ERA_NS
        self.nonsense_ns = np.zeros(2, np.int64)  # when it began, and when it was last seen
        self.doubts_terminals = False  # of all satellites

    def guarded(self, orbits: OrbitFilter, clocks: ClockFilter | None) -> list[tuple[Guard, Filter]]:
        return (
            [(self.orbits, orbits), (self.clocks, clocks)]
            if self.clocks and clocks
            else [(self.orbits, orbits)]
        )

    def prepare(self, epoch: Epoch, step_s: float, orbits: OrbitFilter, clocks: ClockFilter | None) -> bool:
        """Before the filters meet an epoch's ranges. True if a station is back from a silence."""
        if np.count_nonzero(self.pushes):
            orbits.inflate_velocities(np.sqrt(self.pushes * step_s))
        if (era := epoch.time_ns // ERA_NS) > self.era:
            for _, of in self.guarded(orbits, clocks):
                present = of.stations.present
                of.stations.age(of.table, present[self.ranged_ns[present] >= self.era * ERA_NS])
            self.era = era
        ends, since_ns = (epoch.receiver, epoch.transmitter), epoch.time_ns - self._away_ns
        if not _are_back(*ends, self._count, epoch.time_ns, since_ns, self.ranged_ns, self._back):
            return False
        for guard, of in self.guarded(orbits, clocks):
            guard.reopen_stations(of, np.flatnonzero(self._back).tolist(), 0.0, len(ONSETS))
        return True

    def answer_links(self, guard: Guard, tested: Tested, of: Filter, log: Log) -> list[Alarm]:
        """A station has one link at a time, so a fault of that link cannot be told from its own."""
        epoch, alarms = tested.ranges.epoch, []
        for k in guard.rejections.failing_links(tested):
            ends, size_m = (int(epoch.receiver[k]), int(epoch.transmitter[k])), tested.rows.innovation[k]
            of.links.inflate_link(of.table, *ends, inflated_m(size_m))
            text = f"the bias of {both_ends(self._header.ends, *ends)} moved by {size_m:.2f} m"
            log.add("bias-reset", min(ends), text, LINK.name, float(size_m))
            if max(ends) >= self._count:
                alarms.append(Alarm(max(ends), abs(float(size_m))))
        return alarms

    def scatter_alarms(self, orbits: OrbitFilter) -> list[Alarm]:
        """Learning how widely links scatter would hide delays that all terminals have."""
        if self.doubts_terminals or not self._calibrated or orbits.links.sigma_m(ISL) < _UNCALIBRATED_M:
            return []
        return [Alarm(TERMINALS, 2 * orbits.links.sigma_m(ISL))]

    def answer_orbits(self, alarm: Alarm, orbits: OrbitFilter, clocks: ClockFilter | None, log: Log) -> None:
        if alarm.end == len(self._header.ends):
            self.tags.answer(alarm.size_m, orbits)
            return
        if self._is_nonsense(alarm, orbits, log):
            return
        if alarm.end == TERMINALS and not alarm.gross and log.time_ns > self._header.start_ns + _UNCHECKED_NS:
            alarm = replace(alarm, end=CONSTELLATION)  # the orbits may have moved. If not, it comes again
        gap_s = self.orbits.note(alarm, log.time_ns)
        if alarm.end < 0:
            self._answer_whole(alarm, orbits, bool(gap_s), log)
        elif alarm.end >= self._count:
            self.orbits.reopen_stations(orbits, [alarm.end], alarm.size_m)
        elif alarm.size_m > _HOPELESS_M:
            if not self.standing.is_excluded(alarm.end):
                text = (
                    f"{self._header.ends[alarm.end]}'s ranges are {alarm.size_m / 1000:.0f} km off, so it is"
                )
                self.findings.tell(
                    log, ORBIT, alarm.end, alarm.size_m, f"{text} excluded: is its name right?", True
                )
            self.standing.suspend(alarm.end, math.inf, EXCLUDED)
            self.terminals.untold_m[alarm.end] = math.inf
        else:
            self._answer_satellite(alarm, gap_s, orbits, clocks, log)
            # So many faults so early have one cause.
            alarmed = self.orbits.lately(log.time_ns)[: self._count]
            is_open = not self.doubts_terminals and log.time_ns < self._header.start_ns + _UNCHECKED_NS
            if is_open and np.count_nonzero(alarmed) > max(self._count / 4, 3):
                size_m = float(np.median(np.minimum(self.terminals.untold_m[alarmed], WIDEST_M)))
                self.answer_orbits(Alarm(TERMINALS, size_m), orbits, clocks, log)

    def _is_nonsense(self, alarm: Alarm, orbits: OrbitFilter, log: Log) -> bool:
        """Ranges that are all hopelessly far off are waited out. If they last, the filter is wrong."""
        first_ns, last_ns = self.nonsense_ns.tolist()
        lasts = log.time_ns - last_ns <= 2 * self._header.interval_ns
        if not (alarm.end == CONSTELLATION and alarm.size_m > _HOPELESS_M):
            return lasts
        self.nonsense_ns[:] = first_ns if lasts else log.time_ns, log.time_ns
        if not lasts:
            log.add("reopened", -1, f"the ranges are {alarm.size_m / 1000:.0f} km off, so none is used")
        elif log.time_ns - first_ns > gst.HOUR:
            self.nonsense_ns[:] = 0
            self.start_over(orbits, WIDEST_M, log.time_ns)
        for k in range(self._count):
            self.standing.suspend(k, math.inf, BY_ORBIT)
        return True

    def _answer_satellite(
        self, alarm: Alarm, gap_s: float, orbits: OrbitFilter, clocks: ClockFilter | None, log: Log
    ) -> None:
        k, sigma_m = alarm.end, inflated_m(alarm.size_m)
        orbits.inflate_orbits(np.array([k]), sigma_m, sigma_m / alarm.span_s)
        if gap_s:
            self.pushes[k] = min(max(4 * self.pushes[k], alarm.size_m**2 / gap_s**3), 1.0)
        for fault in hypotheses.of(Owner.SATELLITE, of_clocks=False):
            for kind in fault.kinds if fault.test in alarm.tests else ():
                orbits.inflate(kind, k, sigma_m, self.orbits.walks[k])
        if TERMINAL.test in alarm.tests:  # a ramp cannot be told from a burn at first
            orbits.delay_changes.inflate_rates(orbits.table, k, sigma_m / alarm.span_s)
        is_early = log.time_ns < self._header.start_ns + _UNCHECKED_NS
        if clocks and self.clocks:
            clocks.speed_sigmas[k] = max(clocks.speed_sigmas[k], sigma_m / alarm.span_s)
            if clocks.paired_ns[k] < log.time_ns and clocks.lone[k]:  # one-way ranges hold its clock too
                clocks.time_scale.inflate(clocks.table, k, sigma_m, sigma_m / alarm.span_s)
                self.clocks.alarmed_ns[k] = log.time_ns
            if TERMINAL.test in alarm.tests:  # its links to the ground need not share what its clock took up
                clocks.delay_changes.inflate_paths(
                    clocks.table, k, [TO_GROUND], sigma_m, self.orbits.walks[k]
                )
                clocks.delay_changes.inflate_rates(clocks.table, k, sigma_m / alarm.span_s, [TO_GROUND])
            # Only a step that the clock's filter saw as it came, and did not take up, leaves the clock right.
            followed = is_early or (
                log.time_ns - self.clocks.alarmed_ns[k] < _DOUBTED_NS and difference_column(clocks, k) < 0
            )
            self.terminals.drifting[k] |= TERMINAL.test in alarm.tests and bool(
                followed or gap_s or not alarm.gross
            )
        # A fault from the start shows only once the others have settled, and its stations have taken it up.
        unchecked_ns = _UNCHECKED_NS // 2 if alarm.gross else _UNCHECKED_NS
        if log.time_ns < self._header.start_ns + unchecked_ns and not (gap_s or self.terminals.untold_m[k]):
            for guard, of in self.guarded(orbits, clocks):
                guard.reopen_stations(of, of.links.stations_of(k), alarm.size_m, LASTING)
        self.terminals.untold_m[k] = max(self.terminals.untold_m[k], alarm.size_m)
        self.standing.suspend(k, sigma_m, BY_ORBIT)
        log.add("reopened", k, f"its ranges contradict its orbit by {alarm.size_m:.2f} m")

    def _answer_whole(self, alarm: Alarm, orbits: OrbitFilter, repeated: bool, log: Log) -> None:
        """Several stations or many satellites at once: the whole constellation may be what is wrong."""
        sigma_m, size = inflated_m(alarm.size_m), f"{alarm.size_m:.2f} m"
        if alarm.end != GROUND and repeated and alarm.size_m > _LOST_M:
            self.start_over(orbits, sigma_m, log.time_ns)
            log.add("reopened", -1, f"the ranges keep contradicting the constellation by {size}")
            return
        of_terminals = alarm.end == TERMINALS or (alarm.end == CONSTELLATION and repeated)
        if of_terminals:
            self.doubts_terminals, self.terminals.drifting[:] = True, self._calibrated
            orbits.links.give_scatter(LINK_SIGMA_M)
            for k in range(self._count):
                orbits.inflate(DELAY_CHANGE, k, sigma_m)
            advice = "; try --biases uncalibrated" * self._calibrated
            log.add(
                "misfit", -1, f"the links of many satellites have {size} more bias than is modelled{advice}"
            )
        if alarm.end == GROUND or (of_terminals and alarm.size_m > _UNCALIBRATED_M):
            # Unless the ground alone objects, what it has vouched for was made with the same wrong model.
            faulty_from = OLDER if alarm.end == GROUND else LASTING
            self.orbits.reopen_stations(orbits, self._stations, alarm.size_m, faulty_from)
            if repeated or of_terminals:
                orbits.motion.inflate_frame(orbits.table)
            sigma_m = inflated_m(sigma_m)  # ground ranges see little of a turn
        orbits.inflate_orbits(slice(None), sigma_m, sigma_m / DRIFT_S)
        self.orbits.forget(slice(None))
        for k in range(self._count):
            self.standing.suspend(k, sigma_m / MARGIN, BY_ORBIT)
        whose = "the ground ranges" if alarm.end == GROUND else "the ranges between satellites"
        log.add("reopened", -1, f"{whose} contradict the constellation by {size}")

    def start_over(self, orbits: OrbitFilter, sigma_m: float, time_ns: int) -> None:
        """From the upload. What is known of the time tags is kept."""
        offset_s, (elements, sigmas_m) = (
            orbits.time_tags.offset_s(orbits.table),
            first_guess(self._header, time_ns),
        )
        orbits.begin(time_ns, elements, sigmas_m + sigma_m)
        if offset_s:
            self.tags.move(orbits, offset_s, 0.0)
        self.orbits, self.standing = Guard(self._header, of_clocks=False), Standing(self._count)
        self.orbits.alarmed_ns[-WHOLE_ALARMS:], self.pushes[:], self.doubts_terminals = time_ns, 0.0, False

    def answer_clocks(self, alarm: Alarm, clocks: ClockFilter, log: Log) -> None:
        guard, k, size_m = self.clocks, alarm.end, alarm.size_m
        assert guard
        if k == GROUND:
            guard.reopen_stations(clocks, self._stations, min(size_m, WIDE_SIGMA_M))
            clocks.time_scale.inflate_common(inflated_m(size_m), min(inflated_m(size_m) / DRIFT_S, 1e-3))
            text = f"the ground's time contradicts the constellation's by {size_m:.2f} m"
            log.add("clock-reopened", -1, text, TIME.name, size_m)
            return
        if self.nonsense_ns[1] == log.time_ns:
            return
        gap_s = guard.note(alarm, log.time_ns)
        if k >= self._count:
            guard.reopen_stations(clocks, [k], size_m)
            return
        # A delay moves the half sum as much as the half difference, and a clock does not.
        sigma_m, lately = inflated_m(size_m), self.orbits.lately(log.time_ns)
        # The frequencies of many clocks do not step at once.
        rate_m_s = 0.0 if k == CONSTELLATION else size_m / alarm.span_s
        coming_m = size_m + rate_m_s * self._header.settings.message_interval_s * (1 + alarm.gross)
        sums_m = np.maximum(
            np.where(lately[: self._count], self.terminals.untold_m, 0.0),
            self.orbits.rejections.suspicion_m(),
        )
        of_delay = sums_m > size_m / MARGIN
        for each in range(self._count) if k == CONSTELLATION else (k,):
            if not of_delay[each]:
                clocks.time_scale.inflate(clocks.table, each, sigma_m, MARGIN * rate_m_s)
            elif sigma_m < WIDEST_M:
                clocks.inflate(DELAY_CHANGE, each, sigma_m, guard.walks[each])
            self.standing.suspend(each, coming_m, BY_ORBIT if of_delay[each] else BY_CLOCK)
        if k == CONSTELLATION:
            log.add("clock-reopened", k, f"the ranges contradict many clocks by {size_m:.2f} m")
        elif not of_delay[k]:
            clocks.time_scale.scale_noise(clocks.table, 1.0 + bool(gap_s) * (np.arange(self._count) == k))
            log.add("clock-reopened", k, f"its ranges contradict its clock by {size_m:.2f} m")
            if sigma_m > self.standing.bounds_m[k]:
                text = f"{self._header.ends[k]}'s clock seems to have left its prediction by {size_m:.2f} m"
                self.findings.tell(log, CLOCK, k, size_m, text, anew=True)

    def moved(self, time_ns: int) -> Flags:
        """The satellites that this epoch's alarms show to be further off than a link's bias."""
        alarmed = self.orbits.alarmed_ns == time_ns
        with_all = alarmed[-WHOLE_ALARMS:].any() & (self.standing.settling == SETTLING_RANGES)
        return with_all | alarmed[: self._count] & (self.terminals.untold_m > LINK_SIGMA_M)

    def review(self, orbits: OrbitFilter, clocks: ClockFilter | None, log: Log) -> None:
        """At each message: let raised noise fall, and name the faults that the filters have told apart."""
        kept = math.exp(-self._header.settings.message_interval_s / _NOISE_MEMORY_S)
        self.pushes = np.where(self.pushes > 1e-16, kept * self.pushes, 0.0)
        for guard, of in self.guarded(orbits, clocks):
            if np.count_nonzero(guard.walks):
                guard.walks *= kept
                of.table.models[of.table.of_kind(DELAY_CHANGE), WALK] *= kept
        if orbits.delay_changes.count:
            self.terminals.drifting[orbits.delay_changes.ramping(orbits.table)] = True
        quiet = ~self.orbits.lately(log.time_ns)[: self._count]
        self.terminals.name_faults(orbits, quiet, self.standing, self.findings, log)
        if clocks and clocks.delay_changes.count:
            self.terminals.give_to_clocks(orbits, clocks, quiet, self.findings, log)

    def added_sigmas_m(self, orbits: OrbitFilter, clocks: ClockFilter | None) -> Floats:
        """What each satellite's range may be off by that no covariance holds."""
        # A range sees all of a clock's fault, but only a part of an orbit's. Three σ cover each.
        sigmas_m = self.orbits.rejections.suspicion_m() * MARGIN / 3
        if clocks and self.clocks:
            sigmas_m = np.hypot(sigmas_m, self.clocks.rejections.suspicion_m() / 2)
            sigmas_m = np.hypot(sigmas_m, self.terminals.sigmas_m(orbits, clocks))
        return sigmas_m

    def unpaired(self, clocks: ClockFilter | None) -> Flags:
        """Over a data network the newest ranges always lack their twins, and that is no fault."""
        if not clocks or self._header.network:
            return np.zeros(self._count, dtype=bool)
        return clocks.lone[: self._count] >= _LONE_RANGES

    def doubts(self, orbits: OrbitFilter, clocks: ClockFilter | None) -> list[str]:
        """For each satellite, why its σ is not to be trusted, or ""."""
        if shifted := self.tags.doubt(orbits):
            return [shifted] * self._count
        doubts = self.standing.doubts()
        for k in np.flatnonzero(self.unpaired(clocks)).tolist():
            doubts[k] = "its links have lost one direction, so its clock is not seen"
        if clocks and orbits.delay_changes.count and self._calibrated and not self.doubts_terminals:
            ramping = orbits.delay_changes.ramping(orbits.table)
            for k in ramping[self.terminals.sigmas_m(orbits, clocks)[ramping] > _DRIFTED_M].tolist():
                doubts[k] = doubts[k] or "its terminal's delay keeps drifting, and takes its clock along"
        return doubts


@kernel
def _are_back(
    receiver: Ints,
    transmitter: Ints,
    satellites: int,
    time_ns: int,
    since_ns: int,
    ranged_ns: Ints,
    back: Flags,
) -> bool:
    """Mark in `back` the stations that range now, and had not since `since_ns`."""
    back[:], found = False, False
    for k in range(len(receiver)):
        station = max(receiver[k], transmitter[k])
        if station >= satellites:
            if ranged_ns[station] < since_ns:
                back[station] = found = True
            ranged_ns[station] = time_ns
    return found
