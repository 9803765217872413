"""RTCM for other people's receivers: over plain TCP, and as an NTRIP 1 and 2 caster."""

import asyncio
import base64
import functools
import hmac
import ipaddress
import socket
import time
from contextlib import suppress
from email.utils import formatdate
from typing import cast

from ground_relay.collecting.state import RelayState
from navcore import __version__, gst
from navcore.errors import RingnavError
from navcore.formats.messages.rtcm import encode_1045, encode_1046
from navcore.measurement.header import Settings
from navcore.message.ephemeris import Ephemeris
from navcore.message.packing import has_svid
from navcore.message.withdrawal import withdrawal

MOUNTPOINT = "RINGNAV"
MAX_CLIENTS = 256
MAX_BACKLOG_BYTES = 256 << 10  # a client that is this far behind is dropped
MAX_REQUEST_BYTES = 8192
REQUEST_TIMEOUT_S = 10.0
# The current set is sent at once and then again after each of these waits, the last one for ever.
# RTKLIB and pygnssutils hang up after 10 s of silence, and pygnssutils discards its first two reads.
REPEAT_WAITS_S = (0.25, 0.5, 1.0, 2.0, 5.0)
OVERDUE_NS = 10 * gst.MINUTE  # a message is stale when the next one is later than this
LAG_S = 5.0  # by the clock: at high speed, a process that is connected may be this much behind
# For the source table: the messages with their periods, the bits a second of 24 satellites, and a remark.
_ORBITS_ALONE = "1045(5)", 2700, "Orbits without clocks"
_WHOLE = "1045(5),1046(5)", 5300, "Orbits and clocks"


def _sent_ns(ephemeris: Ephemeris) -> int:
    return ephemeris.transmit_ns or ephemeris.toe_ns


@functools.lru_cache(128)
def _frames(ephemeris: Ephemeris, whole: bool) -> bytes:
    """Frames are encoded only for a client, since a long run at `--speed max` usually has none."""
    # I/NAV goes first: of two records with one IODnav and one time, RTKLIB keeps the first alone.
    frames = b""
    for encode in (encode_1046, encode_1045) if whole else (encode_1045,):
        with suppress(RingnavError):  # the group delays can push a device's af0 out of its field
            frames += encode(ephemeris)
    return frames


