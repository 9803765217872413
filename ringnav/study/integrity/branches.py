"""Runs that share their start. The fault-free run of a seed is estimated once, and each fault branches off.

An epoch before a fault is the same with the fault and without, so a branch gives the messages of the
whole run with that fault.
"""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from estimator.onboard.rewinding import make_replica
from navcore import gst
from navcore.message.ephemeris import Ephemeris
from navcore.message.status import FINDING, Event
from ringnav.scenario.building import build_simulator
from ringnav.scenario.model import Scenario
from ringnav.scoring.figures import OrbitErrors
from ringnav.scoring.integrity import Integrity
from ringnav.scoring.long_spans import pieces
from ringnav.scoring.message_rows import ROW, to_rows
from ringnav.scoring.received_errors import antennas_of
from ringnav.scoring.spool import Spool
from ringnav.study.integrity.cases import NO_FAULT, Case, Timing
from ringnav.study.integrity.kinds import OUTAGE, SETTLED, Table
from sim_feed.network.routing import Router
from sim_feed.plan.faults import Fault
from sim_feed.plan.tables import Outage
from sim_feed.ranges.simulator import Simulator

_faults = TypeAdapter(tuple[Fault, ...])
_HELD_MESSAGES = 5000


@dataclass
class Stretch:
    """Some epochs of a run, and what an estimator made of them."""

    next_sequence: int = 0
    state: bytes | None = None  # the estimator's at the end, if that is wanted
    router: Router | None = None  # of the data network, at the end
    on_air: dict[str, Ephemeris] = field(default_factory=dict)  # at the end
    messages: Spool = field(default_factory=lambda: Spool(ROW))  # with those on the air at its start
    findings: list[Event] = field(default_factory=list)
    alerts: int = 0
    time_sigmas_m: dict[int, float] = field(default_factory=dict)  # the least that a healthy message gave


class Trunk:
    """One seed's run with no fault, with and without the outage, as far as each onset."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._plain = scenario, build_simulator(scenario)
        self._header = self._plain.header
        self._timing = Timing.of(self._header)
        self._forks: dict[str, Stretch] = {}

    def simulator(self, tables: Iterable[Table], outage: bool) -> Simulator:
        """Over the same truth and upload, which are made only once."""
        header, outages = self._header, self._scenario.outages
        if outage:
            start, length = map(gst.format_duration, self._timing.outage_ns)
            outages = (*outages, Outage.model_validate({"start": start, "length": length}))
        plan = self._scenario.model_copy(
            update={"faults": _faults.validate_python(tables), "outages": outages}
        )
        simulator = Simulator(
            plan, self._plain.truth, header.start_ns, header.stations, header.settings, header.initial
        )
        simulator.header = replace(header, notices=simulator.header.notices)
        return simulator

    def branch(self, case: Case) -> tuple[Simulator, Stretch]:
        simulator = self.simulator(case.tables, case.onset == OUTAGE)
        end = case.end_ns // self._header.interval_ns + 1
        return simulator, _estimate(simulator, self._fork(case.onset), end)

    def _fork(self, onset: str) -> Stretch:
        """Up to the epoch before the onset's message. The outage begins where the settled run forks."""
        if onset not in self._forks:
            end = self._timing.onsets_ns[onset] // self._header.interval_ns
            simulator = self.simulator((), onset == OUTAGE)  # a new one, as threads may share a trunk
            before = self._fork(SETTLED) if onset == OUTAGE else Stretch()
            fork = _estimate(simulator, before, end, keep_state=True) if end else before
            # A user's method may make no snapshot. Each of its runs then goes from the start.
            self._forks[onset] = fork if fork.state else Stretch()
        return self._forks[onset]

    def figures(self, case: Case) -> dict[str, Any]:
        """The case's columns of runs.csv."""
        header, timing = self._header, self._timing
        simulator, stretch = self.branch(case)
        judged_ns = timing.onsets_ns[SETTLED] if case.kind == NO_FAULT else case.end_ns - timing.judged_ns
        integrity, service = Integrity(header.satellites, header.interval_ns), _Service(case.victims)
        time_ratios: list[float] = []
        first_ns = max(timing.onsets_ns[case.onset] - header.interval_ns, 0)
        span_ns = header.start_ns + first_ns, header.start_ns + case.end_ns
        for reference, rows in pieces(
            stretch.messages,
            simulator.truth,
            header.satellites,
            span_ns,
            antennas_of(header),
            0,
            integrity.step_ns,
        ):
            integrity.add(errors := reference.received(rows))
            time_ratios += _time_ratios(errors, stretch.time_sigmas_m)
            service.add(errors.between(header.start_ns + judged_ns, span_ns[1]))

        start_ns = header.start_ns + case.start_ns
        satellites = set(header.satellites).intersection(case.victims) or set(header.satellites)
        losses_ns = [
            time_ns for time_ns, name in integrity.losses if time_ns >= start_ns and name in satellites
        ]
        findings = [event for event in stretch.findings if event.time_ns >= start_ns]
        own = [event for event in findings if event.subject in (*case.victims, "") or not case.victims]
        return {
            **integrity.headline(),
            "misleading": integrity.misleading,
            "beyond_bound": integrity.beyond_bound,
            "healthy_messages": integrity.healthy_messages,
            "time_to_alert_s": integrity.longest_s,
            "worst_time_ratio": max(time_ratios, default=None),
            "alerts": stretch.alerts,
            "unhealthy_after_s": (losses_ns[0] - start_ns) / gst.SECOND if losses_ns else None,
            "found_after_s": (own[0].time_ns - start_ns) / gst.SECOND if own else None,
            "findings": len(findings),
            "found": "; ".join(dict.fromkeys(f"{event.fault} {event.subject}".strip() for event in findings)),
            **service.entries(),
        }


