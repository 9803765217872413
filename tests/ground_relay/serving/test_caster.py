import asyncio
import base64
import http.client
import shutil
import socket
import threading
from types import SimpleNamespace

import pytest

from ground_relay.serving import caster as caster_module
from ground_relay.serving.caster import Caster
from navcore.errors import RingnavError
from navcore.formats.messages.rtcm import encode_1045
from tests import ntrip_clients
from tests.broadcasts import broadcast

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
