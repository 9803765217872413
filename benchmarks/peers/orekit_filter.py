"""Orekit's KalmanEstimator over a constellation: two-body orbits, and ranges between satellites.

It has 6 states a satellite where `dynamic` has 15, and no biases, so it does less work than ours.
Times are TAI and axes are the GCRF's, which need none of Orekit's data files.
"""

from typing import Any

import numpy as np

from benchmarks.peers import orekit_runtime  # noqa: F401
from navcore import gst
from navcore.constants import MU, Floats
from navcore.measurement.epoch import Epoch

# isort: split
import jpype
from java.util import ArrayList
from org.hipparchus.geometry.euclidean.threed import Vector3D
from org.hipparchus.linear import LUDecomposer, MatrixUtils
from org.orekit.estimation import measurements, sequential
from org.orekit.estimation.measurements.modifiers import ShapiroInterSatelliteRangeModifier
from org.orekit.frames import FramesFactory
from org.orekit.orbits import CartesianOrbit, PositionAngleType
from org.orekit.propagation import SpacecraftState
from org.orekit.propagation.conversion import KeplerianPropagatorBuilder
from org.orekit.time import AbsoluteDate
from org.orekit.utils import PVCoordinates

# Two-body orbits miss 5e-5 m/s² of the Earth's flattening, and the process noise must stand for that.
_WHITE_ACCELERATION = 1e-3  # m/s/√s
_BIAS_SIGMA_M = 0.06


def _matrix(values: Floats) -> Any:
    return MatrixUtils.createRealMatrix(jpype.JArray.of(values))


class OrekitFilter:
    def __init__(self, start_ns: int, step_s: float, states: Floats, sigma_m: float) -> None:
        """`states` are celestial positions and velocities, each `sigma_m` off."""
        self._start_ns = start_ns
        prior = np.diag([sigma_m**2] * 3 + [(sigma_m / 4000) ** 2] * 3)
        noise = np.kron([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]], np.eye(3))
        builder = sequential.KalmanEstimatorBuilder().decomposer(LUDecomposer(1e-15))
        for state in states:
            builder.addPropagationConfiguration(
                KeplerianPropagatorBuilder(self._orbit(state, start_ns), PositionAngleType.TRUE, 1.0),
                sequential.ConstantProcessNoise(_matrix(prior), _matrix(noise * _WHITE_ACCELERATION**2)),
            )
        self._filter = builder.build()
        self._satellites = [measurements.ObservableSatellite(k) for k in range(len(states))]

    def _date(self, time_ns: int) -> Any:
        return AbsoluteDate.ARBITRARY_EPOCH.shiftedBy((time_ns - self._start_ns) / gst.SECOND)

    def _orbit(self, state: Floats, time_ns: int) -> Any:
        coordinates = PVCoordinates(Vector3D(*state[:3].tolist()), Vector3D(*state[3:].tolist()))
        return CartesianOrbit(coordinates, FramesFactory.getGCRF(), self._date(time_ns), MU)

    def _ranges(self, epoch: Epoch) -> list[Any]:
        ranges, date = [], self._date(epoch.time_ns)
        for k, range_m in enumerate(epoch.range_m.tolist()):
            ends = self._satellites[epoch.receiver[k]], self._satellites[epoch.transmitter[k]]
            ranges.append(measurements.InterSatellitesRange(*ends, False, date, range_m, _BIAS_SIGMA_M, 1.0))
            ranges[-1].addModifier(ShapiroInterSatelliteRangeModifier(MU))
        return ranges

    def measurement(self, epoch: Epoch) -> Any:
        """One epoch's ranges as one measurement, so that they share a prediction and an update."""
        return measurements.MultiplexedMeasurement(ArrayList(self._ranges(epoch)))

    def step(self, measurement: Any) -> None:
        self._filter.estimationStep(measurement)

    def positions_m(self) -> Floats:
        return np.array(self._filter.getPhysicalEstimatedState().toArray()).reshape(-1, 6)[:, :3]

    def modelled_m(self, epoch: Epoch, states: Floats) -> Floats:
        """The epoch's ranges by Orekit's own model, for satellites in these celestial states."""
        craft = [SpacecraftState(self._orbit(state, epoch.time_ns)) for state in states]
        ends = ([craft[a], craft[b]] for a, b in zip(epoch.receiver, epoch.transmitter, strict=True))
        pairs = zip(self._ranges(epoch), ends, strict=True)
        return np.array([each.estimateWithoutDerivatives(two).getEstimatedValue()[0] for each, two in pairs])
