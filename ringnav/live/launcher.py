"""One host's run: the feed, the estimators and the relay as processes, from start to a closed folder."""

import math
import shutil
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from estimator.methods.custom.loading import admissions, load
from estimator.methods.selection import warm_up
from estimator.onboard.loop import OnboardOptions, run_onboard
from estimator.onboard.platform_id import platform_id
from ground_relay.relay import RelayOptions, run_relay
from ground_relay.serving.caster import MOUNTPOINT
from navcore.errors import RingnavError
from navcore.measurement.header import RunHeader
from navcore.orbits.tabulated import TabulatedOrbits
from navcore.wire.address import Address
from navcore.wire.envelope import Body, check_own
from navcore.wire.keys import FEED, OPERATOR, RELAY, Security
from navcore.wire.transport import Deadline
from ringnav.live.network import Listeners, Network, listen_as_feed, urls
from ringnav.live.page_scores import run_scorer
from ringnav.live.process_faults import FaultInjector
from ringnav.live.progress import RunProgress
from ringnav.live.supervisor import Supervisor
from ringnav.results import run_folder
from ringnav.results.endpoints import write_endpoints
from ringnav.results.recording import Recording
from sim_feed.network.routing import Router, planned_outages
from sim_feed.plan.faults import ProcessFault
from sim_feed.plan.timeline import resolve
from sim_feed.publishing.journal import Journal
from sim_feed.publishing.live.source import LiveRanges
from sim_feed.publishing.publisher import FeedOptions, Source, run_feed
from sim_feed.publishing.recorded import Recorded
from sim_feed.truth.store import save_truth

CHECKPOINTS = "checkpoints"
_PROGRESS_EVERY_S = 0.1


@dataclass(frozen=True, slots=True)
class Setup:
    """What the command line says of the processes, whatever feeds them."""

    out: Path | None = None
    force: bool = False
    speed: float | None = None
    nodes: int | None = None
    network: Network = field(default_factory=Network)


@dataclass(frozen=True, slots=True)
class Programme:
    """What is played, and to whom."""

    source: Source
    about: Body
    truth: TabulatedOrbits | None = None
    faults: Sequence[ProcessFault] = ()
    inputs: Sequence[Path] = ()  # files that must not be overwritten
    switches: list[tuple[int, list[str]]] = field(default_factory=list)  # a recording's live outages
    lead_in: int = 0
    external: tuple[str, ...] = ()
    wait_s: float | None = None  # for the external devices


class Outcome(NamedTuple):
    folder: Path
    interrupted: bool
    restarts: dict[str, int]

    def recording(self) -> Recording:
        log = self.folder / run_folder.LOG
        if self.interrupted and not (log.exists() and log.stat().st_size):
            raise KeyboardInterrupt  # before the run began, so there is nothing to sum up
        return Recording.read(log, trusted=True)


def share_out(satellites: Sequence[str], nodes: int | None) -> list[tuple[str, ...]]:
    """Each process's satellites. The shares differ by one at most."""
    count = len(satellites) if nodes is None else nodes
    if nodes is not None and not 1 <= nodes <= len(satellites):
        raise RingnavError(f"--nodes must be 1 to {len(satellites)}, the number of satellites, not {nodes}")
    bounds = [math.ceil(k * len(satellites) / count) for k in range(count)]
    return [tuple(satellites[a:b]) for a, b in zip(bounds, [*bounds[1:], None], strict=False)]


def launch(programme: Programme, setup: Setup) -> Outcome:
    """Returns when the run is over or Ctrl-C has stopped it. No process is left either way."""
    source, network = programme.source, setup.network
    satellites = source.satellites if isinstance(source, LiveRanges) else source.header.satellites
    ours = [satellite for satellite in satellites if satellite not in programme.external]
    share_out(ours, setup.nodes)
    if network.security.folder:
        for name in (FEED, RELAY):
            network.security.key(name, secret=True)
    check_own("about", programme.about, "the scenario")
    for method in admissions() if isinstance(source, LiveRanges) else [source.header.settings.method]:
        load(method)  # so that one which cannot be is refused before an earlier run's results are removed
    router = None if isinstance(source, LiveRanges) else _router(programme)
    with ExitStack() as stack:
        listeners = listen_as_feed(network.feed, network.security) | network.listen_as_relay()
        for listener in listeners.values():
            stack.enter_context(listener)
        folder = run_folder.prepare(setup.out, setup.force, also=[CHECKPOINTS], inputs=programme.inputs)
        if not isinstance(source, LiveRanges):
            _warm_up(source.header)
            source.epoch(0)
        if programme.truth is not None:
            save_truth(folder / run_folder.TRUTH, programme.truth)
        stack.callback(_clear_up, folder)
        security = network.security.with_own([OPERATOR, *ours])
        return _Processes(programme, setup, listeners, security, folder).supervise(router)


def _router(programme: Programme) -> Router | None:
    """Each feed that is forked begins with a copy of it, which has routed nothing."""
    source = programme.source
    if not source.header.network or (isinstance(source, Recorded) and source.is_routed):
        return None
    # A first guess may hold satellites that take no part, and a plan need not name those.
    ranged = source.ranged if isinstance(source, Recorded) else () if isinstance(source, LiveRanges) else None
    return Router(source.header, planned_outages(programme.about), ranged)


