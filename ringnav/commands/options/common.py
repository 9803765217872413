"""Options that several commands share. A default of None leaves the choice to the scenario or the log."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

# Some commands require these three, and others do not.
INITIAL = typer.Option(metavar="NAV_OR_SP3", help="The last upload, as navigation messages or SP3.")
OUT = typer.Option(metavar="DIR", help="The run folder, created if it is missing.")
TRUTH = typer.Option(metavar="SP3...", help="Precise orbits to score the messages against.")

Initial = Annotated[Path | None, INITIAL]
Out = Annotated[Path | None, OUT]
Truth = Annotated[list[Path] | None, TRUTH]
Force = Annotated[bool, typer.Option("--force", help="Overwrite the results of an earlier run.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


def example(arguments: str) -> str:
    """The end of a command's help. The mark before it keeps it on one line, so that it can be pasted."""
    return f"\b\nExample: ringnav {arguments}"


@dataclass(frozen=True)
class Estimation:
    """How to estimate. The names are the keywords of `ringnav.estimate`."""

    method: Annotated[
        str | None,
        typer.Option(
            metavar="ekf|batch|dynamic|CLASS",
            help="The estimator; your own as FILE.py:CLASS, MODULE:CLASS or an entry point. [default: ekf]",
        ),
    ] = None
    range_model: Annotated[
        str | None,
        typer.Option(
            metavar="light-time|instantaneous",
            help="Whether ranges include the light time. [default: light-time]",
        ),
    ] = None
    backend: Annotated[
        str | None,
        typer.Option(
            metavar="structured|filterpy",
            help="The Kalman algebra; filterpy is the slower reference. [default: structured]",
        ),
    ] = None
    biases: Annotated[
        str | None,
        typer.Option(
            metavar="link|terminal|uncalibrated",
            help="Range biases: centimetres for each link or terminal, or metres. [default: link]",
        ),
    ] = None
    window: Annotated[
        str | None, typer.Option(metavar="DURATION", help="The sliding window of batch. [default: 2h]")
    ] = None
    clocks: Annotated[
        str | None,
        typer.Option(
            metavar="synchronised|estimated",
            help="Whether clocks are estimated from dual one-way ranges. [default: synchronised]",
        ),
    ] = None
    antenna: Annotated[
        str | None,
        typer.Option(
            metavar="ANTEX|nominal",
            help="Refer messages to the antenna's phase centre. [default: the centre of mass]",
        ),
    ] = None
    earth: Annotated[
        str | None,
        typer.Option(
            metavar="FINALS|auto", help="The uploaded Earth orientation parameters (EOP), for dynamic."
        ),
    ] = None
    health_limit: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="A message is unhealthy if 3 SISA exceed this. [default: 6]"),
    ] = None
    station_tides: Annotated[
        bool | None, typer.Option("--station-tides", help="Move radio stations with the solid Earth tide.")
    ] = None
    troposphere: Annotated[
        str | None,
        typer.Option(
            metavar="none|estimated",
            help="Whether radio ground ranges include the tropospheric delay. [default: none]",
        ),
    ] = None
    terminal_offset: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y,Z", help="The link terminals' offset, in metres on the body axes. [default: 0,0,0]"
        ),
    ] = None
    unmonitored: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION|never",
            help="A satellite is unhealthy after so long with no accepted range. [default: 30m]",
        ),
    ] = None
    ignore_upload_health: Annotated[
        bool | None,
        typer.Option(
            "--ignore-upload-health", help="For studies: serve satellites that the upload marks unhealthy."
        ),
    ] = None
    contacts: Annotated[
        str | None,
        typer.Option(
            metavar="links|PLAN|none",
            help="Ranges travel by store and forward, over the links or a contact plan. [default: none]",
        ),
    ] = None
    hop: Annotated[
        str | None, typer.Option(metavar="DURATION", help="The delay of one hop of --contacts. [default: 1s]")
    ] = None
    rate: Annotated[
        float | None,
        typer.Option(
            metavar="BITS", help="The data rate of --contacts links, in bit/s each way. [default: 100000]"
        ),
    ] = None
    loss: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The share of batches that a hop loses and repeats. [default: 0]"),
    ] = None
    lifetime: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Older ranges are no longer forwarded. [default: 2d]"),
    ] = None

    def given(self) -> dict[str, Any]:
        """A method that the user names here may be loaded, and stands under the name that a header has."""
        from estimator.methods.custom.loading import admit

        given = {name: value for name, value in vars(self).items() if value is not None}
        return given | ({} if self.method is None else {"method": admit(self.method)})
