"""The onboard process: the thin loop that gives an estimator its epochs and sends its messages down.

A checkpoint is written only once the relay has recorded, and cross-checked, every report before it.
So going back to one loses no message, and cures a replica that has diverged since.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from estimator.methods.selection import warm_up
from estimator.onboard.checkpoint import SUFFIX, Checkpoint, read_checkpoint, write_checkpoint
from estimator.onboard.cost import Meter
from estimator.onboard.downlink import Downlink
from estimator.onboard.platform_id import platform_id
from estimator.onboard.rewinding import Replica, Rewinding, make_replica
from navcore.errors import RingnavError
from navcore.measurement.epoch import Epoch
from navcore.message.status import Event, Output
from navcore.wire import payloads
from navcore.wire.address import Address
from navcore.wire.envelope import Body
from navcore.wire.follower import Follower
from navcore.wire.keys import Security
from navcore.wire.payloads import Run
from navcore.wire.transport import Deadline, Sockets, check_exposure, soonest, wait

_CHECKPOINT_EVERY_S = 5.0  # of wall time, which bounds the work to be done again at any speed
_GREETING_S = 2.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class OnboardOptions:
    satellites: tuple[str, ...]  # that this process speaks for; the first gives it its name
    feed: Address
    relay: Address
    security: Security
    state: Path | None = None  # the folder of its checkpoint, and perhaps of its peers'
    probe: Callable[[int, Replica], None] | None = None  # sees the estimator before each epoch
    method: str | None = None  # that the user expects the feed to name


def run_onboard(options: OnboardOptions) -> None:
    """Returns when the relay has recorded the last report of the run."""
    check_exposure(options.relay, options.security)
    with Sockets(options.satellites[0], options.security) as sockets:
        follower = Follower(sockets, options.feed, options.satellites)
        _log.info("%s waits for the feed at %s", sockets.name, options.feed.url())
        while follower.run is None:
            follower.hear(wait(follower.sources, None))
        if options.method not in (None, named := follower.run.header.settings.method):
            raise RingnavError(
                f"the feed's run is for {named}: give --method {options.method} to the feed too"
            )
        warm_up(follower.run.header.settings)
        _Onboard(options, sockets, follower, follower.run).serve()


class _Onboard:
    def __init__(self, options: OnboardOptions, sockets: Sockets, follower: Follower, run: Run) -> None:
        self._options, self._sockets, self._follower, self._run = options, sockets, follower, run
        self._downlink = Downlink(sockets, options.relay, options.satellites, run.id)
        self._path = options.state and options.state / f"{sockets.name}{SUFFIX}"
        self._unconfirmed: Checkpoint | None = None
        self._next_checkpoint = Deadline(0)
        self._meter, self._next_cost = Meter(len(options.satellites)), Deadline(0)
        self._trusted_from = 0  # verdicts on earlier epochs were on a state that we have thrown away
        self._gone_back = False  # to our present checkpoint, because we had diverged

        greeting = Deadline(_GREETING_S)
        while not (self._downlink.greeted or greeting.passed):
            self._downlink.hear(wait(self._downlink.sources, greeting.left_s))
        self._estimator = self._recover()

    def serve(self) -> None:
        follower, downlink = self._follower, self._downlink
        while not (follower.finished and downlink.empty):
            ready = wait(follower.sources + downlink.sources, soonest(follower.timeout_s, downlink.timeout_s))
            follower.hear(ready)
            downlink.hear(ready)
            if downlink.diverged >= self._trusted_from:
                self._distrust_checkpoint()
                self._unconfirmed, self._estimator = None, self._recover()
            self._confirm_checkpoint()
            for epoch, body in follower.epochs():
                self._step(epoch, body.get("silent") or ())
            if self._run.open_ended and follower.finished:
                # The end was not known at the last epoch, so what belongs to it has a report of its own.
                events = self._estimator.last_events() if isinstance(self._estimator, Rewinding) else []
                downlink.submit(self._report(follower.next, Output([], events), (), last=True))
        follower.leave()

    def _step(self, epoch: Epoch, silent: Sequence[str]) -> None:
        if self._options.probe:
            self._options.probe(epoch.sequence, self._estimator)
        with self._meter.epoch():
            output = self._estimator.step(epoch)
        last = epoch.sequence == self._run.header.epoch_count - 1
        due = self._run.messages_due(epoch.sequence)
        if last or due or output.events or output.messages:  # a message that is not due is an alert
            self._downlink.submit(self._report(epoch.sequence, output, silent, last))
        if due and self._path and not (last or self._unconfirmed) and self._next_checkpoint.passed:
            state = self._estimator.snapshot()  # a user's method may have none to give
            self._unconfirmed = Checkpoint(self._run.id, epoch.sequence + 1, state) if state else None

    def _report(self, sequence: int, output: Output, silent: Sequence[str], last: bool) -> Body:
        """The `silent` satellites have not been ranged yet, and may take no part in the run at all."""
        report: Body = {
            "sequence": sequence,
            "messages": [
                {"ephemeris": payloads.ephemeris_body(m.ephemeris), "status": payloads.status_body(m.status)}
                for m in output.messages
                if m.ephemeris.satellite not in silent
            ],
            "events": [payloads.record_body(event) for event in output.events if event.subject not in silent],
            "dropped": dict(self._sockets.dropped),
        }
        if last or self._run.messages_due(sequence):
            report["replica"] = self._ballot(output)
            if last or self._next_cost.passed:  # so that a run which is stopped has it too
                report["replica"]["cost"] = self._meter.entries(self._estimator)
                self._next_cost = Deadline(_CHECKPOINT_EVERY_S)
        if last:
            biases = (bias for bias in self._estimator.biases() if math.isfinite(bias.value_m + bias.sigma_m))
            report["biases"] = [payloads.record_body(bias) for bias in biases]
        return report

    def _ballot(self, output: Output) -> Body:
        """Messages rest on what each satellite has heard, so over a data network a settled state is given."""
        ballot: Body = {"platform": platform_id()}
        if isinstance(self._estimator, Rewinding):
            ballot["digest"], ballot["basis"], positions = self._estimator.ballot()
        elif status := next((m.status for m in output.messages if not m.status.alert), None):
            ballot["digest"], positions = status.digest, status.constellation_m
        else:
            ballot["digest"], positions = self._estimator.digest(), ()
        positions_m = list(map(float, positions))
        return ballot | {"constellation_m": positions_m if math.isfinite(sum(positions_m)) else None}

    def _confirm_checkpoint(self) -> None:
        if self._path and self._unconfirmed and self._downlink.recorded >= self._unconfirmed.next_sequence:
            try:
                write_checkpoint(self._path, self._unconfirmed)
            except RingnavError as error:
                # Without a checkpoint a restart takes longer, which is no reason to stop the messages.
                _log.warning("%s", error)
            self._unconfirmed, self._next_checkpoint = None, Deadline(_CHECKPOINT_EVERY_S)
            self._gone_back = False

    def _distrust_checkpoint(self) -> None:
        """One that was written while no peer could vouch for us, as in a partition, may hold the fault."""
        if self._path and self._run.header.network and self._gone_back:
            self._path.unlink(missing_ok=True)
        self._gone_back = True

    def _recover(self) -> Replica:
        """From our checkpoint, else from a peer's, else from the first epoch that the feed has."""
        self._trusted_from = max(self._downlink.submitted, self._downlink.recorded)
        peers = sorted(set(self._path.parent.glob(f"*{SUFFIX}")) - {self._path}) if self._path else []
        peers = [] if self._run.header.network else peers  # they hold ranges that we have not heard
        for path in [self._path, *peers] if self._path and self._path.exists() else peers:
            if estimator := self._restored(path):
                whose = "its own" if path == self._path else f"{path.stem}'s"
                self._note("restored", f"goes on from {whose} checkpoint, at epoch {estimator.next_sequence}")
                break
        else:
            estimator = make_replica(self._run.header, self._options.satellites)
            if self._trusted_from:
                self._note("restored", "goes through the feed's epochs again from the first")
        self._follower.seek(estimator.next_sequence)
        return estimator

    def _restored(self, path: Path) -> Replica | None:
        try:
            checkpoint = read_checkpoint(path)
        except OSError:
            checkpoint = None
        if checkpoint is None:
            self._note("checkpoint-damaged", f"{path.name} is damaged")
            return None
        # From a peer that is ahead of our record, our messages in between would be lost.
        ahead = path != self._path and checkpoint.next_sequence > self._trusted_from
        if checkpoint.run != self._run.id or ahead:
            return None
        estimator = make_replica(self._run.header, self._options.satellites)
        try:
            estimator.restore(checkpoint.state)
        except RingnavError as error:
            self._note("checkpoint-damaged", f"{path.name}: {error}")
            return None
        return estimator

    def _note(self, kind: str, text: str) -> None:
        _log.info("%s %s", self._sockets.name, text)
        time_ns = self._run.time_ns(max(self._trusted_from - 1, 0))
        self._downlink.note(Event(time_ns, kind, self._sockets.name, text))
