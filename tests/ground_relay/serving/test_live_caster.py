"""Real NTRIP clients on a real run."""

import os
import shutil
import signal
import socket
from types import SimpleNamespace

import pytest
from pyrtcm import RTCMReader

from navcore.formats.messages.rtcm import encode_1045
from navcore.message.withdrawal import withdrawal
from tests import ntrip_clients
from tests.live import PATIENCE_S, live, messages_in

SATELLITES = [f"E{number:02d}" for number in range(1, 25)]


def until_withdrawn(port, satellites):
    """The newest frame of each, once all are withdrawals: this run's own IODnavs count from 512."""
    frames = {}
    with socket.create_connection(("127.0.0.1", port), PATIENCE_S) as line, line.makefile("rb") as stream:
        for raw, message in RTCMReader(stream):
            frames[f"E{message.DF252:02d}"] = bytes(raw) if message.DF290 < 512 else None
            if all(map(frames.get, satellites)):
                return frames


@pytest.fixture(scope="module")
def heard(tmp_path_factory):
    """The frames that each client heard; then those after an estimator and the feed have frozen."""
    out = tmp_path_factory.mktemp("live")
    environment = os.environ | {"RINGNAV_NTRIP_PASSWORD": "secret"}
    with live(out, "run", "--speed", 200, "--nodes", 2, env=environment) as run:
        port, plain = (int(run.endpoints[name].rpartition(":")[2]) for name in ("ntrip", "rtcm"))
        clients = {
            f"pygnssutils {version}": ntrip_clients.hear_with_pygnssutils(port, 24, version, "secret")
            for version in ("1.0", "2.0")
        }
        if shutil.which("str2str"):
            url = f"ntrip://me:secret@127.0.0.1:{port}/RINGNAV"
            clients["str2str"] = ntrip_clients.hear_with_str2str(url, 24)
        os.kill(run.pid("E13"), signal.SIGSTOP)
        one_dead = until_withdrawn(plain, SATELLITES[12:])
        os.kill(run.pid("feed"), signal.SIGSTOP)
        all_dead = until_withdrawn(plain, SATELLITES)
        messages = messages_in(out)
    return SimpleNamespace(clients=clients, one_dead=one_dead, all_dead=all_dead, messages=messages)


@pytest.mark.parametrize("client", ["pygnssutils 1.0", "pygnssutils 2.0", "str2str"])
def test_a_real_client_hears_every_satellite_as_the_run_recorded_it(heard, client):
    if client not in heard.clients:
        pytest.skip("RTKLIB's str2str is not installed")
    assert sorted(heard.clients[client]) == SATELLITES
    # A machine that stalls for some seconds makes messages stale at this speed.
    sent = {encode_1045(each) for message in heard.messages for each in (message, withdrawal(message))}
    assert set(heard.clients[client].values()) <= sent


def test_a_frozen_estimators_satellites_go_out_of_service_and_with_a_frozen_feed_all_do(heard):
    last = {message.satellite: encode_1045(withdrawal(message)) for message in heard.messages}
    assert all(heard.one_dead[satellite] == last[satellite] for satellite in SATELLITES[12:])
    assert heard.all_dead == last