class Caster:
    """Start it, `publish` each message and `close` it, all on one event loop. No client can block it."""

    def __init__(self, state: RelayState | None = None) -> None:
        """`state` tells what kind of run it is, and how far it has come."""
        self._state = state or RelayState()
        self._newest_ns = 0
        self._held: dict[str, tuple[Ephemeris, float]] = {}  # those in service, and when each was heard
        self._newest: dict[str, Ephemeris] = {}  # of each satellite, in service or not
        self.clients: set[_Client] = set()
        self.password: str | None = None
        self._servers: list[asyncio.Server] = []

    async def start(
        self,
        rtcm_socket: socket.socket | None,
        ntrip_socket: socket.socket | None,
        password: str | None = None,
    ) -> None:
        """Serve on sockets that are already bound. NTRIP takes `password` with any user name."""
        if ntrip_socket and not password:
            host = ntrip_socket.getsockname()[0]
            if not ipaddress.ip_address(host).is_loopback:
                raise RingnavError(f"NTRIP on {host} reaches beyond this machine, so it needs a password")
        self.password = password or None
        loop = asyncio.get_running_loop()
        if rtcm_socket:
            self._servers.append(await loop.create_server(lambda: _Client(self), sock=rtcm_socket))
        if ntrip_socket:
            self._servers.append(await loop.create_server(lambda: _NtripClient(self), sock=ntrip_socket))

    def publish(self, ephemeris: Ephemeris, heard_unix_ns: int | None = None) -> None:
        """Send a message to every client. RTCM cannot name a satellite past E63, so those are passed over.

        It was heard just now, unless it comes from the log after a restart.
        Its values must fit their fields.
        """
        satellite, sent_ns = ephemeris.satellite, _sent_ns(ephemeris)
        withdrawn = satellite in self._newest and satellite not in self._held
        # An estimator that comes back sends all that it missed first.
        if not has_svid(satellite) or (withdrawn and self._newest_ns - sent_ns > self._life_ns):
            return
        waited_s = max(time.time_ns() - heard_unix_ns, 0) / gst.SECOND if heard_unix_ns else 0
        self._held[satellite] = ephemeris, time.monotonic() - waited_s
        if sent_ns > self._newest_ns or self._is_stale(*self._held[satellite]):
            self._newest_ns = max(self._newest_ns, sent_ns)
            self._withdraw_stale()
        if satellite in self._held:
            self._send(ephemeris)

    def current(self) -> bytes:
        """The newest frames of each satellite. None of them is a stale message."""
        self._withdraw_stale()
        return b"".join(_frames(e, self.whole_messages) for e in self._newest.values())

    @property
    def whole_messages(self) -> bool:
        return bool(self._state.run and self._state.run.header.settings.whole_messages)

    @property
    def _life_ns(self) -> int:
        settings = self._state.run.header.settings if self._state.run else Settings()
        return settings.message_interval_s * gst.SECOND + OVERDUE_NS

    def _is_stale(self, ephemeris: Ephemeris, heard_s: float) -> bool:
        """If the feed is down and the run's time stands still, a message is aged by the wall clock."""
        state, silent_s = self._state, time.monotonic() - heard_s
        speed = (state.run and state.run.speed) or 1.0
        age_ns = max(max(state.time_ns, self._newest_ns) - _sent_ns(ephemeris), silent_s * speed * gst.SECOND)
        return age_ns > self._life_ns and (silent_s > LAG_S or not state.alive(ephemeris.satellite))

    def _withdraw_stale(self) -> None:
        for satellite in [satellite for satellite, held in self._held.items() if self._is_stale(*held)]:
            self._send(withdrawal(self._held.pop(satellite)[0]))

    def _send(self, ephemeris: Ephemeris) -> None:
        self._newest[ephemeris.satellite] = ephemeris
        for client in list(self.clients):
            if frames := _frames(ephemeris, self.whole_messages):
                client.send(frames)

    async def close(self) -> None:
        """Stop listening, give the clients up to a second to take what is left, and hang up."""
        for server in self._servers:
            server.close()
        if clients := list(self.clients):
            for client in clients:
                client.finish()
            await asyncio.wait([client.gone for client in clients], timeout=1)
            for client in clients:
                client.transport.abort()


class _Client(asyncio.Protocol):
    """A client of the plain stream. Whatever it sends is discarded."""

    def __init__(self, caster: Caster) -> None:
        self.caster = caster
        self.loop = asyncio.get_running_loop()
        self.gone = self.loop.create_future()
        self.streaming = self.chunked = False
        self.timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if len(self.caster.clients) >= MAX_CLIENTS:
            self.transport.abort()
        else:
            self.caster.clients.add(self)
            self.begin()

    def begin(self) -> None:
        self.stream()

    def stream(self, repeats: int = 0) -> None:
        frames, self.streaming = self.caster.current(), True
        if frames:
            self.send(frames)
        wait_s = REPEAT_WAITS_S[min(repeats, len(REPEAT_WAITS_S) - 1)]
        self.timer = self.loop.call_later(wait_s, self.stream, repeats + 1)

    def send(self, frames: bytes) -> None:
        if not self.streaming or self.transport.is_closing():
            return
        if self.transport.get_write_buffer_size() > MAX_BACKLOG_BYTES:
            self.transport.abort()
        else:
            self.transport.write(b"%x\r\n%b\r\n" % (len(frames), frames) if self.chunked else frames)

    def finish(self) -> None:
        if self.chunked:
            self.send(b"")  # an empty chunk ends the body
        self.transport.close()

    def eof_received(self) -> bool:
        # A client with nothing to say may close its half, as netcat does, and still listen.
        return self.streaming

    def connection_lost(self, error: Exception | None) -> None:
        if self.timer:
            self.timer.cancel()
        self.caster.clients.discard(self)
        self.gone.set_result(None)