def _time_ratios(errors: OrbitErrors, sigmas_m: dict[int, float]) -> list[float]:
    """The offset of the constellation's time over the σ that was stated for it, at each round of messages."""
    offsets_m = zip(errors.times_ns.tolist(), np.abs(errors.time_offset_m).tolist(), strict=True)
    return [offset_m / sigmas_m[t] for t, offset_m in offsets_m if t in sigmas_m and math.isfinite(offset_m)]


class _Service:
    """How well the satellites that are not victims serve."""

    def __init__(self, victims: Iterable[str]) -> None:
        self._victims = list(victims)
        self._with_truth = self._usable = 0
        self._squares_m2 = 0.0
        self._sisas_m: list[float] = []

    def add(self, errors: OrbitErrors) -> None:
        others = ~np.isin(errors.satellites, self._victims)
        usable, messages = others & (errors.message >= 0), errors.by_message
        self._with_truth += int((others & errors.has_truth).sum())
        self._usable += int(usable.sum())
        self._squares_m2 += float((errors.sisre_m[usable] ** 2).sum())
        self._sisas_m += messages.sisa_m[others[messages.column]].tolist()

    def entries(self) -> dict[str, float | None]:
        return {
            "others_availability": self._usable / self._with_truth if self._with_truth else None,
            "others_sisre_m": math.sqrt(self._squares_m2 / self._usable) if self._usable else None,
            "others_median_sisa_m": float(np.median(self._sisas_m)) if self._sisas_m else None,
        }


def _estimate(simulator: Simulator, before: Stretch, end: int, keep_state: bool = False) -> Stretch:
    """Go on from `before`, up to the epoch before `end`."""
    header, router = simulator.header, copy.deepcopy(before.router)
    if header.network and not router:
        router = Router(header, simulator.outages)
    estimator, stretch = make_replica(header), Stretch(end, router=router, on_air=dict(before.on_air))
    if before.state:
        estimator.restore(before.state)
    held = list(before.on_air.values())
    for sequence in range(before.next_sequence, end):
        epoch = simulator.epoch(sequence)
        output = estimator.step(router.route(epoch) if router else epoch)
        stretch.findings += (event for event in output.events if event.kind == FINDING)
        for message in output.messages:
            held.append(message.ephemeris)
            stretch.on_air[message.ephemeris.satellite] = message.ephemeris
            stretch.alerts += message.status.alert
            if message.ephemeris.healthy and (sigma_m := message.status.sigma_time_m):
                stretch.time_sigmas_m[epoch.time_ns] = min(
                    sigma_m, stretch.time_sigmas_m.get(epoch.time_ns, math.inf)
                )
        if len(held) >= _HELD_MESSAGES or sequence == end - 1:
            stretch.messages.add(to_rows(held, stretch.messages.count))
            held = []
    stretch.state = estimator.snapshot() if keep_state else None
    return stretch
