"""Whole messages through the real processes, and an unmodified RTKLIB that navigates on them.

The orbits, the clocks, the upload and the station's observations are real. The ranges are simulated.
"""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.peers.rtklib_receiver import as_rinex, capturing, navigate, rms_m, since
from navcore import gst
from navcore.formats.navigation import read_service_data
from tests.live import messages_in, scenario_file, summary_of

START_NS = gst.instant("2020-06-25T00:00:00")
SPAN_NS = START_NS + 90 * gst.MINUTE, START_NS + 230 * gst.MINUTE
SETTLED_NS = START_NS + 150 * gst.MINUTE


@pytest.fixture(scope="module")
def flown(cli, data, tmp_path_factory):
    if not all(map(shutil.which, ("rnx2rtkp", "str2str", "convbin"))):
        pytest.skip("RTKLIB's rnx2rtkp, str2str and convbin are not installed")
    folder, upload = tmp_path_factory.mktemp("receiver"), next((data / "nav").glob("ESBC*"))
    truth = next((data / "orbits").glob("GRG*20201770000*")), *(data / "clocks").iterdir()
    with capturing(folder / "caster.rtcm3") as port:
        inputs = "--orbits", *truth, "--antenna", data / "antenna/galileo.atx", "--initial", upload
        paced = "--speed", 1500, "--ntrip", port  # str2str tries to connect only once a second
        done = cli("run", "navigate", *inputs, *paced, "--hours", 4, "--nodes", 1, "--out", folder / "run")
        assert done.returncode == 0, done.stderr
    observations = next((data / "receiver").iterdir())
    galileo = {mode: navigate(observations, upload, mode, *SPAN_NS) for mode in ("ppp", "code")}
    return SimpleNamespace(folder=folder, upload=upload, observations=observations, galileo=galileo)


@pytest.mark.parametrize("source", ["ephemeris.rnx", "the caster"])
def test_rtklib_has_a_fix_whenever_it_has_on_galileos_broadcast_and_a_better_one(flown, source):
    path = flown.folder / "run/ephemeris.rnx"
    path = path if source == path.name else as_rinex(flown.folder / "caster.rtcm3", START_NS)
    ours = {mode: navigate(flown.observations, path, mode, *SPAN_NS) for mode in flown.galileo}
    for mode, fixes in flown.galileo.items():
        assert len(fixes) > 250 and fixes.keys() <= ours[mode].keys()
    own_m, theirs_m = (since(fixes["ppp"], SETTLED_NS) for fixes in (ours, flown.galileo))
    assert rms_m(own_m) < rms_m(theirs_m) / 2
    assert np.linalg.norm(own_m.mean(axis=0) - theirs_m.mean(axis=0)) < 1.0
    assert rms_m(since(ours["code"], SPAN_NS[0]), own_m.mean(axis=0)) < 2.0


def test_the_uploads_group_delays_ionosphere_and_time_offsets_are_carried_over(flown):
    ours, theirs = (
        read_service_data(p, START_NS) for p in (flown.folder / "run/ephemeris.rnx", flown.upload)
    )
    assert ours == theirs and ours.ai0 > 0
    assert all(e.bgd_e5a_s and e.bgd_e5b_s for e in messages_in(flown.folder / "run") if e.satellite == "E01")


def test_replicas_with_clocks_agree_outlive_a_kill_and_replay_to_the_bit(cli, tmp_path):
    text = """
        duration = "1h"
        constellation.walker.count = 12
        estimator = { method = "dynamic", clocks = "estimated", antenna = "nominal" }
        faults = [
            { kind = "lost-ranges" },
            { kind = "clock-jump", start = "21m", satellite = "E05" },
            { kind = "kill", start = "26m", process = "E05" },
        ]
    """
    assert cli("run", scenario_file(tmp_path, text), "--nodes", 3, "--out", tmp_path / "run").returncode == 0
    summary = summary_of(tmp_path / "run")
    assert summary["service"]["replicas_identical"] and summary["service"]["restarts"] == {"E05": 1}
    assert summary["events"]["clock-reopened"] == 1 and summary["clock_m"] < 0.02
    assert cli("replay", tmp_path / "run", "--nodes", 1, "--out", tmp_path / "again").returncode == 0
    assert summary_of(tmp_path / "again")["replay"]["identical"]
    assert messages_in(tmp_path / "again") == messages_in(tmp_path / "run")
