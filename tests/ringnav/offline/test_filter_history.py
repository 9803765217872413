import pickle

import numpy as np
import pytest

import ringnav

SMALL = {"constellation.walker.count": 12, "duration": "40m"}


@pytest.mark.parametrize("choices", [{}, {"method": "batch"}, {"method": "dynamic", "clocks": "estimated"}])
def test_each_range_has_its_innovation_and_a_wrong_one_stands_out(choices):
    simulation = ringnav.simulate(SMALL, **choices)
    ranges, wrong = simulation.ranges, -200
    ranges["range_m"][wrong] += 100
    innovations = ringnav.estimate(simulation).innovations
    assert list(innovations) == ["time", "receiver", "transmitter", "innovation_m", "sigma_m", "used"]
    assert all(
        np.array_equal(innovations[name], ranges[name]) for name in ("time", "receiver", "transmitter")
    )
    # With clocks the orbits see half the sum of both ways.
    assert innovations["innovation_m"][wrong] == pytest.approx(50 if "clocks" in choices else 100, abs=1)
    assert not innovations["used"][wrong] and innovations["used"].mean() > 0.98
    settled = innovations["used"] & (np.arange(len(ranges["time"])) > len(ranges["time"]) / 2)
    assert 0.2 < np.std((innovations["innovation_m"] / innovations["sigma_m"])[settled]) < 1.3


def test_the_states_at_the_last_message_are_those_of_the_covariance_and_the_biases():
    result = ringnav.estimate(ringnav.simulate(SMALL | {"duration": "1230s"}, biases="terminal"))
    states, (keys, matrix) = result.states, result.covariance()
    assert list(states) == ["time", "kind", "owner", "value", "sigma"] and len(set(states["time"])) == 5
    last = states["time"] == states["time"][-1]
    assert list(zip(states["kind"][last], states["owner"][last], strict=True)) == keys
    assert len(set(keys)) == len(keys) and np.array_equal(np.sqrt(matrix.diagonal()), states["sigma"][last])
    assert np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix).min() > -1e-9
    [bias] = (bias for bias in result.biases if bias.owner == "E05 receive")
    values = dict(zip(keys, states["value"][last], strict=True))
    whole_m = values["terminal delay", "E05 receive"] + values["common bias", "all inter-satellite links"] / 2
    assert whole_m == pytest.approx(bias.value_m, abs=0.002)


def test_nothing_is_gathered_until_it_is_asked_for_and_a_result_can_be_pickled():
    result = ringnav.estimate(ringnav.simulate(SMALL | {"duration": "5m"}))
    assert "_history" not in vars(result)
    again = pickle.loads(pickle.dumps(result))
    assert again == result and np.array_equal(again.states["value"], result.states["value"])
