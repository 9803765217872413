"""Options of the commands that take ranges as they come, in place of a scenario's."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from navcore.errors import RingnavError
from ringnav.commands.options.common import Estimation
from ringnav.commands.options.range_options import StationFiles
from ringnav.commands.options.scenario_options import Simulation

if TYPE_CHECKING:
    from sim_feed.publishing.live.source import LiveRanges

_SIMULATED = {
    "scenario": "a scenario",
    "orbits": "--orbits",
    "hours": "--hours",
    "outages": "--outage",
    "seed": "--seed",
}


@dataclass(frozen=True)
class Live:
    ranges: Annotated[
        str | None,
        typer.Option(
            metavar="-|tcp://HOST:PORT", help="Take lines of range CSV as they come. Needs --initial."
        ),
    ] = None
    stations: StationFiles = None
    epoch_wait: Annotated[
        str, typer.Option(metavar="DURATION", help="The silence that closes an epoch of --ranges.")
    ] = "5s"
    reconnect: Annotated[
        str, typer.Option(metavar="DURATION", help="How long to try again after the source has closed.")
    ] = "10s"

    def source(
        self, simulation: Simulation, estimation: Estimation, speed: float | None, insecure: bool
    ) -> "LiveRanges | None":
        """None if the ranges are to be simulated."""
        if self.ranges is None:
            if self.stations:
                raise RingnavError("--stations is for --ranges: a scenario names its own stations")
            return None
        for name, option in _SIMULATED.items():
            if getattr(simulation, name) not in (None, []):
                raise RingnavError(f"--ranges takes the place of a simulation: leave out {option}")
        if speed is not None:
            raise RingnavError("the times of --ranges set the pace: leave out --speed")
        if simulation.initial is None:
            raise RingnavError("--ranges needs --initial, the last upload")

        from navcore import gst
        from ringnav.live.live_ranges import UploadFiles, inlet_for
        from sim_feed.publishing.live.source import LiveRanges

        wait_s, reconnect_s = (gst.parse_duration(t) / gst.SECOND for t in (self.epoch_wait, self.reconnect))
        inlet = inlet_for(self.ranges, reconnect_s, insecure)
        return LiveRanges(
            inlet, UploadFiles(simulation.initial, self.stations or (), estimation.given()), wait_s
        )
