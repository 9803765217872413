"""Where live lines come from: standard input, or a TCP server that may hang up and come back."""

import logging
import os
import select
import socket
from contextlib import suppress

from navcore.wire.address import Address
from navcore.wire.transport import Deadline, keep_alive, soonest

_RETRY_S, _CONNECT_WITHIN_S = 0.5, 2.0
_log = logging.getLogger(__name__)


class Inlet:
    """Standard input. A process that is forked from this one goes on in the same stream."""

    name, reconnect_s = "standard input", 0.0

    def __init__(self, descriptor: int) -> None:
        self.descriptor: int | None = descriptor
        self.over = False

    @property
    def stream(self) -> int | None:
        """A number that identifies this pipe or connection."""
        return None if self.descriptor is None else os.fstat(self.descriptor).st_ino % 2**63

    @property
    def timeout_s(self) -> float | None:
        return None

    def readable(self) -> bool:
        return self.descriptor is not None and bool(select.select([self.descriptor], [], [], 0)[0])

    def tend(self) -> None:
        """Call this when `timeout_s` has passed, or sooner."""

    def note_bytes(self, old: bool, new: bool) -> None:
        """Bytes have come. They may have held ranges that are `old`, and ranges that are `new`."""

    def lose(self, error: OSError | None) -> None:
        """The stream has ended, in order or with an `error`."""
        if error:
            _log.warning("%s cannot be read any more: %s", self.name, error.strerror)
        self.descriptor, self.over = None, True


class TcpInlet(Inlet):
    """A connection that breaks is tried again for ever.

    One that the server closes is tried again for `reconnect_s`, since a server that restarts closes it too.
    The input is over if nothing comes in that time, or if the server only repeats itself and closes again.
    """

    def __init__(self, address: Address, reconnect_s: float) -> None:
        self.name, self.descriptor, self.over = address.url(), None, False
        self._address, self.reconnect_s = address, reconnect_s
        self._connection: socket.socket | None = None
        self._retry, self._last_chance = Deadline(0), Deadline()
        self._told = False
        self._spoke = self._old = self._new = False  # on this connection

    @property
    def timeout_s(self) -> float | None:
        if self.over:
            return None
        retry_s = None if self._connection else self._retry.left_s
        return None if self._spoke else soonest(retry_s, self._last_chance.left_s)

    def tend(self) -> None:
        if not (self._connection or self.over) and self._retry.passed:
            self._connect()
        if self._last_chance.passed and not (self._spoke or self.readable()):
            self._hang_up()
            self.over = True

    def note_bytes(self, old: bool, new: bool) -> None:
        self._spoke, self._old, self._new = True, self._old or old, self._new or new
        if new:
            self._last_chance = Deadline()

    def lose(self, error: OSError | None) -> None:
        self._hang_up()
        if error:
            _log.warning("the connection to %s is lost (%s), and is tried again", self.name, error.strerror)
        elif self._old and not self._new:
            self.over = True
        elif self._last_chance.left_s is None:
            text = "%s has closed the connection: the input is over unless it is back within %g s"
            _log.warning(text, self.name, self.reconnect_s)
            self._last_chance = Deadline(self.reconnect_s)
        self._told, self._spoke, self._old, self._new = True, False, False, False

    def _connect(self) -> None:
        try:
            self._connection = socket.create_connection(self._address, _CONNECT_WITHIN_S)
        except (OSError, UnicodeError) as error:
            if not self._told:
                cause = getattr(error, "strerror", None) or error
                _log.warning("%s does not answer (%s), and is tried again", self.name, cause)
            self._told = True
        else:
            self._connection.settimeout(None)
            keep_alive(self._connection)
            self.descriptor = self._connection.fileno()
        self._retry = Deadline(_RETRY_S)

    def _hang_up(self) -> None:
        if self._connection:
            with self._connection, suppress(OSError):  # other processes may hold it too
                self._connection.shutdown(socket.SHUT_RDWR)
        self._connection = self.descriptor = None