def _warm_up(header: RunHeader) -> None:
    """Whatever is compiled or loaded here is so once, for all the children."""
    warm_up(header.settings)
    platform_id()
    header.initial[0].position(header.start_ns)


def _clear_up(folder: Path) -> None:
    if (log := folder / run_folder.LOG).exists() and not log.stat().st_size:
        log.unlink()  # of a run that never began
    (folder / run_folder.ENDPOINTS).unlink(missing_ok=True)
    shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)


class _Processes:
    def __init__(
        self, programme: Programme, setup: Setup, listeners: Listeners, security: Security, folder: Path
    ) -> None:
        self._programme, self._setup, self._listeners = programme, setup, listeners
        self._security, self._folder, self._state = security, folder, folder / CHECKPOINTS
        self._at = {name: Address.of(listener) for name, listener in listeners.items()}
        interval_ns = programme.source.header.interval_ns if programme.faults else 0
        self._injector = FaultInjector(programme.faults, interval_ns, self._at, security, self._state)
        self._supervisor = Supervisor()

    def supervise(self, router: Router | None) -> Outcome:
        supervisor, source = self._supervisor, self._programme.source
        journal = Journal(
            switches=self._programme.switches, cuts=source.cuts if isinstance(source, Recorded) else []
        )
        try:
            with supervisor:
                # Before the relay makes its log: a log without endpoints is that of a run that is over.
                self._write_endpoints()
                journal.save(self._state)
                # The relay is first, and so is stopped first, while all that it records is still well.
                self._start_relay()
                if isinstance(source, LiveRanges):
                    self._introduce(f"Taking ranges from {source.name}")
                    source.begin(self._state)
                    resolve(self._programme.external, source.header.satellites, "satellite")
                    _warm_up(source.header)
                    self._start_the_others(journal.run, _router(self._programme))
                else:
                    nodes = self._start_the_others(journal.run, router)
                    self._introduce(f"Running {nodes} estimator process{'es' * (nodes != 1)}")
                with RunProgress(source.header) as progress:
                    supervisor.watch(RELAY, progress.show, partial(self._on_restart, progress))
        except KeyboardInterrupt:
            return Outcome(self._folder, True, dict(supervisor.restarts))
        return Outcome(self._folder, False, dict(supervisor.restarts))

    def _write_endpoints(self) -> None:
        write_endpoints(self._folder, urls(self._listeners), self._supervisor.pids)

    def _on_restart(self, progress: RunProgress, name: str) -> None:
        self._write_endpoints()
        progress.say(f"{name} was killed, and is restarted")

    def _introduce(self, doing: str) -> None:
        at = urls(self._listeners)
        print(f"{doing} into {self._folder}")
        print(f"  live page  {at['web']}/\n  stream     {at['stream']}")
        print(f"  RTCM       {at['rtcm']}\n  NTRIP      {at['ntrip']}/{MOUNTPOINT}")
        if devices := ", ".join(self._programme.external):
            print(f"Waiting for {devices}: the feed is at {at['feed']}, the relay at {at['relay']}")
        sys.stdout.flush()

    def _start_relay(self) -> None:
        source, rest = self._programme.source, Deadline(0)
        last = None if isinstance(source, LiveRanges) else source.header.epoch_count - 1

        def in_relay(sequence: int) -> None:
            nonlocal rest
            self._injector.in_relay(sequence)
            if rest.passed or sequence == last:
                self._supervisor.tell(sequence)
                rest = Deadline(_PROGRESS_EVERY_S)

        relay = RelayOptions(
            self._folder / run_folder.LOG,
            self._folder / run_folder.EPHEMERIS,
            self._at[FEED],
            self._security,
            self._listeners,
            self._setup.network.ntrip_password,
            self._programme.about,
            in_relay,
            supervised=True,
        )
        self._supervisor.start(RELAY, partial(run_relay, relay), signal.SIGINT)

    def _start_the_others(self, run_id: str, router: Router | None) -> int:
        """Returns the count of estimator processes."""
        programme, at, security, supervisor = self._programme, self._at, self._security, self._supervisor
        header = programme.source.header
        shares = share_out([s for s in header.satellites if s not in programme.external], self._setup.nodes)
        feed = FeedOptions(
            self._listeners["feed"],
            self._listeners["epochs"],
            security,
            self._state,
            self._setup.speed,
            programme.wait_s,
            programme.external,
            programme.lead_in,
            self._injector.in_feed,
            supervised=True,
            router=router,
        )
        supervisor.start(FEED, partial(run_feed, programme.source, feed))
        if programme.truth is not None:
            scorer = partial(run_scorer, run_id, header, programme.truth, at["stream"], at[RELAY], security)
            supervisor.start("scorer", scorer)
        for share in shares:
            probe = partial(self._injector.in_estimator, share)
            onboard = OnboardOptions(share, at[FEED], at[RELAY], security, self._state, probe)
            supervisor.start(share[0], partial(run_onboard, onboard))
        self._write_endpoints()
        return len(shares)
