"""Laser residuals by Orekit: its CRD and SINEX readers, tide, atmosphere, light time and Shapiro delay.

Only the orbit's interpolation is ours, and the Sun and the Moon are ERFA's, as Orekit's need JPL's files.
"""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import erfa

from benchmarks.peers.orekit_runtime import give_data
from navcore.constants import LIGHT_SPEED, MU
from navcore.formats.files.text import read_text
from navcore.orbits.tabulated import TabulatedOrbits

# isort: split
import jpype
from java.util.concurrent import TimeUnit
from org.hipparchus.geometry.euclidean.threed import Vector3D
from org.orekit.bodies import OneAxisEllipsoid
from org.orekit.data import DataSource
from org.orekit.estimation.measurements import GroundStation, ObservableSatellite, Range, modifiers
from org.orekit.files.ilrs import CRDParser
from org.orekit.files.sinex import SinexParser
from org.orekit.frames import FramesFactory, TopocentricFrame
from org.orekit.models.earth import weather
from org.orekit.models.earth.displacement import TidalDisplacement
from org.orekit.models.earth.troposphere import MendesPavlisModel
from org.orekit.models.earth.weather.water import CIPM2007
from org.orekit.orbits import CartesianOrbit
from org.orekit.propagation import SpacecraftState
from org.orekit.time import AbsoluteDate, TimeScalesFactory
from org.orekit.utils import Constants, IERSConventions, PVCoordinates, TimeStampedPVCoordinates
from org.orekit.utils.units import Unit

_CONVENTIONS = IERSConventions.IERS_2010
give_data()


@jpype.JImplements("org.orekit.utils.PVCoordinatesProvider")
class _Body:
    def __init__(self, is_sun: bool) -> None:
        self._is_sun = is_sun

    @jpype.JOverride
    def getPVCoordinates(self, date: Any, frame: Any) -> Any:
        day = erfa.DJ00, date.durationFrom(AbsoluteDate.J2000_EPOCH) / erfa.DAYSEC
        place_au = -erfa.epv00(*day)[0]["p"] if self._is_sun else erfa.moon98(*day)["p"]
        turn = FramesFactory.getGCRF().getStaticTransformTo(frame, date)
        position = turn.transformPosition(Vector3D(*(place_au * erfa.DAU).tolist()))
        return TimeStampedPVCoordinates(date, position, Vector3D.ZERO)


def _source(path: Path) -> Any:
    """Orekit needs joined CRD files made into one, and adds up a site's solutions if it is given several."""
    text = read_text(path)
    if text.startswith("%=SNX"):
        ended = set(re.findall(r"^ (\d{4}  \w +\d+) C \S+ (?!00:000)", text, re.MULTILINE))
        rows = [line for line in text.splitlines() if not {line[14:26], line[1:13]} & ended]
    else:
        rows = [*filter(None, re.sub(r"(?im)^H9", "", text).splitlines()), "H9"]
    (plain := Path(give_data().name, "input")).write_text("\n".join(rows) + "\n")
    return DataSource(str(plain))


def residuals_m(
    points: Path, orbits: TabulatedOrbits, stations: Sequence[Path]
) -> dict[tuple[str, float], float]:
    """To the centre of mass, by the station's pad and the range in whole millimetres."""
    itrf, gcrf = FramesFactory.getITRF(_CONVENTIONS, False), FramesFactory.getGCRF()
    earth = OneAxisEllipsoid(Constants.WGS84_EARTH_EQUATORIAL_RADIUS, Constants.WGS84_EARTH_FLATTENING, itrf)
    masses = Constants.JPL_SSD_SUN_EARTH_PLUS_MOON_MASS_RATIO, Constants.JPL_SSD_EARTH_MOON_MASS_RATIO
    tide = TidalDisplacement(6_378_136.6, *masses, _Body(True), _Body(False), _CONVENTIONS, False)
    parser = SinexParser(TimeScalesFactory.getTimeScales())
    offsets, markers = (
        parser.parse(_source(path)).getStations()
        for path in sorted(stations, key=lambda p: "ecc" not in p.name)
    )
    found = {}
    for block in CRDParser().parse(_source(points)).getDataBlocks():
        pad = f"{block.getHeader().getSystemIdentifier():04d}"
        for point in block.getRangeData():
            flight_s, marker = point.getTimeOfFlight(), markers[pad]
            date = point.getDate().shiftedBy(flight_s * point.getEpochEvent() / 2)
            time_ns = int(
                date.accurateDurationFrom(AbsoluteDate.GPS_EPOCH).getRoundedTime(TimeUnit.NANOSECONDS)
            )
            state = orbits.states(orbits.satellites[0], [time_ns])[0].tolist()
            if math.isnan(state[0]):
                continue
            fixed = PVCoordinates(Vector3D(*state[:3]), Vector3D(*state[3:]))
            orbit = CartesianOrbit(
                itrf.getTransformTo(gcrf, date).transformPVCoordinates(fixed), gcrf, date, MU
            )
            position = marker.getPosition().add(date.durationFrom(marker.getEpoch()), marker.getVelocity())
            place = earth.transform(position.add(offsets[pad].getEccentricities(date)), itrf, date)
            station = GroundStation(TopocentricFrame(earth, place, pad), FramesFactory.findEOP(itrf), tide)
            for driver in (
                station.getPrimeMeridianOffsetDriver(),
                station.getPolarOffsetXDriver(),
                station.getPolarOffsetYDriver(),
            ):
                driver.setReferenceDate(date)

            met = block.getMeteoData().getMeteo(date)
            air = 1e5 * met.getPressure(), met.getTemperature()
            vapour_pa = CIPM2007().waterVaporPressure(*air, met.getHumidity() / 100)
            reading = weather.PressureTemperatureHumidity(
                place.getAltitude(), *air, vapour_pa, math.nan, math.nan
            )
            provider = weather.ConstantPressureTemperatureHumidityProvider(reading)
            atmosphere = MendesPavlisModel(provider, block.getWavelength(point), Unit.METRE)

            range_m = flight_s * LIGHT_SPEED / 2
            measurement = Range(station, True, date, range_m, 1.0, 1.0, ObservableSatellite(0))
            measurement.addModifier(modifiers.ShapiroRangeModifier(MU))
            measurement.addModifier(modifiers.RangeTroposphericDelayModifier(atmosphere))
            modelled = measurement.estimateWithoutDerivatives([SpacecraftState(orbit)])
            found[pad, round(range_m, 3)] = range_m - modelled.getEstimatedValue()[0]
    return found
