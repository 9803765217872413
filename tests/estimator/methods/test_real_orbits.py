"""The promised accuracy, over real orbits and from the bits. benchmarks/ has more days and seeds."""

import pytest

from navcore import gst
from ringnav.scenario.loading import load_scenario
from ringnav.scoring.received_errors import receiver_errors
from ringnav.study.trial import run_trial
from tests.simulated import REAL_DAY

EUROPE = {"stations": ["TROMSO", "NEMEA", "TENERIFE"]}
TERMINALS = {"errors.bias_owner": "terminal", "estimator.biases": "terminal"}


def assert_honest(figures):
    assert figures.availability >= 0.99
    assert figures.within_3_sisa >= 0.99
    assert figures.median_sisa_m <= 5 * figures.worst_user_m


@pytest.mark.parametrize(
    "day", [REAL_DAY, "orbits/COD0MGXFIN_20201770000_01D_05M_ORB.SP3.gz"], ids=["2022", "2020"]
)
@pytest.mark.parametrize(
    ("method", "changes", "bound_m"),
    [
        ("ekf", {"errors.first_guess_m": 300}, 0.10),
        ("batch", {}, 0.22),
        ("dynamic", {}, 0.03),
        ("dynamic", EUROPE, 0.05),
        ("dynamic", TERMINALS, 0.015),
    ],
    ids=["ekf", "batch", "dynamic", "three stations", "terminal biases"],
)
def test_accuracy_from_hour_four(data, day, method, changes, bound_m):
    figures = run_trial(load_scenario(orbits=[data / day], hours=8, method=method, changes=changes)).figures()
    assert figures.sisre_orb_m <= bound_m
    assert_honest(figures)


@pytest.mark.parametrize(("window", "least_healthy"), [("270m", 0.75), ("5h", 0.33)])
def test_sisa_owns_up_to_a_window_that_is_too_long_for_15_parameters(data, window, least_healthy):
    long = {"estimator.window": window}
    figures = run_trial(
        load_scenario(orbits=[data / REAL_DAY], hours=9, method="batch", changes=long)
    ).figures()
    assert figures.availability > least_healthy
    assert figures.within_3_sisa >= 0.995


def test_a_dynamic_message_is_still_good_an_hour_later(data):
    trial = run_trial(load_scenario(orbits=[data / REAL_DAY], hours=8, method="dynamic"))
    errors = receiver_errors(
        trial.ephemerides, trial.simulator.truth, trial.between("4h").times_ns, delay_ns=gst.HOUR
    )
    assert errors.age_s.min() >= 3600
    assert errors.figures().sisre_orb_m <= 0.06


def test_dynamic_is_healthy_after_two_days_with_no_ground(data):
    trial = run_trial(load_scenario("blackout", orbits=sorted(data.glob("orbits/COD0OPSFIN_2024*"))))
    figures = trial.figures("68h")
    assert trial.messages[-1].status.since_ground_s > 47 * 3600
    assert figures.sisre_orb_m <= 0.20
    assert_honest(figures)


@pytest.mark.parametrize("method", ["ekf", "batch", "dynamic"])
def test_the_eccentric_satellites_get_no_wrong_healthy_message(data, method):
    changes = {"constellation.eccentric": True}
    trial = run_trial(load_scenario(orbits=[data / REAL_DAY], hours=8, method=method, changes=changes))
    assert {"E14", "E18"} <= set(trial.errors.satellites)
    assert trial.figures().within_3_sisa >= 0.99
    assert trial.figures().availability > 0.9
