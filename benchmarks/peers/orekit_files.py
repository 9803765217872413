"""Orekit's parsers, with their results as plain numbers. Times are `navcore.gst` integers."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from benchmarks.peers.orekit_runtime import give_data

# isort: split
from java.lang import Integer
from java.util import ArrayList
from org.orekit.data import DataContext, DataSource
from org.orekit.files.ccsds.ndm import ParserBuilder
from org.orekit.files.rinex.clock import RinexClockParser
from org.orekit.files.rinex.navigation import RinexNavigationParser
from org.orekit.files.sp3 import SP3Parser
from org.orekit.gnss.metric.parser import ByteArrayEncodedMessage, RtcmMessagesParser
from org.orekit.time import AbsoluteDate

give_data()


def _time_ns(date: Any) -> int:
    return round(date.durationFrom(AbsoluteDate.GPS_EPOCH) * 1000) * 10**6


def _message(message: Any, after_s: Sequence[float]) -> dict[str, Any]:
    propagator = message.getPropagator()
    dates = (message.getDate().shiftedBy(float(seconds)) for seconds in after_s)
    return {
        "key": (f"E{message.getPRN():02d}", _time_ns(message.getDate()), message.getIODNav()),
        "positions_m": [list(propagator.propagateInEcef(date).getPosition().toArray()) for date in dates],
        "af0": message.getAf0(),
        "af1": message.getAf1(),
        "bgd_e5a_s": message.getBGDE1E5a(),
        "bgd_e5b_s": message.getBGDE5bE1(),
        "source": message.getDataSource(),
        "health": message.getSvHealth(),
    }


def rinex(path: Path, after_s: Sequence[float]) -> list[dict[str, Any]]:
    """Each record, with its positions at some times after toe."""
    lists = RinexNavigationParser().parse(DataSource(str(path))).getGalileoNavigationMessages().values()
    return [_message(message, after_s) for messages in lists for message in messages]


def service_data(path: Path) -> dict[str, float]:
    parsed = RinexNavigationParser().parse(DataSource(str(path)))
    service = dict(zip(("ai0", "ai1", "ai2"), parsed.getNeQuickAlpha(), strict=False))
    service["leap_s"] = parsed.getHeader().getNumberOfLeapSeconds()
    for offset in parsed.getHeader().getTimeSystemCorrections():
        group = {"GAUT": "utc", "GAGP": "gps"}[str(offset.getTimeSystemCorrectionType())]
        service[f"{group}_a0_s"] = offset.getTimeSystemCorrectionA0()
        service[f"{group}_a1"] = offset.getTimeSystemCorrectionA1()
    return service


def rtcm_1045(bodies: Sequence[bytes], after_s: Sequence[float]) -> Iterator[dict[str, Any]]:
    numbers = ArrayList()
    numbers.add(Integer(1045))
    parser = RtcmMessagesParser(numbers, DataContext.getDefault().getTimeScales())
    for body in bodies:
        (encoded := ByteArrayEncodedMessage(body)).start()
        yield _message(parser.parse(encoded, False).getEphemerisData().getGalileoNavigationMessage(), after_s)


def sp3(path: Path) -> Iterator[tuple[str, int, list[float], float]]:
    """Each position in metres, and its clock in seconds."""
    for satellite, ephemeris in SP3Parser().parse(DataSource(str(path))).getSatellites().items():
        for segment in ephemeris.getSegments():
            for point in segment.getCoordinates():
                position_m = list(point.getPosition().toArray())
                yield str(satellite), _time_ns(point.getDate()), position_m, point.getClockCorrection()


def clk(path: Path) -> Iterator[tuple[str, int, float]]:
    for satellite, rows in RinexClockParser().parse(str(path)).getClockData().items():
        for row in rows:
            yield str(satellite), _time_ns(row.getEpoch()), row.getClockBias()


def tdm(path: Path) -> Iterator[tuple[int, str, str, float]]:
    """Time, receiver, transmitter and metres of each range."""
    for segment in ParserBuilder().buildTdmParser().parseMessage(DataSource(str(path))).getSegments():
        names, route = segment.getMetadata().getParticipants(), segment.getMetadata().getPath()
        transmitter, receiver = (str(names.get(Integer(end))) for end in list(route)[-2:])
        for observation in segment.getData().getObservations():
            yield _time_ns(observation.getEpoch()), receiver, transmitter, observation.getMeasurement()
