"""The releases' files, and what it means for today's results to agree with them."""

import json
import shutil
from pathlib import Path

import numpy as np

from tests.live import messages_in

V1, V2 = (Path(__file__).with_name(name) for name in ("v1", "v2"))
RELEASES = {"v1": V1, "v2": V2}
_LIGHT_SPEED = 299_792_458.0
_LIMB_SINE = 0.216  # the share of a horizontal error in the range of a user at the Earth's limb


def read_json(path):
    return json.loads(path.read_text())


def copy_of(stored, folder):
    return Path(shutil.copytree(stored, folder / stored.name))


def succeeded(result):
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def range_apart_m(one, other):
    """The most by which a user's range differs between two messages, in their first 10 minutes."""
    times_ns = other.transmit_ns + np.array([0, 300, 600]) * 10**9
    position_m = other.position(times_ns)
    up, apart_m = (
        position_m / np.linalg.norm(position_m, axis=1)[:, None],
        one.position(times_ns) - position_m,
    )
    radial_m, horizontal_m = np.sum(apart_m * up, axis=1), np.linalg.norm(np.cross(apart_m, up), axis=1)
    clock_m = _LIGHT_SPEED * (one.clock(times_ns) - other.clock(times_ns)) if other.has_clock else 0
    return np.max(np.abs(radial_m - clock_m) + _LIMB_SINE * horizontal_m)


def assert_messages_agree(ours, released, healthy_share=0.75):
    """No message is lost, and healthy ones agree within their SISA.

    The estimator may turn healthy at other times than the release's, and may send alerts between messages.
    """
    found = {(m.satellite, m.transmit_ns): m for m in ours}
    assert len(found) == len(ours), "a message was sent twice"
    pairs = [(found.pop((m.satellite, m.transmit_ns), None), m) for m in released]
    assert [(other.satellite, other.transmit_ns) for one, other in pairs if one is None] == []
    assert [alert for alert in found.values() if alert.healthy] == []
    for one, other in pairs:
        assert (one.toe_ns, one.iodnav, one.has_clock) == (other.toe_ns, other.iodnav, other.has_clock)
    compared = [
        (one, other) for one, other in pairs if other.healthy and (one.healthy or _is_marginal(other))
    ]
    assert compared, "no message could be compared"
    for one, other in compared:
        allowed_m = other.sisa_m + (one.sisa_m if one.healthy else 0)
        assert range_apart_m(one, other) <= allowed_m, (one.satellite, one.transmit_ns)
    still_healthy = [one.healthy for one, other in pairs if other.healthy and not _is_marginal(other)]
    assert sum(still_healthy) >= healthy_share * len(still_healthy)


def _is_marginal(released):
    """Whether a SISA that is half as large again would pass the default health limit."""
    return 3 * 1.5 * released.sisa_m > 6


def assert_folders_agree(folder, released_folder, **options):
    assert_messages_agree(messages_in(folder), messages_in(released_folder), **options)
