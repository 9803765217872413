"""The method of `ekf` and `dynamic`: the filters of orbits and clocks, under the integrity monitor."""

from typing import Self

import numpy as np

from estimator.filtering.parameters import Parameters
from estimator.filtering.rows import Rows
from estimator.integrity import assessment
from estimator.integrity.findings import Log
from estimator.integrity.hypotheses import BOUND
from estimator.integrity.lasting import Mixture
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
        pairs = (self.monitor.orbits, self.orbits), (self.monitor.clocks, self.clocks)
        return [(guard, of) for guard, of in pairs if guard and of]

    def _points(self) -> Floats:
        table = self.orbits.table
        return self.orbits.motion.locate(self.monitor.orbits.constraint.state(table), table.time_ns)

    def update(self, epoch: Epoch, log: Log) -> Innovations | None:
        orbits, clocks, monitor = self.orbits, self.clocks, self.monitor
        step_s = (epoch.time_ns - orbits.table.time_ns) / gst.SECOND
        orbits.predict(epoch.time_ns)
        if clocks:
            clocks.predict(epoch.time_ns)
        before = self._points()
        if monitor.prepare(epoch, step_s, orbits, clocks):
            self._weigh_stations()
        self._disturbed = False
        innovations = self._measure(orbits.corrected(epoch, before) if len(epoch) else epoch, before, log)

        if self._disturbed or orbits.stations.count != len(monitor.orbits.constraint.columns):
            self._weigh_stations()
        after = self._points()
        self.departure.follow(
            before, after, step_s, clocks.table.state[: self._satellites] if clocks else _NO_CLOCKS
        )
        if (BOUND * self.departure.range_m > monitor.bounds_m).any() and monitor.bounds_m.any():
            self._weigh_stations()  # it may be the stations' constraint that is out of date
            self.departure.follow(
                after, self._points(), 0.0, clocks.table.state[: self._satellites] if clocks else _NO_CLOCKS
            )
        return innovations

    def _measure(self, epoch: Epoch, points: Floats, log: Log) -> Innovations | None:
        orbits, clocks, monitor, of_clocks = self.orbits, self.clocks, self.monitor, None
        if clocks and monitor.clocks:
            ranges, rows, epoch = clocks.linearise(epoch, points)
            if rows.count and not (of_clocks := _tested(clocks, ranges, rows)):
                log.add("clock-reopened", -1, "the clocks' covariance broke down")
                self.clocks, monitor.clocks = clocks.started_over(), Guard(self._header)
                return None
        if not len(epoch):
            return None
        ranges, rows, first_lasting = orbits.linearise(epoch, points)
        if not (tested := _tested(orbits, ranges, rows)):
            log.add("reopened", -1, "the covariance broke down")
            monitor.start_over(orbits, _BROKEN_DOWN_M, epoch.time_ns)
            self._disturbed = True
            return None
        screened = tested.screened
        innovation_m, sigma_m = rows.innovation[: rows.count].copy(), np.sqrt(screened.covariance.diagonal())
        if monitor.shifts_tags(tested, orbits, log):
            self._disturbed = True
            return Innovations(epoch, innovation_m, sigma_m, screened.w, np.ones(rows.count, dtype=bool))

        alarms = monitor.orbits.detector.record(tested)
        self._keep(tested, first_lasting)
        orbits.absorb(tested)
        if _count_passed(epoch.receiver, epoch.transmitter, screened.rejected, monitor.settling):
            orbits.last_ground_ns = epoch.time_ns
        if screened.rejections:
            monitor.answer_links(monitor.orbits, tested, orbits, log)
        for alarm in alarms:
            monitor.answer_orbits(alarm, orbits, clocks, log)
        self._disturbed = bool(alarms) or bool(
            screened.rejections and monitor.orbits.detector.suspicion_m().any()
        )
        if clocks and monitor.clocks:
            self._disturbed |= bool(
                of_clocks and self._measure_clocks(of_clocks, clocks, monitor.clocks, log)
            )
            self._disturbed |= bool(monitor.unpaired(clocks).any())
        return Innovations(epoch, innovation_m, sigma_m, screened.w, screened.rejected)

    def _measure_clocks(self, tested: Tested, clocks: ClockFilter, guard: Guard, log: Log) -> bool:
        alarms = guard.detector.record(tested)
        clocks.scores += guard.detector.latest_offsets[:, : self._satellites]
        clocks.absorb(tested)
        if tested.screened.rejections:
            self.monitor.answer_links(guard, tested, clocks, log)
        for alarm in alarms:
            self.monitor.answer_clocks(alarm, clocks, log)
        return bool(alarms) or bool(tested.screened.rejections and guard.detector.suspicion_m().any())

    def _keep(self, tested: Tested, first_lasting: int) -> None:
        """The filter is about to take in these ranges."""

    def _weigh_stations(self) -> list[Mixture]:
        mixtures = []
        for guard, of in self._guarded():
            mixtures.append(guard.constraint.weigh(of))
            guard.constraint.hold(mixtures[-1], of.table)
        return mixtures

    def _solution(self, mixtures: list[Mixture]) -> Solution:
        clocks = (self.clocks, mixtures[1]) if self.clocks else None
        return assessment.solution(self._header, self.orbits, mixtures[0], self.monitor, clocks)

    def solution(self) -> Solution:
        return self._solution([guard.constraint.weigh(of) for guard, of in self._guarded()])

    def go_on_air(self, log: Log) -> Solution:
        self.monitor.review(self.orbits, self.clocks, log)
        mixtures = self._weigh_stations()
        for (_, of), mixture in zip(self._guarded(), mixtures, strict=True):
            self.monitor.findings.tell_stations(log, mixture, of.table)
        solution = self._solution(mixtures)
        self.monitor.bounds_m = BOUND * solution.sisa_m
        self.departure.restart(solution)
        if self.clocks:
            horizontal_m = np.nan_to_num(solution.sigma_m[:, 1], nan=1e4, posinf=1e4)
            self.clocks.speed_sigmas[: self._satellites] = horizontal_m / ORBIT_DRIFT_S
        return solution

    def departures_m(self) -> Floats:
        return self.departure.range_m

    def is_disturbed(self) -> bool:
        return self._disturbed

    def tables(self) -> list[Parameters]:
        return [guard.constraint.weigh(of).constrained(of.table) for guard, of in self._guarded()]

    def biases(self) -> list[Bias]:
        return self.orbits.biases(self.tables()[0])

    def perturb(self, satellite: int, metres: float) -> None:
        self.orbits.table.shift(satellite * len(self.orbits.motion.block), metres)


def _tested(of: Filter, ranges: Ranges, rows: Rows) -> Tested | None:
    screened = of.table.screen(rows)
    return screened and Tested(ranges, rows, screened)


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
