"""Constants of the Galileo signal-in-space ICD, and the array types used throughout. Everything is SI."""

import numpy as np
from numpy.typing import NDArray

MU = 3.986004418e14  # m³/s²; GPS uses another value
EARTH_RATE = 7.2921151467e-5  # rad/s
LIGHT_SPEED = 299_792_458.0  # m/s
SEMICIRCLE = 3.1415926535898  # rad; the ICD's own π
EARTH_RADIUS_M = 6_378_137.0

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
