import asyncio
import base64
import http.client
import io
import shutil
import socket
import threading
from dataclasses import replace
from types import SimpleNamespace

import pytest
from pyrtcm import RTCMReader

from ground_relay.collecting.state import Node, RelayState
from ground_relay.serving import caster as caster_module
from ground_relay.serving.caster import Caster
from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.messages.rtcm import encode_1045, encode_1046
from tests import ntrip_clients, wired
from tests.broadcasts import NOON, broadcast

PASSWORD = "secret"
MESSAGES = [broadcast(f"E{number:02d}") for number in range(1, 25)]
FRAMES = {message.satellite: encode_1045(message) for message in MESSAGES}
CURRENT_SET = b"".join(FRAMES.values())


@pytest.fixture
def served():
    """A caster on its own thread, which holds 24 satellites. `call` runs a function on that thread."""
    loop, caster = asyncio.new_event_loop(), Caster()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    def wait(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(60)

    async def call(function):
        return function()

    rtcm, ntrip = (socket.create_server(("127.0.0.1", 0)) for _ in range(2))
    wait(caster.start(rtcm, ntrip, PASSWORD))
    wait(call(lambda: [caster.publish(m) for m in (broadcast("E01", iodnav=6), *MESSAGES, broadcast("EA0"))]))
    yield SimpleNamespace(
        caster=caster, rtcm=rtcm.getsockname()[1], ntrip=ntrip.getsockname()[1], call=lambda f: wait(call(f))
    )
    wait(caster.close())
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@pytest.fixture
def no_repeats(monkeypatch):
    monkeypatch.setattr(caster_module, "REPEAT_WAITS_S", (3600,))


def connect(port, request=b""):
    connection = socket.create_connection(("127.0.0.1", port), timeout=60)
    connection.sendall(request)
    return connection


def request(path, password=PASSWORD, version_2=False, method="GET"):
    token = base64.b64encode(f"anybody:{password}".encode()).decode()
    version = "1.1\r\nNtrip-Version: Ntrip/2.0" if version_2 else "1.0"
    headers = f"User-Agent: NTRIP x\r\nAuthorization: Basic {token}\r\n"
    return f"{method} {path} HTTP/{version}\r\n{headers}\r\n".encode()


def test_a_new_client_gets_the_current_set_at_once_and_then_each_message(served, no_repeats):
    with connect(served.rtcm) as connection, connection.makefile("rb") as stream:
        connection.shutdown(socket.SHUT_WR)
        assert stream.read(len(CURRENT_SET)) == CURRENT_SET
        served.call(lambda: served.caster.publish(broadcast(iodnav=8)))
        assert stream.read(68) == encode_1045(broadcast(iodnav=8))


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_pygnssutils_finds_the_mountpoint_and_hears_every_satellite(served, version):
    (row,) = ntrip_clients.source_table_with_pygnssutils(served.ntrip, version)
    assert (row[0], row[3][:4], row[14], len(row)) == ("RINGNAV", "1045", "B", 18)
    assert ntrip_clients.hear_with_pygnssutils(served.ntrip, 24, version, PASSWORD) == FRAMES


@pytest.mark.skipif(not shutil.which("str2str"), reason="RTKLIB's str2str is not installed")
@pytest.mark.parametrize("url", ["ntrip://me:secret@127.0.0.1:{ntrip}/RINGNAV", "tcpcli://127.0.0.1:{rtcm}"])
def test_str2str_hears_every_satellite(served, url):
    assert ntrip_clients.hear_with_str2str(url.format(**vars(served)), 24) == FRAMES


def test_version_2_is_http_to_its_last_chunk(served, no_repeats):
    with connect(served.ntrip, request("/RINGNAV", version_2=True)) as connection:
        response = http.client.HTTPResponse(connection)
        response.begin()
        assert (response.status, response.headers["Content-Type"]) == (200, "gnss/data")
        served.call(lambda: asyncio.ensure_future(served.caster.close()))
        assert response.read() == CURRENT_SET


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (request("/RINGNAV", "wrong"), b"HTTP/1.0 401"),
        (request("/RINGNAV", "", version_2=True), b"HTTP/1.1 401"),
        (b"GET /RINGNAV HTTP/1.0\nAuthorization: Basic \xff\n\n", b"HTTP/1.0 401"),
        (request("/OTHER"), b"SOURCETABLE 200 OK"),
        (request("/OTHER", version_2=True), b"HTTP/1.1 404"),
        (request("/RINGNAV", method="POST"), b"HTTP/1.0 405"),
        (b"\r\n\r\n", b"HTTP/1.0 405"),
        (b"GET /" + b"x" * 8188, b"HTTP/1.0 431"),
    ],
    ids=range(8),
)
def test_a_bad_request_gets_its_status_and_no_data(served, sent, status):
    with connect(served.ntrip, sent) as connection, connection.makefile("rb") as stream:
        reply = stream.read()
    assert reply.startswith(status) and b"\xd3" not in reply


def test_a_client_that_never_asks_is_hung_up_on(served, monkeypatch):
    monkeypatch.setattr(caster_module, "REQUEST_TIMEOUT_S", 0.05)
    with connect(served.ntrip) as connection:
        assert connection.recv(1) == b""


