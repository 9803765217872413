import numpy as np
import pytest

import ringnav
from navcore.constants import LIGHT_SPEED
from tests.simulated import NO_ERRORS

SMALL = {"constellation.walker.count": 12, "duration": "20m"}


def test_the_ranges_are_the_truths_distances_and_clocks():
    simulation = ringnav.simulate(SMALL | NO_ERRORS, clocks="estimated", range_model="instantaneous")
    ranges, truth = simulation.ranges, simulation.truth
    assert list(ranges) == ["time", "receiver", "transmitter", "range_m", "sigma_m", "link"]
    assert str(ranges["time"][0]).startswith("2025-01-01T00:00:00")
    rows = np.flatnonzero((ranges["receiver"] == "E05") & np.isin(ranges["transmitter"], truth.satellites))
    for row in rows[:10]:
        time, other = ranges["time"][row], ranges["transmitter"][row]
        distance_m = np.linalg.norm(truth.position("E05", time) - truth.position(other, time))
        clocks_m = LIGHT_SPEED * (truth.clock("E05", time) - truth.clock(other, time))
        assert abs(clocks_m) > 1 and ranges["range_m"][row] == pytest.approx(distance_m + clocks_m, abs=0.02)
    assert len(rows) > 10 and truth.position("E05", ranges["time"][:4]).shape == (4, 3)


def test_the_keywords_are_the_options_of_run():
    simulation = ringnav.simulate("regional", hours=0.5, seed=3, outage="10m+20m")
    names = [station.name for station in simulation.stations]
    grounded = simulation.ranges["time"][np.isin(simulation.ranges["transmitter"], names)]
    assert len(names) == 3 and grounded[-1] - grounded[0] == np.timedelta64(570, "s")
    other = ringnav.simulate("regional", hours=0.5, seed=4, outage=["10m+20m"])
    assert other.ranges["range_m"][0] != simulation.ranges["range_m"][0]
    assert not simulation.truth.clock("E01", grounded).any()


def test_a_change_to_the_ranges_is_heeded():
    simulation = ringnav.simulate(SMALL)
    clean = ringnav.estimate(simulation).summary
    simulation.ranges["range_m"][-100] += 500
    assert ringnav.estimate(simulation).summary["rejected_ranges"] == clean["rejected_ranges"] + 1
    assert clean["scored_to"] and clean["scenario"]["duration"] == "20m"


def test_a_misspelt_key_is_named():
    with pytest.raises(ringnav.RingnavError, match=r"links\.mask: unknown key; did you mean mask_deg"):
        ringnav.simulate({"links": {"mask": 5}})
    with pytest.raises(ringnav.RingnavError, match="no keyword hour"):
        ringnav.simulate(hour=1)


def test_a_users_schedule_chooses_the_links_once():
    calls = []

    def first_in_view(time_ns, positions_m, visible):
        calls.append(time_ns)
        return [(0, int(np.flatnonzero(visible[0, 1:])[0]) + 1)]

    simulation = ringnav.simulate(SMALL, schedule=first_in_view)
    ranges, asked = simulation.ranges, len(calls)
    aloft = np.isin(ranges["transmitter"], simulation.truth.satellites)
    assert aloft.sum() >= 40
    assert ((ranges["receiver"] == "E01") | (ranges["transmitter"] == "E01"))[aloft].all()
    assert ringnav.estimate(simulation).summary["ranges"] == len(aloft) and len(calls) == asked
