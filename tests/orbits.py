"""Made-up but plausible broadcast orbits."""

import numpy as np

from navcore import gst
from navcore.message.ephemeris import Ephemeris

TOE_NS = gst.from_week(2300, 432_000)


def random_ephemeris(seed, e=3e-4, toe_ns=TOE_NS):
    random = np.random.default_rng(seed)
    angles = random.uniform(-np.pi, np.pi, 3)
    corrections = random.uniform(-1, 1, 9) * [4e-9, 6e-9, 5e-10, 1e-5, 1e-5, 300, 300, 1e-7, 1e-7]
    return Ephemeris("E01", toe_ns, 5440.6, e, 0.97, *angles.tolist(), *corrections.tolist())


def elements_of(ephemeris):
    from navcore.orbits.orbit import to_elements

    return to_elements(ephemeris.parameters, ephemeris.toe_ns)
