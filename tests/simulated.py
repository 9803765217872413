"""Small simulations, and their ranges as a table that tests can query."""

import numpy as np

from navcore.measurement.rangelog import RangeLog
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario

REAL_DAY = "orbits/COD0MGXFIN_20222800000_01D_05M_ORB.SP3.gz"
NO_NOISE = {"errors.ring_sigma_m": 0, "errors.ground_sigma_m": 0}
NO_ERRORS = NO_NOISE | {"errors.bias_m": [0, 0]}


def simulate(changes=None, hours=3, **options):
    return build_simulator(load_scenario(hours=hours, changes=changes, **options))


def epochs_of(simulator):
    return [simulator.epoch(sequence) for sequence in range(simulator.header.epoch_count)]


def log_of(simulator):
    return RangeLog.from_epochs(simulator.header, epochs_of(simulator))


def table_of(simulator):
    """{(seconds after the start, receiver, transmitter): (range_m, link)}"""
    log, ends = log_of(simulator), np.array(simulator.header.ends)
    seconds = (log.time_ns - simulator.header.start_ns) // 10**9
    keys = zip(seconds.tolist(), ends[log.receiver].tolist(), ends[log.transmitter].tolist(), strict=True)
    return dict(zip(keys, zip(log.range_m.tolist(), log.link.tolist(), strict=True), strict=True))


def rings_of(epoch, satellite_count):
    """The sets of satellites that an epoch joins in closed rings. Fails on a ring that is open."""
    in_ring = epoch.transmitter < satellite_count
    onward = dict(zip(epoch.transmitter[in_ring].tolist(), epoch.receiver[in_ring].tolist(), strict=True))
    assert len(onward) == in_ring.sum()
    rings = []
    while onward:
        ring = [next(iter(onward))]
        while (following := onward.pop(ring[-1])) != ring[0]:
            ring.append(following)
        rings.append(set(ring))
    return rings
