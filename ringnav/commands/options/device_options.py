"""Options of the commands that leave a satellite's place to a device, and judge it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ringnav.rig.terms import Terms

FAILED = 3
_TOLERANCE = typer.Option(metavar="METRES", help="How far a device's position and clock may be off.")


@dataclass(frozen=True)
class Limits:
    """What a device is held to."""

    deadline: Annotated[
        str, typer.Option(metavar="DURATION", help="The wall time in which a device must answer an epoch.")
    ] = "1s"
    tolerance: Annotated[float | None, _TOLERANCE] = None
    healthy: Annotated[
        float,
        typer.Option(
            metavar="SHARE", help="The share of messages that must be healthy, where the truth judges."
        ),
    ] = 0.9

    def terms(self, judge: str = "truth") -> "Terms":
        from navcore import gst
        from ringnav.rig.terms import Terms

        return Terms(
            judge=judge.lower(),
            tolerance_m=self.tolerance,
            healthy_share=self.healthy,
            deadline_s=gst.parse_duration(self.deadline) / gst.SECOND,
        )


@dataclass(frozen=True)
class Devices(Limits):
    external: Annotated[
        list[str] | None,
        typer.Option(metavar="SATELLITE", help="Leave this satellite to your device. May be repeated."),
    ] = None
    wait: Annotated[str, typer.Option(metavar="DURATION", help="How long to wait for a device.")] = "60s"

    def terms(self, judge: str = "truth") -> "Terms":
        from dataclasses import replace

        from navcore import gst

        return replace(
            super().terms(judge),
            external=[name for entry in self.external or () for name in entry.split(",")],
            wait_s=gst.parse_duration(self.wait) / gst.SECOND,
        )


@dataclass(frozen=True)
class ReplayedDevices(Devices):
    tolerance: Annotated[float, _TOLERANCE] = 0.05


def exit_if_failed(verdict: Mapping[str, Any] | None) -> None:
    if verdict and verdict["passed"] is False:
        raise typer.Exit(FAILED)
