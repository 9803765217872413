"""The release's files, and what it means for today's results to be the same."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.live import messages_in

V1 = Path(__file__).with_name("v1")

# Another processor differs in the last bits of a float, which can tip a parameter into F/NAV's next
# step. One step of an angle is 4 cm along the orbit, and two may add up.
TOLERANCE_M = 0.1


def read_json(name):
    return json.loads((V1 / name).read_text())


def copy_of(name, folder):
    return Path(shutil.copytree(V1 / name, folder / Path(name).name))


def succeeded(result):
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def assert_same_messages(folder, released_folder):
    ours, released = messages_in(folder), messages_in(released_folder)

    def labels(messages):
        return [(m.satellite, m.transmit_ns, m.toe_ns, m.iodnav, m.health) for m in messages]

    assert labels(ours) == labels(released)
    for one, other in zip(ours, released, strict=True):
        times_ns = other.transmit_ns + np.array([0, 300, 600]) * 10**9
        apart_m = np.linalg.norm(one.position(times_ns) - other.position(times_ns), axis=1)
        assert apart_m.max() < TOLERANCE_M, labels([other])
        assert (one.sisa_m or -1) == pytest.approx(other.sisa_m or -1, rel=0.05, abs=0.011), labels([other])
