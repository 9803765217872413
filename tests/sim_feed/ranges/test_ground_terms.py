import numpy as np
import pytest

from tests.laser import round_trip_m
from tests.simulated import NO_ERRORS, log_of, simulate


def ground_of(changes):
    simulator = simulate(NO_ERRORS | changes, hours=1)
    log = log_of(simulator)
    return simulator, log.rows(np.maximum(log.receiver, log.transmitter) >= len(simulator.header.initial))


def test_the_tide_moves_ground_ranges_by_centimetres_to_decimetres():
    moved_m = ground_of({"links.station_tides": True})[1].range_m - ground_of({})[1].range_m
    assert 0.02 < np.sqrt(np.mean(moved_m**2)) < 0.2 and np.abs(moved_m).max() < 0.4


@pytest.mark.parametrize("clocks", ["synchronised", "estimated"])
def test_a_two_way_ground_link_has_one_direction_and_no_clocks(clocks):
    simulator, log = ground_of({"links.two_way_ground": True, "estimator.clocks": clocks})
    assert log.two_way.all() and len(log) == len(ground_of({})[1])
    for row in range(0, len(log), 97):
        # Both legs meet at the station, whereas those of `round_trip_m` meet at the satellite.
        satellite, time_ns = log.names[log.receiver[row]], int(log.time_ns[row])
        station_m = np.array(
            simulator.header.stations[log.transmitter[row] - len(simulator.header.initial)].position_m
        )
        mirrored_m = round_trip_m(simulator.truth, satellite, station_m, time_ns) / 2
        assert log.range_m[row] == pytest.approx(mirrored_m, abs=1e-3)
