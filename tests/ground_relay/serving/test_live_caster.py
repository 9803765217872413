"""Real NTRIP clients on a real run."""

import os
import re
import shutil
import signal
import subprocess
import sys

import pytest

from navcore.formats.messages.rinex import read_rinex
from navcore.formats.messages.rtcm import encode_1045
from tests import ntrip_clients


@pytest.fixture(scope="module")
def heard(tmp_path_factory):
    """The frames that each client heard, and those of the run's own record."""
    out = tmp_path_factory.mktemp("live")
    command = [sys.executable, "-m", "ringnav", "run", "--speed", "100", "--nodes", "2", "--out", out]
    environment = os.environ | {"RINGNAV_NTRIP_PASSWORD": "secret"}
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as run:
        try:
            address = next(filter(None, (re.search(r"ntrip://[\d.]+:(\d+)", line) for line in run.stdout)))
            port = int(address[1])
            clients = {
                f"pygnssutils {version}": ntrip_clients.hear_with_pygnssutils(port, 24, version, "secret")
                for version in ("1.0", "2.0")
            }
            if shutil.which("str2str"):
                url = f"ntrip://me:secret@127.0.0.1:{port}/RINGNAV"
                clients["str2str"] = ntrip_clients.hear_with_str2str(url, 24)
        finally:
            run.send_signal(signal.SIGINT)
            run.communicate(timeout=120)
    return clients, set(map(encode_1045, read_rinex(out / "ephemeris.rnx")))


@pytest.mark.parametrize("client", ["pygnssutils 1.0", "pygnssutils 2.0", "str2str"])
def test_a_real_client_hears_every_satellite_as_the_run_recorded_it(heard, client):
    clients, recorded = heard
    if client not in clients:
        pytest.skip("RTKLIB's str2str is not installed")
    assert sorted(clients[client]) == [f"E{number:02d}" for number in range(1, 25)]
    assert set(clients[client].values()) <= recorded
