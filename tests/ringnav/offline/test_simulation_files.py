import json
import shlex
from dataclasses import replace

import numpy as np
import pytest

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.messages.rinex import read_rinex
from navcore.formats.products.sp3 import read_sp3
from navcore.formats.ranges import read_ranges
from navcore.formats.tracking.contact_plans import read_contacts
from navcore.formats.tracking.stations import read_stations
from ringnav.offline.simulation_files import write_simulation
from ringnav.scenario.briefing import Briefing
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from ringnav.study.trial import run_trial
from tests.simulated import log_of


def written(folder, changes, range_format="csv", hours=1):
    scenario = load_scenario(hours=hours, changes=changes)
    simulator = build_simulator(scenario)
    return simulator, write_simulation(scenario, simulator, range_format, folder, force=False)


def test_the_printed_commands_score_as_the_scenario_does_in_one_process(cli, tmp_path):
    done = cli("simulate", "regional", "--hours", 5, "--seed", 3, "--out", tmp_path / "my ranges")
    assert done.returncode == 0, done.stderr
    estimate, score = (shlex.split(line)[1:] for line in done.stdout.splitlines()[1:])
    assert cli(*estimate).returncode == 0
    figures = json.loads(cli(*score, "--json").stdout)
    trial = run_trial(load_scenario("regional", hours=5, seed=3))
    assert figures["availability"] == 1
    assert figures["sisre_orb_m"] == pytest.approx(trial.figures().sisre_orb_m, rel=0.15)
    assert trial.summary["sisre_orb_m"] == trial.figures().sisre_orb_m < 0.3


def test_earlier_files_are_overwritten_only_when_asked(cli, tmp_path):
    (tmp_path / "stations.csv").write_text("mine")
    refused = cli("simulate", "--hours", 0.1, "--out", tmp_path)
    assert (refused.returncode, len(refused.stderr.splitlines())) == (1, 1)
    assert (tmp_path / "stations.csv").read_text() == "mine"
    assert cli("simulate", "--hours", 0.1, "--out", tmp_path, "--force").returncode == 0
    assert len(read_stations(tmp_path / "stations.csv")) == 4


@pytest.mark.parametrize(("range_format", "count"), [("csv", 24), ("tdm", 24), ("csv", 120), ("tdm", 120)])
def test_the_files_hold_the_simulation(tmp_path, range_format, count):
    simulator, files = written(tmp_path, {"constellation.walker.count": count}, range_format, hours=0.2)
    read, made = read_ranges(files.ranges).tidy(), log_of(simulator).tidy()
    assert read.names == made.names
    np.testing.assert_allclose(read.range_m, made.range_m, rtol=0, atol=1e-4)
    np.testing.assert_array_equal(read.sigma_m, made.sigma_m)
    assert tuple(e.satellite for e in read_rinex(tmp_path / "initial.rnx")) == simulator.header.satellites
    np.testing.assert_allclose(
        read_sp3(files.truth).positions_m, simulator.truth.positions_m, rtol=0, atol=6e-4
    )


def test_the_flown_plan_is_written_and_is_never_written_over_a_plan_in_use(tmp_path):
    simulator, _ = written(
        tmp_path, {"links.plan": "tdma", "network.rate": 800, "network.contacts": "links"}, hours=0.05
    )
    header, plan = simulator.header, tmp_path / "contacts.ionrc"
    contacts = read_contacts(plan, header.satellites, header.start_ns)
    assert len(contacts) == 6 * 24 and set(contacts.rate_bps) == {800}
    scenario = load_scenario(hours=0.05, changes={"links.plan": plan})
    with pytest.raises(RingnavError, match="is an input and would be overwritten"):
        write_simulation(scenario, build_simulator(scenario), "csv", tmp_path, force=True)


def test_an_announced_manoeuvre_reaches_an_estimate_from_files(tmp_path):
    burn = {"kind": "manoeuvre", "start": "4m", "satellite": "E05", "announced": "2m"}
    simulator, files = written(tmp_path, {"faults": [burn]}, hours=0.1)
    later = replace(simulator.header, notices=(), start_ns=simulator.header.start_ns + gst.MINUTE)
    assert (
        Briefing(scenario=load_scenario(files.scenario)).apply(later).notices
        == simulator.header.notices
        != ()
    )


def test_the_truth_file_is_right_or_blank_around_a_jump(tmp_path):
    simulator, files = written(
        tmp_path, {"faults": [{"kind": "orbit-jump", "start": "1830s", "satellite": "E05"}]}
    )
    times_ns = simulator.header.start_ns + 30 * gst.SECOND * np.arange(120)
    error_m = (read_sp3(files.truth).states("E05", times_ns) - simulator.truth.states("E05", times_ns))[:, :3]
    assert np.isnan(error_m[:, 0]).sum() == 3
    assert np.nanmax(abs(error_m)) < 0.01
