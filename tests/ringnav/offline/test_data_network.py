"""The data network in `estimate` and in sweeps."""

import csv

import pytest

import ringnav
from ringnav.offline.simulation_files import INITIAL, STATIONS, write_simulation
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from ringnav.study.sweep import RUNS, study_sweep


def test_the_plan_that_was_flown_carries_the_data_as_its_links_do(tmp_path):
    scenario = load_scenario("crosslinks", hours=0.4, changes={"constellation.walker.count": 12})
    files = write_simulation(scenario, build_simulator(scenario), "csv", tmp_path, False)
    given = files.ranges, tmp_path / INITIAL, tmp_path / STATIONS
    by_links, by_plan, at_once = (
        ringnav.estimate(*given, clocks="estimated", contacts=contacts)
        for contacts in ("links", tmp_path / "contacts.ionrc", None)
    )
    assert by_plan.messages == by_links.messages != at_once.messages
    assert 60 <= by_plan.summary["network"]["age_median_s"] <= 120 and "network" not in at_once.summary


def test_a_sweep_finds_the_rate_at_which_the_data_grow_old(tmp_path):
    (study := tmp_path / "study.toml").write_text(
        'scenario = "crosslinks"\nseeds = 1\n[fixed]\nduration = "30m"\nconstellation.walker.count = 9\n'
        'method = "ekf"\n[grid]\nrate = [20, 2000]\n'
    )
    study_sweep(study, tmp_path / "out", workers=1, notify=print)
    slow, fast = csv.DictReader((tmp_path / "out" / RUNS).read_text("utf-8-sig").splitlines())
    assert float(slow["rate_bps"]) == pytest.approx(20, rel=0.1) and 20 < float(fast["rate_bps"]) < 200
    assert float(slow["age_max_s"]) > 900 > 400 > float(fast["age_max_s"])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"rate": 300}, "give contacts too"),
        ({"contacts": "links", "rate": 0}, "bits a second"),
        ({"contacts": "links", "loss": 1}, "share"),
        ({"contacts": "links", "hop": "2h"}, "0 to 1h"),
        ({"contacts": "links", "lifetime": "1s"}, "1m to 30d"),
    ],
)
def test_a_network_that_cannot_be_is_refused(keywords, words):
    with pytest.raises(ringnav.RingnavError, match=words):
        ringnav.simulate(hours=0.1, **keywords)