def test_a_stalled_client_is_dropped_and_delays_nobody(served, no_repeats):
    def publish_many():
        for _ in range(200):
            served.caster.publish(MESSAGES[0])
        return [client.transport.get_write_buffer_size() for client in served.caster.clients]

    def shrink_buffers():
        for client in served.caster.clients:
            client.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16384)

    with connect(served.rtcm) as stalled, connect(served.rtcm) as lively, lively.makefile("rb") as stream:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        assert stalled.recv(1) and stream.read(len(CURRENT_SET)) == CURRENT_SET
        served.call(shrink_buffers)
        for _ in range(100):
            backlogs = served.call(publish_many)
            assert max(backlogs) <= caster_module.MAX_BACKLOG_BYTES + 68
            assert stream.read(200 * 68) == 200 * FRAMES["E01"]
            if len(backlogs) == 1:
                break
        assert len(backlogs) == 1


def test_beyond_loopback_ntrip_needs_a_password():
    exposed = SimpleNamespace(getsockname=lambda: ("0.0.0.0", 2101))
    with pytest.raises(RingnavError, match="needs a password"):
        asyncio.run(Caster().start(None, exposed))


class Listener(bytearray):
    send, __hash__ = bytearray.extend, object.__hash__


def heard_from(caster):
    """All that the caster sends from now on, to a client that is always there."""
    caster.clients.add(client := Listener())
    return client


def whole_run(**changes):
    state = RelayState()
    settings = wired.header()["settings"] | {"clocks": "estimated"}
    state.apply("header", wired.checked("header", wired.header(settings=settings, start_ns=NOON, **changes)))
    state.nodes["E05"] = Node(["E05", "E06"], connected=True)
    return state


def whole(satellite, number):
    return broadcast(
        satellite, NOON + number * 5 * gst.MINUTE, iodnav=number, af0=2.0**-12, bgd_e5b_s=2.0**-30
    )


def health_by_type(frames):
    """The last that each satellite's messages 1045 and 1046 say, by another decoder."""
    heard = {}
    for _, m in RTCMReader(io.BytesIO(frames)):
        heard[f"E{m.DF252:02d}", m.identity] = {m.DF314} if m.identity == "1045" else {m.DF316, m.DF287}
    return heard


def test_whole_messages_go_out_as_1046_too_and_the_source_table_says_so(served, no_repeats):
    served.caster._state.run = whole_run().run
    served.call(lambda: served.caster.publish(whole("E25", 0)))
    assert served.call(served.caster.current).endswith(
        encode_1046(whole("E25", 0)) + encode_1045(whole("E25", 0))
    )
    (row,) = ntrip_clients.source_table_with_pygnssutils(served.ntrip, "2.0")
    assert (row[3], row[17]) == ("1045(5),1046(5)", "Orbits and clocks")


def test_a_clock_that_fits_only_one_message_stops_nothing():
    caster, message = Caster(whole_run()), replace(whole("E05", 0), af0=(2**30 - 1) * 2.0**-34)
    caster.publish(message)
    assert caster.current() == encode_1045(message)


def test_a_dead_satellite_is_out_of_service_until_it_has_caught_up():
    caster = Caster(state := whole_run())
    heard = heard_from(caster)
    caster.publish(whole("E05", 0))
    for number in range(9):
        caster.publish(whole("E06", number))
    # At high speed, one that is connected is only behind.
    assert health_by_type(caster.current())["E05", "1045"] == {0}

    state.nodes["E05"].satellites = ["E06"]
    caster.publish(whole("E06", 9))
    expected = {(name, kind): {int(name == "E05")} for name in ("E05", "E06") for kind in ("1045", "1046")}
    assert health_by_type(heard) == health_by_type(caster.current()) == expected
    assert encode_1045(whole("E05", 0)) not in caster.current()

    for number in range(1, 10):
        caster.publish(whole("E05", number))
    assert [n for n in range(1, 10) if encode_1045(whole("E05", n)) in heard] == [6, 7, 8, 9]
    assert health_by_type(caster.current())["E05", "1046"] == {0}


@pytest.mark.parametrize(("speed", "silent_s", "health"), [(None, 800, 0), (1, 1000, 1), (60, 20, 1)])
def test_where_the_feed_is_dead_the_clock_tells_that_a_message_is_stale(monkeypatch, speed, silent_s, health):
    clock = SimpleNamespace(monotonic=lambda: 0.0, time_ns=lambda: 10**18)
    monkeypatch.setattr(caster_module, "time", clock)
    caster, restarted = Caster(whole_run(speed=speed)), Caster(whole_run(speed=speed))
    heard = heard_from(restarted)
    caster.publish(whole("E05", 0), 10**18)
    clock.monotonic, clock.time_ns = lambda: silent_s, lambda: 10**18 + silent_s * gst.SECOND
    restarted.publish(whole("E05", 0), 10**18)
    assert health_by_type(caster.current()) == {("E05", "1045"): {health}, ("E05", "1046"): {health}}
    assert heard == caster.current()
