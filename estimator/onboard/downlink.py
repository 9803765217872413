"""The line to the relay. A report is kept, and sent again, until the relay has it on record."""

from collections import deque
from collections.abc import Sequence

import zmq

from navcore.message.status import Event
from navcore.wire import payloads
from navcore.wire.address import Address
from navcore.wire.envelope import Body, check_own
from navcore.wire.keys import RELAY
from navcore.wire.transport import Deadline, Line, Sockets, send

_IN_FLIGHT = 128  # well below the high-water mark, at which ZeroMQ would drop
_NOTES_KEPT = 8
_RESEND_S = 15.0  # longer than the relay holds a report to compare it with others


class Downlink:
    def __init__(self, sockets: Sockets, relay: Address, satellites: Sequence[str], run_id: str) -> None:
        self._sockets, self._run_id = sockets, run_id
        self._hello: Body = {"node": sockets.name, "satellites": list(satellites), "notes": []}
        self._line = Line(sockets, zmq.DEALER, relay, RELAY)
        self._outbox: deque[Body] = deque()
        self._sent = 0  # how many at the front of the outbox
        self._resend = Deadline()
        self.sources = [self._line.socket, self._line.monitor]
        self.greeted = False
        self.recorded = 0  # the relay has every report before this epoch
        self.submitted = 0  # and we have made every report before this one
        self.diverged = -1  # the last epoch at which the relay withheld our messages

    @property
    def empty(self) -> bool:
        return not self._outbox

    @property
    def timeout_s(self) -> float | None:
        return self._resend.left_s

    def note(self, event: Event) -> None:
        """Notes go with every greeting from now on. The relay records each once."""
        self._hello["notes"] = [*self._hello["notes"][1 - _NOTES_KEPT :], payloads.record_body(event)]
        send(self._line.socket, "hello", self._hello)

    def submit(self, report: Body) -> None:
        """Epochs that are done again after a restart give reports that the relay has. They are left out."""
        if report["sequence"] >= max(self.submitted, self.recorded):
            self._outbox.append(report | {"run": self._run_id, "node": self._sockets.name})
            self.submitted = report["sequence"] + 1
            self._send()

    def hear(self, ready: set[zmq.Socket]) -> None:
        if self._resend.passed and self._outbox:  # the relay drops a report that is unfit, and will again
            report = self._outbox[0]
            check_own("report", report, f"{report['node']}'s report of epoch {report['sequence']}")
        if (self._line.monitor in ready and self._line.reconnected()) or self._resend.passed:
            self._sent, self._resend = 0, Deadline()
            send(self._line.socket, "hello", self._hello)
        if self._line.socket in ready:
            for _, receipt in self._sockets.receive(self._line.socket, ("receipt",)):
                if receipt["run"] == self._run_id:
                    self._take(receipt)
        self._send()

    def _take(self, receipt: Body) -> None:
        self.greeted, self.recorded = True, receipt["next"]
        if receipt["diverged"] is not None:
            self.diverged = receipt["diverged"]
        while self._outbox and self._outbox[0]["sequence"] < self.recorded:
            self._outbox.popleft()
            self._sent = max(0, self._sent - 1)
        self._resend = Deadline(_RESEND_S if self._sent else None)

    def _send(self) -> None:
        while self._line.connected and self._sent < min(len(self._outbox), _IN_FLIGHT):
            # With `previous` the relay can tell that a report before this one was lost.
            previous = self._outbox[self._sent - 1]["sequence"] if self._sent else None
            send(self._line.socket, "report", self._outbox[self._sent] | {"previous": previous})
            if not self._sent:
                self._resend = Deadline(_RESEND_S)
            self._sent += 1
