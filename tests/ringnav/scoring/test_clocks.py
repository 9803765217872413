"""Orbit and clock together, on a constellation whose true orbits and clocks are its messages' own."""

import math
from dataclasses import replace

import numpy as np
import pytest

import ringnav
from navcore import gst
from navcore.constants import EARTH_RADIUS_M, LIGHT_SPEED
from navcore.message.scales import ORBIT_FIELDS
from navcore.orbits.clocks import TabulatedClocks
from ringnav.scoring import ground_users, long_spans
from ringnav.scoring.received_errors import receiver_errors, time_grid
from tests.broadcasts import NOON, broadcast, orbits_of

TICK_S = 2.0**-34
TICK_M = LIGHT_SPEED * TICK_S
ANGLE = ORBIT_FIELDS["m0"].unit
KEPLER = dict.fromkeys(("cuc", "cus", "crc", "crs"), 0.0)
FLEET = [
    broadcast(
        f"E{k + 1:02d}",
        omega0=round(k // 8 * math.tau / 3 / ANGLE) * ANGLE,
        m0=round((k % 8 + k // 8 / 3) * math.tau / 8 / ANGLE) * ANGLE,
        e=2.0**-6,  # which makes the relativistic term 11 m
        transmit_ns=NOON,
        af0=(k + 1) * 10**6 * TICK_S,
        af1=1000 * 2.0**-46,
        **KEPLER,
    )
    for k in range(24)
]
TIMES_NS = time_grid(NOON, NOON + gst.HOUR)


def truth_of(messages, missing=lambda satellite, times_ns: False):
    orbits = orbits_of(*messages, hours=3)
    knots_ns = time_grid(NOON - gst.HOUR, NOON + 3 * gst.HOUR)
    columns = [np.where(missing(m.satellite, knots_ns), np.nan, m.clock(knots_ns, False)) for m in messages]
    return replace(orbits, clocks=TabulatedClocks(orbits.satellites, knots_ns, np.stack(columns, axis=1)))


TRUTH = truth_of(FLEET)


def fast(message, ticks, **changes):
    return replace(message, af0=message.af0 + ticks * TICK_S, **changes)


def test_the_users_relativistic_term_meets_the_true_one():
    assert np.ptp(FLEET[0].clock(TIMES_NS) - FLEET[0].clock(TIMES_NS, False)) * LIGHT_SPEED > 1
    assert abs(receiver_errors(FLEET, TRUTH, TIMES_NS).raw_clock_m).max() < 1e-3


def test_what_all_clocks_share_is_a_time_offset_and_harms_no_position():
    figures = receiver_errors([fast(message, 1000) for message in FLEET], TRUTH, TIMES_NS).figures()
    assert figures.time_offset_m == pytest.approx(1000 * TICK_M, abs=1e-3)
    assert max(figures.sisre_m, figures.clock_m, figures.position_m, figures.worst_user_m) < 2e-3
    assert figures.within_3_sisa == 1


def test_one_wrong_clock_breaks_its_promise_and_leaves_the_orbits_figure():
    figures = receiver_errors([fast(FLEET[0], 100), *FLEET[1:]], TRUTH, TIMES_NS).figures()
    expected_m = 100 * TICK_M / math.sqrt(24)
    assert (figures.sisre_m, figures.clock_m) == pytest.approx((expected_m, expected_m), rel=1e-3)
    assert figures.time_offset_m == pytest.approx(0, abs=1e-3)
    assert (figures.within_3_sisa, figures.sisre_orb_m) == (
        pytest.approx(23 / 24),
        pytest.approx(0, abs=1e-4),
    )


def test_within_their_bounds_clocks_are_taken_about_their_mean_as_is_usual():
    figures = receiver_errors([fast(FLEET[0], 100, sisa_m=3.12), *FLEET[1:]], TRUTH, TIMES_NS).figures()
    expected_m = 100 * TICK_M * math.sqrt(23) / 24
    assert (figures.sisre_m, figures.clock_m) == pytest.approx((expected_m, expected_m), rel=1e-3)
    assert figures.time_offset_m == pytest.approx(100 * TICK_M / 24, rel=1e-2)
    assert figures.worst_user_m == pytest.approx(100 * TICK_M / math.sqrt(24), rel=1e-3)


def test_a_clock_that_is_fast_makes_up_for_an_orbit_that_is_high():
    high = replace(FLEET[0], sqrt_a=FLEET[0].sqrt_a + 48 * 2.0**-19)
    radial_m = receiver_errors([high], TRUTH, [NOON]).error_m[0, 0, 0]
    errors = receiver_errors([fast(high, round(0.98 * radial_m / TICK_M)), *FLEET[1:]], TRUTH, [NOON])
    assert errors.sisre_m.max() < 0.01 < 0.9 < errors.sisre_orb_m[0, 0]


def test_a_clock_counts_as_its_bits_have_it():
    assert abs(receiver_errors([fast(m, 0.4) for m in FLEET], TRUTH, TIMES_NS).raw_clock_m).max() < 1e-3
    assert receiver_errors([replace(FLEET[0], af0=0.07)], TRUTH, TIMES_NS).figures().availability == 0


def test_an_inav_clock_is_carried_to_the_signals_of_the_precise_one():
    twins = [fast(message, 40, source=517, bgd_e5a_s=4 * TICK_S, bgd_e5b_s=44 * TICK_S) for message in FLEET]
    assert abs(receiver_errors(twins, TRUTH, TIMES_NS).raw_clock_m).max() < 1e-3


def test_a_lone_satellites_error_does_not_pass_for_the_time_offset():
    figures = receiver_errors([replace(FLEET[0], crc=30.0)], TRUTH, TIMES_NS).figures()
    assert (figures.sisre_m, figures.time_offset_m, figures.within_3_sisa) == (None, None, 0)


def test_without_clocks_on_either_side_there_are_no_figures_of_them():
    bare = [replace(message, af0=0.0, af1=0.0) for message in FLEET]
    assert ringnav.score(bare, TRUTH)["sisre_m"] is None
    assert "sisre_m" not in ringnav.score(FLEET, replace(TRUTH, clocks=None))


def test_users_positions_are_those_of_a_plain_least_squares_fix():
    ticks = np.random.default_rng(1).integers(-30, 30, (24, 2)).tolist()
    wrong = [fast(m, a, m0=m.m0 + b * ANGLE) for m, (a, b) in zip(FLEET, ticks, strict=True)]
    errors = receiver_errors(wrong, TRUTH, [NOON])
    true_m, told_m = (np.array([m.position(NOON) for m in fleet]) for fleet in (FLEET, wrong))
    clocks_m = LIGHT_SPEED * np.array(
        [a.clock(NOON) - b.clock(NOON) for a, b in zip(wrong, FLEET, strict=True)]
    )
    squares, worst_m = [], np.zeros(24)
    for up in ground_users.spread_users().axes[:, 2]:
        true_ranges_m, ranges_m = (np.linalg.norm(r - EARTH_RADIUS_M * up, axis=1) for r in (true_m, told_m))
        sights = (true_m - EARTH_RADIUS_M * up) / true_ranges_m[:, None]
        seen, misses_m = sights @ up > math.sin(math.radians(5)), ranges_m - true_ranges_m - clocks_m
        design = np.column_stack([sights[seen], np.ones(seen.sum())])
        squares.append(np.sum(np.linalg.lstsq(design, misses_m[seen], rcond=None)[0][:3] ** 2))
        worst_m = np.maximum(worst_m, seen * abs(misses_m - errors.median_offset_m[0]))
    assert errors.position_m[0] == pytest.approx(math.sqrt(np.mean(squares)), rel=2e-3)
    assert (worst_m <= errors.worst_user_m[0] + 1e-3).all()
    assert worst_m.mean() > 0.8 * errors.worst_user_m.mean()


def test_three_satellites_give_no_position():
    assert receiver_errors(FLEET[:3], TRUTH, TIMES_NS).figures().position_m is None


def test_messages_of_the_phase_centre_are_held_against_it():
    errors = receiver_errors(FLEET, TRUTH, TIMES_NS, antenna_m={"E01": (0.12, 0.0, 0.8)})
    own = errors.of("E01").figures()
    assert (own.radial_m, math.hypot(own.along_m, own.cross_m)) == pytest.approx((0.8, 0.12), abs=1e-3)
    assert errors.error_m[0, 0, 0] > 0  # the centre of mass is above the antenna
    assert errors.of("E02").figures().sisre_orb_m < 1e-4


def test_a_gap_in_a_true_clock_is_not_scored_and_is_named():
    def missing(satellite, times_ns):
        return (satellite == "E01") & (abs(times_ns - NOON - 30 * gst.MINUTE) < 10 * gst.MINUTE)

    minutes = {21: fast(FLEET[0], 10**4), 40: FLEET[0], 60: FLEET[0]}
    later = [replace(message, transmit_ns=NOON + at * gst.MINUTE) for at, message in minutes.items()]
    score = ringnav.score(FLEET + later, truth_of(FLEET, missing), skip="0")
    gap = {"first": "2024-02-03T12:20:30", "last": "2024-02-03T12:39:30", "seconds": 39 * 30}
    assert (score["clock_gaps"], score["availability"]) == ({"E01": gap}, 1)
    assert score["sisre_m"] < 1e-3


def test_a_score_is_the_same_however_its_span_is_cut(monkeypatch):
    draws = np.random.default_rng(2)
    messages = [
        fast(message, draws.integers(-50, 50), transmit_ns=NOON + minutes * gst.MINUTE, sisa_m=sisa_m)
        for message in FLEET
        for minutes, sisa_m in zip((0, 25, 50, 100), draws.choice([0.1, 0.2, 0.5], 4), strict=True)
    ]
    whole = ringnav.score(messages, TRUTH, skip="0", delay="7m", antenna="nominal")
    assert 0.2 < whole["within_3_sisa"] < 0.9
    monkeypatch.setattr(long_spans, "_PIECE_SAMPLES", 24 * 13)
    cut = ringnav.score(draws.permutation(messages), TRUTH, skip="0", delay="7m", antenna="nominal")
    for name, figures in whole.pop("by_satellite").items():
        assert cut["by_satellite"][name] == pytest.approx(figures)
    assert cut.pop("clock_gaps") == whole.pop("clock_gaps") == {}
    assert cut.pop("integrity") == whole.pop("integrity") and whole["misleading"] > 0
    assert {key: cut[key] for key in whole} == pytest.approx(whole)
