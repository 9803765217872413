"""A user's own method in `estimate`."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ringnav
from navcore import gst
from tests.ringnav import own_methods
from tests.ringnav.own_methods import Dividing, Upload

SMALL = {"constellation.walker.count": 12, "duration": "20m"}


@functools.cache
def simulated(**choices):
    return ringnav.simulate(SMALL, **choices)


def oracle(simulation, change=lambda prediction, satellite, seconds: prediction):
    """A method that is handed the truth. `change` is also given the seconds since the start."""

    class Oracle(Upload):
        def predict(self, satellite, times_ns):
            truth, seconds = simulation.truth, (times_ns[0] - self.header.start_ns) / gst.SECOND
            right = ringnav.Prediction(
                truth.position(satellite, times_ns), 0.1, truth.clock(satellite, times_ns)
            )
            return change(right, satellite, seconds)

    return Oracle


@pytest.mark.parametrize(
    "choices", [{}, {"clocks": "estimated", "antenna": "nominal"}, {"contacts": "links"}]
)
def test_the_truth_comes_back_as_messages_to_the_rounding_of_their_bits(choices):
    simulation = simulated(**choices)
    result = ringnav.estimate(simulation, method=oracle(simulation))
    summary = result.summary
    assert summary["settings"]["method"].endswith(":Oracle") and summary["messages"] == 48
    assert summary["availability"] == 1 and summary.get("sisre_m", summary["sisre_orb_m"]) < 0.01
    assert {e.sisa_m for e in result.ephemerides} <= {0.1, 0.11}
    # What is left of the ranges is their noise and their biases.
    assert 0.01 < np.std(result.innovations["innovation_m"]) < 0.1
    assert len(result.states["value"]) == len(result.covariance()[0]) == 0


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda p: replace(p, position_m=p.position_m * [1, np.nan, 1]), "position_m holds a NaN"),
        (lambda p: replace(p, sigma_m=np.nan), "sigma_m is NaN"),
        (lambda p: replace(p, sigma_m=0), "not above zero"),
        (lambda p: replace(p, sigma_m=np.inf), "may pass 6 m"),
        (lambda p: replace(p, clock_s=np.nan), "clock_s holds a NaN"),
        (lambda p: replace(p, clock_s=None), "there is no clock_s"),
        (lambda p: replace(p, position_m=p.position_m / 1000), "in metres"),
    ],
)
def test_a_bad_value_makes_its_satellite_unhealthy_while_it_lasts(spoil, cause, caplog):
    simulation = simulated(clocks="estimated", antenna="nominal")
    method = oracle(
        simulation, lambda p, name, seconds: spoil(p) if name == "E05" and 420 <= seconds < 900 else p
    )
    messages = ringnav.estimate(simulation, method=method).messages
    unhealthy = [message for message in messages if not message.ephemeris.healthy]
    assert [(m.ephemeris.satellite, m.status.alert) for m in unhealthy] == [("E05", True), ("E05", False)]
    assert unhealthy[0].ephemeris.transmit_ns - simulation.header.start_ns <= 450 * gst.SECOND
    assert cause in unhealthy[1].status.reason and len(messages) == 49
    assert "may pass" in cause or ("E05" in caplog.text and "2025-01-01T00:" in caplog.text)


def test_positions_that_follow_no_orbit_are_never_healthy():
    def standing(prediction, *_):
        return replace(prediction, position_m=prediction.position_m[[0] * len(prediction.position_m)])

    summary = ringnav.estimate(simulated(), method=oracle(simulated(), standing)).summary
    assert summary["unhealthy_messages"] == summary["messages"]
    assert any("does not follow an orbit" in reason for reason in summary["unhealthy_reasons"])


def test_a_message_is_withdrawn_when_the_method_moves_away_from_it():
    simulation = simulated()

    def jump(prediction, name, seconds):
        return replace(
            prediction, position_m=prediction.position_m * (1 + 1e-7 * (name == "E05" and seconds >= 420))
        )

    [alert] = [
        m for m in ringnav.estimate(simulation, method=oracle(simulation, jump)).messages if m.status.alert
    ]
    assert alert.ephemeris.transmit_ns == simulation.header.start_ns + 420 * gst.SECOND


def test_an_exception_is_raised_with_its_line_and_its_epoch():
    lines = Path(own_methods.__file__).read_text().splitlines()
    line = 1 + next(k for k, text in enumerate(lines) if "the failing line" in text)
    place = (
        rf"Dividing.update failed at 2025-01-01T00:07:30, in own_methods.py line {line}: ZeroDivisionError"
    )
    with pytest.raises(ringnav.RingnavError, match=place) as failure:
        ringnav.estimate(simulated(), method=Dividing)
    assert isinstance(failure.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda p: p.position_m, "returned ndarray, and not a ringnav.Prediction"),
        (lambda p: replace(p, position_m=p.position_m.T), r"position_m has shape \(3, 7\), and not \(7, 3\)"),
        (lambda p: replace(p, sigma_m=None), "sigma_m is NoneType"),
        (lambda p: p.velocity, r"test_own_method.py line \d+: AttributeError"),
    ],
)
def test_a_wrong_answer_is_refused_with_its_satellite(spoil, cause):
    with pytest.raises(ringnav.RingnavError, match=f"predict failed for E01 at 2025-01-01T00:00:00.*{cause}"):
        ringnav.estimate(simulated(), method=oracle(simulated(), lambda p, *_: spoil(p)))


def test_a_method_that_changes_its_ranges_spoils_nobody_elses():
    class Correcting(Upload):
        def update(self, epoch):
            epoch.range_m[:] -= 100

    simulation = ringnav.simulate(SMALL)
    before = ringnav.estimate(simulation).ephemerides
    ringnav.estimate(simulation, method=Correcting)
    assert ringnav.estimate(simulation).ephemerides == before


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ("absent.py:Mine", "there is no file .*absent.py"),
        ("absent_module:Mine", "No module named 'absent_module'"),
        ("tests.ringnav.own_methods:Absent", "has no Absent"),
        ("tests.ringnav.own_methods:np", "is not a class"),
        (dict, "has no predict"),
        ("ukf", "not one of ekf, batch, dynamic"),
    ],
)
def test_what_is_no_method_is_refused_before_anything_is_overwritten(method, cause, tmp_path):
    (tmp_path / "summary.json").write_text("earlier")
    with pytest.raises(ringnav.RingnavError, match=cause):
        ringnav.estimate(simulated(), method=method, out=tmp_path, force=True)
    assert (tmp_path / "summary.json").read_text() == "earlier"
