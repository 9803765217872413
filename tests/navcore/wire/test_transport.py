"""Sockets of the test's own, on loopback."""

import socket
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq

from navcore.errors import RingnavError
from navcore.wire.address import Address
from navcore.wire.keys import Security, create_keys
from navcore.wire.transport import Line, Sockets, listen, wait
from tests.live import PATIENCE_S, require


@pytest.mark.parametrize(
    ("ours", "theirs", "client_says", "server_says"),
    [
        ("a", "b", "feed.key is not its key", "its feed.key is not that in"),
        ("a", None, "it uses no keys", "we have no --keys"),
        (None, "b", "give --keys", "the peer uses no keys"),
        ("c", "b", "refuses the key 'E01'", "the peer's key was not in"),
    ],
)
def test_keys_that_do_not_match_are_named_on_both_sides(
    tmp_path, caplog, ours, theirs, client_says, server_says
):
    for folder in "abc":
        create_keys(tmp_path / folder, ["feed", "E01"])
    (tmp_path / "c" / "feed.key").write_bytes((tmp_path / "b" / "feed.key").read_bytes())
    with (
        listen(Address.parse("0")) as port,
        Sockets("feed", Security(theirs and tmp_path / theirs)) as feed,
        Sockets("E01", Security(ours and tmp_path / ours)) as onboard,
    ):
        door = feed.serve(zmq.ROUTER, port).get_monitor_socket()
        line = Line(onboard, zmq.DEALER, Address.of(port), "feed")
        with pytest.raises(RingnavError, match=f"(?=.*handshake).*{client_says}"):
            while wait([line.monitor], PATIENCE_S):
                assert not line.reconnected()
        while not caplog.messages:
            assert wait([door], PATIENCE_S) and not feed.door_events(door)
    (said,) = caplog.messages
    assert "refused a handshake" in said and server_says in said


@pytest.mark.parametrize(("keyed", "ours", "theirs"), [(True, b"CURVE", b"NULL"), (False, b"NULL", b"CURVE")])
def test_a_client_that_sees_the_mismatch_first_lets_the_server_see_it_too(tmp_path, keyed, ours, theirs):
    create_keys(tmp_path / "keys", ["feed", "E01"])
    security = Security(tmp_path / "keys" if keyed else None)
    with socket.create_server(("127.0.0.1", 0)) as server, Sockets("E01", security) as onboard:
        server.settimeout(10)
        line = Line(onboard, zmq.DEALER, Address.of(server), "feed")
        with server.accept()[0] as first, ThreadPoolExecutor(1) as client:
            first.sendall((b"\xff" + bytes(8) + b"\x7f\x03\x00" + theirs).ljust(64, b"\0"))
            assert wait([line.monitor], PATIENCE_S)
            refusal = client.submit(line.reconnected)
            with server.accept()[0] as second:
                second.sendall(b"\xff")
                greeting = second.recv(64, socket.MSG_WAITALL)
            assert isinstance(refusal.exception(), RingnavError)
    assert len(greeting) == 64 and greeting[12:32].rstrip(b"\0") == ours


def test_a_tunnel_whose_far_end_is_not_up_is_no_refusal():
    with socket.create_server(("127.0.0.1", 0)) as tunnel, Sockets("E01", Security()) as onboard:
        line = Line(onboard, zmq.DEALER, Address.of(tunnel), "feed", reconnect_ivl=1, reconnect_ivl_max=1)
        for _ in range(6):
            tunnel.accept()[0].close()
            assert not line.reconnected()


def test_a_name_with_only_an_ipv6_address_serves_and_is_reached(tmp_path):
    (hosts := tmp_path / "hosts").write_text("127.0.0.1 localhost both.test\n::1 only6.test both.test\n")
    prepare = f"mount --bind {hosts} /etc/hosts && ip link set lo up && ip -6 address show lo | grep -q ::1"
    require("unshare", "--mount", "--net", "sh", "-c", prepare)
    script = """
        import zmq
        from navcore.wire.address import Address
        from navcore.wire.keys import Security
        from navcore.wire.transport import Line, Sockets, listen

        for bound, named in (("only6.test", "only6.test"), ("127.0.0.1", "both.test")):
            with listen(Address(bound, 0)) as port, Sockets("feed", Security()) as sockets:
                sockets.serve(zmq.ROUTER, port)
                line = Line(sockets, zmq.DEALER, Address(named, Address.of(port).port), "feed")
                print(Address.of(port).host, bool(line.monitor.poll(60_000)) and line.reconnected())
    """
    command = ["unshare", "--mount", "--net", "sh", "-c", f"{prepare} && exec {sys.executable}"]
    result = subprocess.run(command, input=textwrap.dedent(script), capture_output=True, text=True)
    assert result.stdout.split() == ["::1", "True", "127.0.0.1", "True"], result.stderr
