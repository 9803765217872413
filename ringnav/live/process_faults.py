"""A scenario's faults of processes. Each strikes once, at its epoch, from within the process concerned."""

import math
import multiprocessing
import os
import signal
import socket
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import zmq

from estimator.onboard.checkpoint import SUFFIX
from estimator.onboard.rewinding import Replica
from navcore.wire import envelope
from navcore.wire.address import Address
from navcore.wire.envelope import Body
from navcore.wire.keys import FEED, OPERATOR, RELAY, Security
from navcore.wire.transport import Sockets
from sim_feed.plan.faults import BadMessages, Diverge, Kill, ProcessFault, StalledSubscriber

_MOST_OVERSIZED = 3  # each is megabytes to every follower


class FaultInjector:
    """Made before the fork. What has struck is kept in shared memory, so a restarted process knows."""

    def __init__(
        self,
        faults: Sequence[ProcessFault],
        interval_ns: int,
        addresses: dict[str, Address],
        security: Security,
        checkpoints: Path,
    ) -> None:
        self._interval_ns, self._addresses = interval_ns, addresses
        self._security, self._checkpoints = security, checkpoints
        self._struck = multiprocessing.RawArray("b", len(faults) or 1)
        self._faults: dict[int, list[tuple[int, ProcessFault]]] = {}
        for number, fault in enumerate(faults):
            self._faults.setdefault(self._sequence(fault.start_ns), []).append((number, fault))
        self._recent: deque[Body] = deque(maxlen=2)
        self._stalls: list[tuple[float, ExitStack]] = []

    def _sequence(self, offset_ns: int) -> int:
        return -(-offset_ns // self._interval_ns)

    def _due(self, sequence: int, names: Sequence[str]) -> Iterator[ProcessFault]:
        for number, fault in self._faults.get(sequence, ()):
            target = getattr(fault, "process", None) or getattr(fault, "satellite", FEED)
            if target in names and not self._struck[number]:
                self._struck[number] = 1
                yield fault

    def in_estimator(self, satellites: Sequence[str], sequence: int, estimator: Replica) -> None:
        for fault in self._due(sequence, satellites):
            if isinstance(fault, Diverge):
                estimator.perturb(fault.satellite, fault.size_m)
            elif isinstance(fault, Kill):
                if fault.damage_checkpoint:
                    _flip_a_bit(self._checkpoints / f"{satellites[0]}{SUFFIX}")
                os.kill(os.getpid(), signal.SIGKILL)

    def in_relay(self, sequence: int) -> None:
        for _ in self._due(sequence, [RELAY]):
            os.kill(os.getpid(), signal.SIGKILL)

    def in_feed(self, epoch: Body, stream: zmq.Socket) -> None:
        sequence = epoch["sequence"]
        for fault in self._due(sequence, [FEED]):
            if isinstance(fault, Kill):
                os.kill(os.getpid(), signal.SIGKILL)
            elif isinstance(fault, BadMessages):
                self._send_bad_messages(epoch, stream, fault.count)
            elif isinstance(fault, StalledSubscriber):
                end = math.inf if fault.length_ns is None else sequence + self._sequence(fault.length_ns)
                self._stalls.append((end, self._stall()))
        for end, stall in self._stalls:
            if sequence >= end:
                stall.close()
        self._recent.append(epoch)

    def _send_bad_messages(self, epoch: Body, stream: zmq.Socket, count: int) -> None:
        """Every sort to every follower, and those that need no history to the feed and the relay too."""
        repeated = [envelope.pack("epoch", body) for body in self._recent]
        not_a_number = envelope.pack("epoch", epoch | {"range_m": [math.nan] * len(epoch["range_m"])})
        no_such_end = envelope.pack("epoch", epoch | {"receiver": [10**6] * len(epoch["receiver"])})
        spoilt = [not_a_number, no_such_end] if epoch["range_m"] else []
        _send_all(stream, "epoch", [*repeated, *spoilt], count)
        score = {"run": epoch["run"], "time_ns": epoch["time_ns"], "sisre_orb_m": math.inf}
        with Sockets(OPERATOR, self._security) as sockets:
            for server, topic, own in ((FEED, "ack", []), (RELAY, "report", [envelope.pack("score", score)])):
                client = sockets.client(zmq.DEALER, self._addresses[server], server, linger=5000, sndhwm=0)
                client.connect(self._addresses[server].url())
                _send_all(client, topic, own, count)

    def _stall(self) -> ExitStack:
        """Clients of the epochs, the ephemeris stream and RTCM that never read."""
        stack = ExitStack()
        sockets = stack.enter_context(Sockets(OPERATOR, self._security))
        for name, server in (("epochs", FEED), ("stream", RELAY)):
            client = sockets.client(zmq.SUB, self._addresses[name], server, rcvhwm=1, rcvbuf=2048)
            client.subscribe("")
            client.connect(self._addresses[name].url())
        with suppress(OSError):
            stack.enter_context(socket.create_connection(self._addresses["rtcm"], timeout=5))
        return stack


def _send_all(target: zmq.Socket, topic: str, own: list[list[bytes]], count: int) -> None:
    name, good = envelope.pack(topic, {})
    malformed = [[name, good[:-1]], [name, good], [name], [name, good, good]]
    for frames in [*own, *malformed, envelope.pack(topic, {"version": envelope.VERSION + 1})] * count:
        target.send_multipart(frames)
    for _ in range(min(count, _MOST_OVERSIZED)):
        target.send_multipart([name, bytes(envelope.MOST_BYTES)])


def _flip_a_bit(path: Path) -> None:
    content = bytearray(path.read_bytes() if path.exists() else b"\0")
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
