"""Which states each range is given."""

from dataclasses import replace

import numpy as np
import pytest

from estimator.filtering.biases import LASER_SIGMA_M, LinkBiases, TerminalBiases
from estimator.filtering.calibration import Calibration
from estimator.filtering.delay_states import KIND, PAIR
from navcore import gst
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader, Station
from navcore.message.fitting import to_ephemeris
from navcore.orbits import orbit


class States:
    """A model of biases, with a state and a covariance of nothing else."""

    def __init__(self, kind, satellites=4):
        upload = to_ephemeris("E01", np.full(orbit.SIZE, 1e3), 0)
        stations = Station("RADIO", (0.0, 0.0, 0.0)), Station("LASER", (0.0, 0.0, 0.0), laser=True)
        initial = tuple(replace(upload, satellite=f"E{k + 1:02}") for k in range(satellites))
        self.model, self.sequence = kind(RunHeader(0, gst.SECOND, 100, initial, stations), 0), 0
        size = len(self.model.walks())
        self.state, self.lower = np.zeros(size), np.zeros((size, size))
        self.model.forget(self.lower)

    def columns(self, *rows, two_way=None):
        """For rows of receiver, transmitter and link."""
        (receiver, transmitter, link), ones = np.array(rows).T.copy(), np.ones(len(rows))
        epoch = Epoch(self.sequence, 0, 0 * link, receiver, transmitter, ones, ones, link, two_way)
        columns, self.sequence = np.full((len(rows), 3), -1), self.sequence + 1
        while added := self.model.assign(epoch, self.state, self.lower, columns):
            self.state, self.lower = np.pad(self.state, (0, added)), np.pad(self.lower, (0, added))
        return [[column for column in row if column >= 0] for row in columns.tolist()]


@pytest.mark.parametrize("kind", [LinkBiases, TerminalBiases, Calibration])
def test_a_laser_pass_has_one_narrow_state_which_outlasts_its_silences(kind):
    states = States(kind)
    ((own,),) = states.columns((5, 0, 1000))
    assert LASER_SIGMA_M <= states.lower[own, own] ** 0.5 <= 0.03
    states.state[own] = 0.01
    for turn in range(10):
        ring = [(0, k + 1, 10 * turn + k) for k in range(3)]
        assert not any(own in row for row in states.columns(*ring, (1, 4, 10 * turn + 9)))
    assert states.columns((5, 0, 1000)) == [[own]]
    assert states.state[own] == 0.01


def test_a_new_link_starts_from_what_is_known_of_its_pair_in_either_direction():
    states = States(Calibration)
    ((first, *terminals),) = states.columns((0, 1, 7))
    (pair,) = np.flatnonzero(states.model.slots[:, KIND] == PAIR)
    states.state[[first, pair]] = 0.05, 0.04
    ((second, *others),) = states.columns((1, 0, 8))
    assert states.state[second] == 0.04
    assert states.lower[max(second, pair), min(second, pair)] == states.lower[pair, pair]
    owners = [states.model.owner(column) for column in terminals + others]
    assert owners == ["E01 receive", "E02 transmit", "E02 receive", "E01 transmit"]


def test_a_two_way_range_has_the_mean_delay_of_each_end():
    states = States(Calibration)
    there, back = states.columns((0, 1, 7), (1, 0, 8), two_way=np.ones(2, dtype=bool))
    assert there[1:] == back[:0:-1]
    assert [states.model.owner(column) for column in there[1:]] == ["E01 mean", "E02 mean"]


def test_a_large_constellation_keeps_only_its_latest_pairs():
    states = States(Calibration, satellites=48)
    for step in range(1, 24):
        states.columns(*[(k, (k + step) % 48, 48 * step + k) for k in range(48)])
    pairs = states.model.slots[states.model.slots[:, KIND] == PAIR]
    assert len(pairs) == 20 * 50
    assert pairs[:, -1].min() == 2
