"""From `--ranges`, `--initial` and `--stations` to a source for the feed, with the header of `estimate`."""

import hashlib
import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.detect import read_content
from navcore.formats.files.text import read_bytes
from navcore.formats.navigation import parse_orbits
from navcore.measurement.header import RunHeader
from navcore.measurement.network import LINKS
from navcore.measurement.rangelog import RangeLog, is_satellite
from navcore.orbits.tabulated import TabulatedOrbits
from navcore.wire.address import Address
from navcore.wire.payloads import OPEN_ENDED
from ringnav.offline.inputs import Beginning
from ringnav.offline.ranging.checks import check_clocks, check_geometry
from ringnav.offline.ranging.sources import load_stations
from ringnav.scenario.choices import BUILT_IN, Choices, chosen_settings, equipped
from ringnav.scenario.data_network import chosen_network
from sim_feed.publishing.live.inlet import Inlet, TcpInlet


class UploadFiles:
    """The files are read at once, so that a bad one is refused before anybody sends a range."""

    def __init__(self, initial: Path, stations: Sequence[Path], choices: Choices) -> None:
        self._initial, self._stations, self._choices = initial, list(stations) or None, choices
        self.settings = chosen_settings(choices)
        orbits = parse_orbits(read_content(initial))
        names = orbits.satellites if isinstance(orbits, TabulatedOrbits) else [e.satellite for e in orbits]
        self.satellites = tuple(sorted(set(filter(is_satellite, names))))
        if not self.satellites:
            raise RingnavError(f"{initial} has no Galileo satellite")
        load_stations(self._stations)
        if (network := chosen_network(choices)) and network.contacts != LINKS:
            Path(network.contacts).stat()
        for option, word in BUILT_IN.items():
            if str(choices.get(option, word)).lower() != word:
                Path(choices[option]).stat()
        earth = str(choices.get("earth", BUILT_IN["earth"]))
        automatic = earth.lower() == BUILT_IN["earth"]
        self.earth_source = earth.lower() if automatic else hashlib.sha256(read_bytes(earth)).hexdigest()

    def header_at(self, first_ns: int) -> RunHeader:
        self._beginning = Beginning(first_ns, self._initial, self._stations, self.settings)
        header = self._beginning.header()
        if not header.initial:
            first = gst.isoformat(first_ns)
            raise RingnavError(f"{self._initial} has no record within 7 days of the first range, at {first}")
        for station in header.stations:  # any of them may range, so each doubt about one is noted now
            self._beginning.catalogue.station(station.name, first_ns)
        return replace(equipped(header, self._choices), epoch_count=OPEN_ENDED)

    def lack(self, name: str) -> str:
        return "" if name in self._beginning.beyond_limits else self._beginning.lack(name)

    def vet(self, log: RangeLog, header: RunHeader) -> None:
        check_geometry(log, header)
        try:
            check_clocks(log, header)
        except RingnavError as error:
            if not header.settings.whole_messages:
                raise
            logging.getLogger(__name__).warning("%s", error)  # the return directions may yet come


def inlet_for(ranges: str, reconnect_s: float, insecure: bool) -> Inlet:
    if ranges == "-":
        return Inlet(os.dup(0))  # a forked process loses its own
    if not ranges.startswith("tcp://"):
        raise RingnavError(
            f"--ranges must be - or tcp://HOST:PORT, not {ranges!r}: for a file, use `ringnav estimate`"
        )
    address = Address.parse(ranges)
    if not (insecure or address.leads_to_loopback()):
        raise RingnavError(f"--ranges {ranges} is beyond loopback and has no keys: add --insecure")
    return TcpInlet(address, reconnect_s)
