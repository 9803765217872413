"""The method of `ekf` and `dynamic`: the filters of orbits and clocks, under the integrity monitor."""

from typing import Self

import numpy as np

from estimator.filtering.parameters import Parameters
from estimator.filtering.rows import Rows
from estimator.integrity import assessment
from estimator.integrity.alarms import Alarm
from estimator.integrity.findings import Log
from estimator.integrity.hypotheses import BOUND
from estimator.integrity.mixture import Mixture
from estimator.integrity.monitor import Guard, Monitor
from estimator.integrity.on_air import Departure
from estimator.integrity.solution import Solution
from estimator.methods.method import Innovations, Method
from estimator.models.clocks.filter import ORBIT_DRIFT_S, ClockFilter
from estimator.models.filter import Filter, Tested
from estimator.models.motion import Motion
from estimator.models.orbits import OrbitFilter
from estimator.models.term import Ranges
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.message.status import Bias
from navcore.numerics.jit import kernel

_NO_CLOCKS = np.zeros(0)
_NEVER_TAKEN_UP = np.zeros((2, 2))[:, 0]  # a clock that runs off shows anew in every range of a link
_BROKEN_DOWN_M = 1000.0


class Kalman(Method):
    def __init__(self, header: RunHeader, motion: Motion) -> None:
        super().__init__(header)
        self.orbits = OrbitFilter(header, motion)
        self.clocks = ClockFilter(header) if header.settings.whole_messages else None
        self.monitor, self.departure = Monitor(header), Departure(self._satellites)
        self._disturbed = False

    def anew(self) -> Self:
        """The same method as it was before its first epoch."""
        return type(self)(self._header, type(self.orbits.motion)(self._header))

    def _guarded(self) -> list[tuple[Guard, Filter]]:
        return self.monitor.guarded(self.orbits, self.clocks)

    def _points(self) -> Floats:
        table = self.orbits.table
        return self.orbits.motion.locate(self.monitor.orbits.constraint.state(table), table.time_ns)

    def update(self, epoch: Epoch, log: Log) -> Innovations | None:
        orbits, clocks, monitor = self.orbits, self.clocks, self.monitor
        step_s = (epoch.time_ns - orbits.table.time_ns) / gst.SECOND
        orbits.predict(epoch.time_ns)
        if np.count_nonzero(monitor.standing.settling):  # how far off an orbit is may change fast
            orbits.table.catch_up()
        if clocks and monitor.clocks:
            clocks.predict(epoch.time_ns, monitor.clocks.scores.offsets)
        before = self._points()
        if monitor.prepare(epoch, step_s, orbits, clocks):
            self._weigh_stations()
        self._disturbed = False
        innovations = self._measure(orbits.corrected(epoch, before) if len(epoch) else epoch, before, log)

        if self._disturbed or orbits.stations.count != monitor.orbits.constraint.count:
            self._weigh_stations()
        after, phases_m = (
            self._points(),
            self.clocks.table.state[: self._satellites] if self.clocks else _NO_CLOCKS,
        )
        if self.departure.follow(before, after, step_s, phases_m, monitor.standing.bounds_m):
            self._weigh_stations()  # it may be the stations' constraint that is out of date
            self.departure.follow(after, self._points(), 0.0, phases_m, monitor.standing.bounds_m)
        return innovations

    def _measure(self, epoch: Epoch, points: Floats, log: Log) -> Innovations | None:
        orbits, clocks, monitor, guard = self.orbits, self.clocks, self.monitor, self.monitor.orbits
        halves, alarms, of_clocks, results = None, [], [], []
        if clocks:
            ranges, rows, epoch = clocks.linearise(epoch, points, orbits.noise_factors)
            halves = ranges, rows
        if not len(epoch):
            return None
        ranges, rows, first_lasting = orbits.linearise(epoch, points)
        constrained_m = guard.constraint.innovations_m(orbits.table, rows)
        for tested in orbits.tested(ranges, rows):
            if not tested:
                log.add("reopened", -1, "the covariance broke down")
                monitor.start_over(orbits, _BROKEN_DOWN_M, epoch.time_ns)
                self._disturbed = True
                return None
            own, screened = tested.ranges.epoch, tested.screened
            innovation_m = tested.rows.innovation[: tested.rows.count].copy()
            if screened.rejections and monitor.tags.have_stepped(tested, orbits, monitor.findings, log):
                self._disturbed = True
                return Innovations(own, innovation_m, screened.sigma_m, screened.w, np.ones(len(own), bool))
            alarms += self._tests(guard, tested, orbits.links.variances)
            if halves:  # only now, as shifted tags show in the half sums
                of_clocks, halves = self._measure_clocks(*halves, log), None
            self._keep(tested, first_lasting)
            orbits.absorb(tested)
            if _count_passed(own.receiver, own.transmitter, screened.rejected, monitor.standing.settling):
                orbits.last_ground_ns = epoch.time_ns
            if screened.rejections:
                alarms += monitor.answer_links(guard, tested, orbits, log)
            results.append((innovation_m, screened.sigma_m, screened.w, screened.rejected))

        # The orbits' alarms come first, as they tell a terminal's fault from a clock's.
        for alarm in _one_each(alarms) if alarms else monitor.scatter_alarms(orbits):
            monitor.answer_orbits(alarm, orbits, self.clocks, log)
            self._disturbed = True
        if of_clocks and self.clocks:
            for alarm in _one_each(of_clocks):
                monitor.answer_clocks(alarm, self.clocks, log)
            self._disturbed = True
        columns = results[0] if len(results) == 1 else map(np.concatenate, zip(*results, strict=True))
        innovation_m, sigma_m, w, rejected = columns
        return Innovations(epoch, innovation_m, sigma_m, w, rejected, constrained_m)

    def _tests(self, guard: Guard, tested: Tested, link_variances: Floats) -> list[Alarm]:
        alarms = guard.record(tested, link_variances)
        self._disturbed |= bool(tested.screened.rejections and guard.rejections.suspicion_m().any())
        return alarms

    def _measure_clocks(self, ranges: Ranges, rows: Rows, log: Log) -> list[Alarm]:
        clocks, guard, alarms = self.clocks, self.monitor.clocks, []
        assert clocks and guard
        for tested in clocks.tested(ranges, rows):
            if not tested:
                log.add("clock-reopened", -1, "the clocks' covariance broke down")
                self.clocks, self.monitor.clocks = clocks.started_over(), Guard(self._header, of_clocks=True)
                self._disturbed = True
                return []
            alarms += self._tests(guard, tested, _NEVER_TAKEN_UP)
            clocks.absorb(tested)
            if tested.screened.rejections:
                alarms += self.monitor.answer_links(guard, tested, clocks, log)
        self._disturbed |= bool(clocks.has_lone and self.monitor.unpaired(clocks).any())
        return alarms

    def _keep(self, tested: Tested, first_lasting: int) -> None:
        """The filter is about to take in these ranges."""

    def _weigh_stations(self) -> list[Mixture]:
        return [guard.constraint.review(of) for guard, of in self._guarded()]

    def _mixtures(self) -> list[Mixture]:
        return [guard.constraint.weigh(of) for guard, of in self._guarded()]

    def _solution(self, mixtures: list[Mixture]) -> Solution:
        clocks = (self.clocks, mixtures[1]) if self.clocks else None
        return assessment.solution(self._header, self.orbits, mixtures[0], self.monitor, clocks)

    def solution(self) -> Solution:
        return self._solution(self._mixtures())

    def go_on_air(self, log: Log) -> Solution:
        self.monitor.review(self.orbits, self.clocks, log)
        mixtures = self._weigh_stations()
        for (_, of), mixture in zip(self._guarded(), mixtures, strict=True):
            self.monitor.findings.tell_stations(log, mixture, of.stations)
        self.monitor.tags.review(
            lambda: self._points()[: self._satellites, :3], self.orbits, self.monitor.findings, log
        )
        solution = self._solution(mixtures)
        self.monitor.standing.bounds_m = BOUND * solution.sisa_m
        self.departure.restart(solution)
        if self.clocks:
            self.clocks.speed_sigmas[: self._satellites] = (
                np.fmin(solution.sigma_m[:, 1], 1e4) / ORBIT_DRIFT_S
            )
        return solution

    def departures_m(self) -> Floats:
        return self.departure.range_m

    def is_disturbed(self) -> bool:
        return self._disturbed

    def digested(self) -> list[Floats]:
        """Whatever else differs between two replicas reaches these, or their messages' health, in time."""
        return [array for _, of in self._guarded() for array in (of.table.state, of.table.lower.diagonal())]

    def tables(self) -> list[Parameters]:
        weighed = zip(self._guarded(), self._mixtures(), strict=True)
        return [of.stations.totalled(mixture.table()) for (_, of), mixture in weighed]

    def biases(self) -> list[Bias]:
        return self.orbits.biases(self.tables()[0])

    def perturb(self, satellite: int, metres: float) -> None:
        self.orbits.table.shift(satellite * len(self.orbits.motion.block), metres)


def _one_each(alarms: list[Alarm]) -> list[Alarm]:
    """The parts of a large epoch may raise an end's alarm again and again. Its largest stands for all."""
    return list({each.end: each for each in sorted(alarms, key=lambda a: a.size_m)}.values())


@kernel
def _count_passed(receiver: Ints, transmitter: Ints, rejected: Flags, settling: Ints) -> bool:
    """True if a ground range has passed."""
    grounded = False
    for k in range(len(rejected)):
        for end in (receiver[k], transmitter[k]):
            if not rejected[k]:
                grounded |= end >= len(settling)
                if end < len(settling):
                    settling[end] = max(settling[end] - 1, 0)
    return grounded