class _NtripClient(_Client):
    """An NTRIP client, which sends a request first. Version 2 is HTTP, but version 1's replies are not."""

    def begin(self) -> None:
        self.request = b""
        self.timer = self.loop.call_later(REQUEST_TIMEOUT_S, self.transport.abort)

    def data_received(self, data: bytes) -> None:
        if self.streaming:
            return  # a rover's position, which changes nothing here
        self.request += data
        head, blank_line, _ = self.request.replace(b"\r", b"").partition(b"\n\n")
        if len(head if blank_line else self.request) > MAX_REQUEST_BYTES:
            self._refuse("HTTP/1.0 431 Request Header Fields Too Large")
        elif blank_line:
            self._answer(*head.decode("latin-1").split("\n"))

    def _answer(self, request_line: str, *header_lines: str) -> None:
        headers = {n.strip().lower(): v.strip() for n, _, v in (line.partition(":") for line in header_lines)}
        version_2 = "ntrip/2" in headers.get("ntrip-version", "").lower()
        # A browser or curl gets plain HTTP too.
        http = version_2 or (
            request_line.endswith("1.1") and "ntrip" not in headers.get("user-agent", "").lower()
        )
        protocol = "HTTP/1.1" if http else "HTTP/1.0"
        method, target, *_ = [*request_line.split(), "", ""]
        mountpoint = target.partition("?")[0].rpartition("/")[2].upper()
        if method != "GET":
            self._refuse(f"{protocol} 405 Method Not Allowed", "Allow: GET")
        elif mountpoint != MOUNTPOINT and mountpoint and http:
            self._refuse("HTTP/1.1 404 Not Found")
        elif mountpoint != MOUNTPOINT:
            table = self._source_table()
            kind = "gnss/sourcetable" if version_2 else "text/plain"
            status = "HTTP/1.1 200 OK" if http else "SOURCETABLE 200 OK"
            self._reply(status, f"Content-Type: {kind}", f"Content-Length: {len(table)}", body=table)
            self.transport.close()
        elif not self._is_authorised(headers.get("authorization", "")):
            self._refuse(f"{protocol} 401 Unauthorized", f'WWW-Authenticate: Basic realm="/{MOUNTPOINT}"')
        else:
            self._accept(http)

    def _accept(self, http: bool) -> None:
        if http:
            self._reply(
                "HTTP/1.1 200 OK",
                "Content-Type: gnss/data",
                "Transfer-Encoding: chunked",
                "Cache-Control: no-store",
            )
        else:
            self.transport.write(b"ICY 200 OK\r\n\r\n")
        if self.timer:
            self.timer.cancel()
        self.chunked = http
        self.stream()

    def _is_authorised(self, authorization: str) -> bool:
        if self.caster.password is None:
            return True
        scheme, _, token = authorization.partition(" ")
        try:
            password = base64.b64decode(token).partition(b":")[2]
        except ValueError:
            return False
        return scheme.lower() == "basic" and hmac.compare_digest(password, self.caster.password.encode())

    def _source_table(self) -> bytes:
        authentication = "B" if self.caster.password else "N"
        messages, bit_rate, content = _WHOLE if self.caster.whole_messages else _ORBITS_ALONE
        return (
            f"STR;{MOUNTPOINT};ringnav;RTCM 3.3;{messages};0;GAL;ringnav;XXX;0.00;0.00;0;1;"
            f"ringnav {__version__};none;{authentication};N;{bit_rate};{content}\r\n"
            "ENDSOURCETABLE\r\n"
        ).encode()

    def _reply(self, status: str, *headers: str, body: bytes = b"") -> None:
        version = ["Ntrip-Version: Ntrip/2.0"] if status.startswith("HTTP/1.1") else []
        common = (
            f"Server: NTRIP ringnav/{__version__}",
            f"Date: {formatdate(usegmt=True)}",
            "Connection: close",
        )
        self.transport.write("\r\n".join([status, *version, *common, *headers, "", ""]).encode() + body)

    def _refuse(self, status: str, *headers: str) -> None:
        self._reply(status, *headers, "Content-Length: 0")
        self.transport.close()
