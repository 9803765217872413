"""Fixes on the ground, against a receiver that is written out plainly here."""

import json
import math
from dataclasses import replace

import erfa
import numpy as np
import pytest

import ringnav
from navcore import gst
from navcore.constants import EARTH_RADIUS_M, LIGHT_SPEED
from navcore.formats.navigation import write_ephemerides
from ringnav.scoring.ground_users import Percentile, spread_users
from ringnav.scoring.received_errors import receiver_errors
from sim_feed.truth.store import save_truth
from tests.broadcasts import NOON
from tests.ringnav.scoring.test_clocks import ANGLE, FLEET, TIMES_NS, TRUTH, fast, truth_of

TICKS = np.random.default_rng(2).integers(-30, 30, (24, 2)).tolist()
WRONG = [fast(m, a, m0=m.m0 + b * ANGLE) for m, (a, b) in zip(FLEET, TICKS, strict=True)]
HALF = WRONG[::2]
AN_HOUR = [*HALF, *(replace(message, transmit_ns=NOON + gst.HOUR) for message in HALF)]


def plain_fixes(place_m, up, times_ns):
    """The errors east, north and up of a receiver that solves measured less modelled pseudoranges."""
    true_m, told_m = (np.stack([m.position(times_ns) for m in each], axis=1) for each in (FLEET[::2], HALF))
    true_s, told_s = (np.stack([m.clock(times_ns) for m in each], axis=1) for each in (FLEET[::2], HALF))
    east = np.cross([0, 0, 1], up) / math.hypot(*up[:2])
    errors_m = np.full((len(times_ns), 3), np.nan)
    for k in range(len(times_ns)):
        measured_m, modelled_m = (np.linalg.norm(each[k] - place_m, axis=1) for each in (true_m, told_m))
        sights = (true_m[k] - place_m) / measured_m[:, None]
        seen = sights @ up > math.sin(math.radians(5))
        design = np.column_stack([-sights[seen], np.ones(seen.sum())])
        if seen.sum() >= 4 and np.trace(np.linalg.inv(design.T @ design)[:3, :3]) <= 6**2:
            residuals_m = measured_m - modelled_m - LIGHT_SPEED * (true_s[k] - told_s[k])
            errors_m[k] = [east, np.cross(up, east), up] @ np.linalg.lstsq(
                design, residuals_m[seen], rcond=None
            )[0][:3]
    return errors_m


def test_half_a_constellation_is_always_available_and_often_gives_no_fix():
    figures = receiver_errors(HALF, TRUTH, TIMES_NS).figures()
    errors_m = np.vstack([plain_fixes(EARTH_RADIUS_M * up, up, TIMES_NS) for up in spread_users().axes[:, 2]])
    fixed_m = errors_m[np.isfinite(errors_m[:, 0])]
    assert figures.availability == 1 and 0.2 < figures.fix_availability < 0.9
    assert figures.fix_availability == pytest.approx(len(fixed_m) / len(errors_m))
    assert figures.horizontal_95_m == pytest.approx(np.percentile(np.hypot(*fixed_m.T[:2]), 95), rel=0.02)
    assert figures.vertical_95_m == pytest.approx(np.percentile(abs(fixed_m[:, 2]), 95), rel=0.02)


def test_unhealthy_satellites_give_no_fix_and_a_gap_in_the_true_clocks_takes_none_away():
    assert (
        receiver_errors([replace(m, health=3) for m in FLEET], TRUTH, TIMES_NS).figures().fix_availability
        == 0
    )
    gappy = truth_of(FLEET, lambda satellite, times_ns: satellite > "E08")
    shares = [receiver_errors(HALF, truth, TIMES_NS).figures().fix_availability for truth in (TRUTH, gappy)]
    assert (
        shares[0]
        == shares[1]
        == ringnav.score(AN_HOUR, replace(TRUTH, clocks=None), skip="0")["fix_availability"]
    )


def test_the_percentile_is_good_to_one_per_cent_however_it_is_fed():
    values_m, percentile = np.random.default_rng(0).lognormal(-3, 2, 50_000), Percentile()
    for part in (*np.split(np.sort(values_m)[::-1], 5), np.array([np.nan]), np.empty(0)):
        percentile.add(part)
    assert percentile.value_m == pytest.approx(np.percentile(values_m, 95), rel=0.01)


def test_a_sites_series_is_that_of_a_receiver_on_the_ellipsoid(cli, tmp_path):
    write_ephemerides(tmp_path / "half.rnx", AN_HOUR)
    save_truth(tmp_path / "truth.npz", TRUTH)
    command = "score", tmp_path / "half.rnx", "--truth", tmp_path / "truth.npz", "--skip", "0"
    command += "--site", "-17.58,-149.61", "--site", "48.1, 11.3, 600"
    sites = json.loads(cli(*command, "--json").stdout)["sites"]
    assert [site["height_m"] for site in sites] == [0, 600] and any(site["position_m"] for site in sites)
    for site in sites:
        lat, lon, series = math.radians(site["lat_deg"]), math.radians(site["lon_deg"]), site["series"]
        expected_m = plain_fixes(erfa.gd2gc(1, lon, lat, site["height_m"]), erfa.s2c(lon, lat), TIMES_NS)
        assert series["time"] == list(map(gst.isoformat, TIMES_NS.tolist()))
        given_m = np.array([series[name] for name in ("east_m", "north_m", "up_m")], float).T
        np.testing.assert_allclose(given_m, expected_m, atol=5e-3)
        assert site["fix_availability"] == pytest.approx(np.isfinite(expected_m[:, 0]).mean())
    assert (
        ringnav.score(AN_HOUR, TRUTH, skip="0", site=(48.1, 11.3, 600))["sites"][0]["series"]["pdop"]
        == series["pdop"]
    )
    assert "At latitude -17.58°, longitude -149.61°\nA user's position" in cli(*command).stdout


@pytest.mark.parametrize(
    ("site", "complaint"),
    [
        ("Rome", "write LAT,LON"),
        ("48", "write LAT,LON"),
        ("139.7,35.7", "latitude comes first"),
        ("nan,0", "-90 to 90"),
        ("0,0,1e9", "height"),
    ],
)
def test_a_site_that_is_no_place_is_refused(site, complaint):
    with pytest.raises(ringnav.RingnavError, match=complaint):
        ringnav.score(AN_HOUR, TRUTH, site=site)
