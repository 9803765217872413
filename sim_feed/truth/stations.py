"""Where the stations really are, which the header's coordinates may miss."""

from collections.abc import Sequence

import erfa
import numpy as np

from navcore.constants import Floats, Ints
from navcore.measurement.header import RunHeader
from sim_feed.draws import Draws, to_normal
from sim_feed.plan.faults import Fault, StationPosition
from sim_feed.plan.timeline import Incident


class TrueStations:
    def __init__(
        self, header: RunHeader, sigma_m: float, faults: Sequence[tuple[Fault, Incident]], seed: int
    ) -> None:
        """`sigma_m` is that of a random error in each coordinate."""
        names = [station.name for station in header.stations]
        listed_m = np.array([station.position_m for station in header.stations]).reshape(-1, 3)
        errors_m = sigma_m * to_normal(Draws(seed, "station", (len(names), 3, 2)).first_row())
        self._usual_m = listed_m + errors_m
        longitude, latitude, _ = erfa.gc2gd(erfa.WGS84, listed_m)
        east, up = erfa.s2c(longitude + np.pi / 2, 0.0), erfa.s2c(longitude, latitude)
        axes = np.stack([east, np.cross(up, east), up], axis=1)
        self._moves = [
            (incident, np.isin(names, incident.subjects)[:, None] * (np.array(fault.offset_m) @ axes))
            for fault, incident in faults
            if isinstance(fault, StationPosition)
        ]

    def at(self, station: Ints, times_ns: Ints) -> Floats:
        """Earth-fixed positions, for indices into `RunHeader.stations`."""
        positions_m = self._usual_m[station]
        for incident, offsets_m in self._moves:
            positions_m += incident.covers(times_ns)[:, None] * offsets_m[station]
        return positions_m
