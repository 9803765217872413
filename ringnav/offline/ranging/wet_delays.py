"""The stations' wet zenith delays, fitted to radio ranges whose orbits are known."""

import numpy as np

from navcore import gst
from navcore.constants import Flags, Floats
from navcore.measurement.rangelog import RangeLog
from navcore.measurement.troposphere import slant_delays, standard_zenith_delays_m
from ringnav.offline.ranging import geometry


def fit_wet_delays(
    log: RangeLog, ends: Floats, on_ground: Flags, residual_m: Floats
) -> tuple[Floats, dict[str, float]]:
    """The residuals that are left by one delay for each station and hour, and each station's median delay.

    `residual_m` is from a model with the nominal wet delay. The fit is a median, which no outlier moves.
    """
    side = on_ground[log.transmitter].astype(np.int64)
    wet_mappings = slant_delays(ends, on_ground[log.receiver], on_ground[log.transmitter])[1]
    usable = np.flatnonzero((wet_mappings > 0) & ~log.is_laser & np.isfinite(residual_m))
    left_m, zenith_m = residual_m.copy(), {}
    for station, own in geometry.groups(np.where(side, log.transmitter, log.receiver)[usable]):
        rows, hourly_m = usable[own], []
        for _, within in geometry.groups(log.time_ns[rows] // gst.HOUR):
            hour = rows[within]
            hourly_m.append(np.median(residual_m[hour] / wet_mappings[hour]))
            left_m[hour] -= hourly_m[-1] * wet_mappings[hour]
        nominal_m = standard_zenith_delays_m(tuple(ends[rows[0], side[rows[0]], :3]))[1]
        zenith_m[log.names[station]] = nominal_m + float(np.median(hourly_m))
    return left_m, zenith_m
