"""CURVE, against a run of our own on loopback."""

import shutil
import stat
from itertools import islice

import pytest
import zmq

import ringnav
from navcore.errors import RingnavError
from navcore.wire.address import Address
from navcore.wire.keys import Security, create_keys
from navcore.wire.outage_command import command_outage
from navcore.wire.transport import Sockets, connection_events, listen, send
from tests import wired
from tests.live import assert_one_line, entries, eventually, live


@pytest.fixture(scope="module")
def keys(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    assert cli("keys", folder, "reader").returncode == 0
    return folder


@pytest.fixture(scope="module")
def locked(keys, tmp_path_factory):
    with live(
        tmp_path_factory.mktemp("run"), "run", "--hours", 1, "--speed", 0.1, "--nodes", 2, "--keys", keys
    ) as run:
        eventually(lambda: len(entries(run.folder, "ephemeris")) == 24, "the first messages")
        yield run


@pytest.fixture
def stranger(keys, tmp_path):
    """Knows the servers' public keys, and has an operator's key that they do not list."""
    create_keys(tmp_path, ["operator"])
    for name in ("feed.key", "relay.key"):
        shutil.copy(keys / name, tmp_path)
    return tmp_path


def test_secret_keys_are_private_and_are_never_replaced(cli, keys):
    secrets = {path.name: path.read_bytes() for path in keys.glob("*.key_secret")}
    assert sorted(secrets) == [f"{name}.key_secret" for name in ("feed", "operator", "reader", "relay")]
    assert {stat.S_IMODE((keys / name).stat().st_mode) for name in secrets} == {0o600}
    assert cli("keys", keys).returncode == 0
    assert secrets == {name: (keys / name).read_bytes() for name in secrets}
    assert_one_line(cli("keys", keys, "../up"), "../up")


def test_only_an_allowed_key_can_subscribe(locked, keys, stranger):
    assert len(list(islice(ringnav.subscribe(locked.folder, keys=keys, name="reader"), 24))) == 24
    with pytest.raises(RingnavError, match="refuses the key"):
        next(ringnav.subscribe(locked.folder, keys=stranger))
    with pytest.raises(RingnavError, match="has refused the handshake: it uses keys"):
        next(ringnav.subscribe(locked.folder, timeout_s=60))


def test_only_an_operators_key_can_command_an_outage(locked, keys, stranger):
    feed = Address.parse(locked.endpoints["feed"])
    with pytest.raises(RingnavError, match="has refused the handshake: it uses keys"):
        command_outage(feed, "operator", Security(), "start", ["TROMSO"], timeout_s=60)
    with pytest.raises(RingnavError, match="refuses the key"):
        command_outage(feed, "operator", Security(stranger), "start", ["TROMSO"], timeout_s=60)
    with pytest.raises(RingnavError, match="may not command"):
        command_outage(feed, "reader", Security(keys), "start", ["TROMSO"], timeout_s=60)
    assert command_outage(
        feed, "operator", Security(keys), "start", ["NEMEA"], timeout_s=60
    ).stations_off == ["NEMEA"]


def test_a_key_cannot_report_in_anothers_name_nor_publish_ranges(locked, keys):
    run_id = locked.health()["run"]
    with Sockets("reader", Security(keys)) as sockets:
        for server in ("feed", "relay"):
            address = Address.parse(locked.endpoints[server])
            client = sockets.client(zmq.DEALER, address, server, linger=60_000)
            client.connect(address.url())
            send(client, "report", wired.report("E01", 10, run=run_id))
            send(client, "epoch", wired.epoch(1, run=run_id))
    eventually(lambda: 'dropped_messages_total{reason="wrong-key"} 1' in locked.get("/metrics")[1])
    assert len(entries(locked.folder, "verdict")) == 2


def test_a_follower_takes_no_ranges_from_a_feed_without_the_feeds_key(keys, stranger):
    (stranger / "feed.key").unlink()
    create_keys(stranger, ["feed"])
    shutil.copy(keys / "reader.key", stranger)
    with (
        listen(Address.parse("0")) as port,
        Sockets("feed", Security(stranger)) as false_feed,
        Sockets("reader", Security(keys)) as follower,
    ):
        false_feed.serve(zmq.XPUB, port)
        client = follower.client(zmq.SUB, Address.of(port), "feed")
        monitor = follower.monitor(client, zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
        client.connect(Address.of(port).url())
        assert monitor.poll(60_000) and next(connection_events(monitor))[0] == zmq.EVENT_DISCONNECTED


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (("feed", "--bind", "0.0.0.0:0"), "--keys"),
        (("relay", "--out", "out", "--bind", "0.0.0.0:0"), "--insecure"),
        (("relay", "--out", "out", "--bind", "0", "--ntrip", "0.0.0.0:0"), "--ntrip-password"),
        (("relay", "--out", "out", "--bind", "0", "--rtcm", "0.0.0.0:0"), "--insecure"),
        (("estimator", "E01", "--feed", "0", "--relay", "0.0.0.0:0"), "--keys"),
    ],
)
def test_nothing_leaves_loopback_in_the_clear_unasked(cli, tmp_path, arguments, remedy):
    assert_one_line(cli(*arguments, cwd=tmp_path, timeout=120), "beyond loopback", remedy)
