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

from estimator.methods.selection import warm_up
from estimator.onboard.loop import OnboardOptions, run_onboard
from estimator.onboard.platform_id import platform_id
from ground_relay.relay import RelayOptions, run_relay
from ground_relay.serving.caster import MOUNTPOINT
from navcore.errors import RingnavError
from navcore.orbits.tabulated import TabulatedOrbits
from navcore.wire.address import Address
from navcore.wire.envelope import Body, check_own
from navcore.wire.keys import FEED, OPERATOR, RELAY
from navcore.wire.transport import Deadline
from ringnav.live.network import Listeners, Network, listen_as_feed, urls
from ringnav.live.page_scores import run_scorer
from ringnav.live.process_faults import FaultInjector
from ringnav.live.progress import RunProgress
from ringnav.live.supervisor import Supervisor
from ringnav.results import run_folder
from ringnav.results.endpoints import write_endpoints
from ringnav.results.recording import Recording
from sim_feed.plan.faults import ProcessFault
from sim_feed.publishing.journal import Journal
from sim_feed.publishing.publisher import FeedOptions, Source, run_feed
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
        return Recording.read(log)


def share_out(satellites: Sequence[str], nodes: int | None) -> list[tuple[str, ...]]:
    """Each process's satellites. The shares differ by one at most."""
    count = len(satellites) if nodes is None else nodes
    if nodes is not None and not 1 <= nodes <= len(satellites):
        raise RingnavError(f"--nodes must be 1 to {len(satellites)}, the number of satellites, not {nodes}")
    bounds = [math.ceil(k * len(satellites) / count) for k in range(count)]
    return [tuple(satellites[a:b]) for a, b in zip(bounds, [*bounds[1:], None], strict=False)]


def launch(programme: Programme, setup: Setup) -> Outcome:
    """Returns when the run is over or Ctrl-C has stopped it. No process is left either way."""
    header, network = programme.source.header, setup.network
    shares = share_out([s for s in header.satellites if s not in programme.external], setup.nodes)
    if network.security.folder:
        for name in (FEED, RELAY):
            network.security.key(name, secret=True)
    check_own("about", programme.about, "the scenario")
    with ExitStack() as stack:
        listeners = listen_as_feed(network.feed, network.security) | network.listen_as_relay()
        for listener in listeners.values():
            stack.enter_context(listener)
        folder = run_folder.prepare(setup.out, setup.force, also=[CHECKPOINTS], inputs=programme.inputs)
        # Whatever is compiled or loaded here is so once, for all the children.
        warm_up(header.settings)
        platform_id()
        header.initial[0].position(header.start_ns)
        programme.source.epoch(0)
        if programme.truth is not None:
            save_truth(folder / run_folder.TRUTH, programme.truth)
        stack.callback(shutil.rmtree, folder / CHECKPOINTS, ignore_errors=True)
        stack.callback((folder / run_folder.ENDPOINTS).unlink, missing_ok=True)
        return _supervise(programme, setup, shares, listeners, folder)


def _supervise(
    programme: Programme, setup: Setup, shares: list[tuple[str, ...]], listeners: Listeners, folder: Path
) -> Outcome:
    addresses, progress = urls(listeners), RunProgress(programme.source.header)
    supervisor = Supervisor()

    def on_restart(name: str) -> None:
        write_endpoints(folder, addresses, supervisor.pids)
        progress.say(f"{name} was killed, and is restarted")

    try:
        with supervisor:
            # Before the relay makes its log: a log without endpoints is that of a run that is over.
            write_endpoints(folder, addresses, {})
            _start(supervisor, programme, setup, shares, listeners, folder)
            write_endpoints(folder, addresses, supervisor.pids)
            _introduce(programme, len(shares), addresses, folder)
            with progress:
                supervisor.watch(RELAY, progress.show, on_restart)
    except KeyboardInterrupt:
        return Outcome(folder, True, dict(supervisor.restarts))
    return Outcome(folder, False, dict(supervisor.restarts))


def _introduce(programme: Programme, nodes: int, addresses: dict[str, str], folder: Path) -> None:
    print(f"Running {nodes} estimator process{'es' * (nodes != 1)} into {folder}")
    print(f"  live page  {addresses['web']}/\n  stream     {addresses['stream']}")
    print(f"  RTCM       {addresses['rtcm']}\n  NTRIP      {addresses['ntrip']}/{MOUNTPOINT}")
    if programme.external:
        devices = ", ".join(programme.external)
        print(f"Waiting for {devices}: the feed is at {addresses['feed']}, the relay at {addresses['relay']}")
    sys.stdout.flush()


def _start(
    supervisor: Supervisor,
    programme: Programme,
    setup: Setup,
    shares: list[tuple[str, ...]],
    listeners: Listeners,
    folder: Path,
) -> None:
    header, state = programme.source.header, folder / CHECKPOINTS
    at = {name: Address.of(listener) for name, listener in listeners.items()}
    security = setup.network.security.with_own([OPERATOR, *(share[0] for share in shares)])
    injector = FaultInjector(programme.faults, header, at, security, state)
    journal = Journal(switches=programme.switches)
    journal.save(state)
    rest = Deadline(0)

    def in_relay(sequence: int) -> None:
        nonlocal rest
        injector.in_relay(sequence)
        if rest.passed or sequence == header.epoch_count - 1:
            supervisor.tell(sequence)
            rest = Deadline(_PROGRESS_EVERY_S)

    files, password = (folder / run_folder.LOG, folder / run_folder.EPHEMERIS), setup.network.ntrip_password
    relay = RelayOptions(
        *files, at[FEED], security, listeners, password, programme.about, in_relay, supervised=True
    )
    # The relay is first, and so is stopped first, while all that it records is still well.
    supervisor.start(RELAY, partial(run_relay, relay), signal.SIGINT)
    feed = FeedOptions(
        listeners["feed"],
        listeners["epochs"],
        security,
        state,
        setup.speed,
        programme.wait_s,
        programme.external,
        programme.lead_in,
        injector.in_feed,
        supervised=True,
    )
    supervisor.start(FEED, partial(run_feed, programme.source, feed))
    if programme.truth is not None:
        scorer = partial(run_scorer, journal.run, header, programme.truth, at["stream"], at[RELAY], security)
        supervisor.start("scorer", scorer)
    for share in shares:
        onboard = OnboardOptions(
            share, at[FEED], at[RELAY], security, state, probe=partial(injector.in_estimator, share)
        )
        supervisor.start(share[0], partial(run_onboard, onboard))
