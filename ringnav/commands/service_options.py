"""Options of the commands that start or reach processes."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from navcore.errors import RingnavError

if TYPE_CHECKING:
    from ringnav.launcher import Outcome

FEED_ADDRESS, RELAY_ADDRESS = "127.0.0.1:7700", "127.0.0.1:7702"


def _listener(what: str) -> Any:
    return typer.Option(metavar="[HOST:]PORT", help=f"Where {what}. [default: a free port on loopback]")


Speed = Annotated[
    str, typer.Option(metavar="X|max", help="Times real time, or as fast as the estimators go.")
]
Nodes = Annotated[
    int | None, typer.Option(metavar="N", help="Estimator processes. [default: one for each satellite]")
]
FeedBind = Annotated[str | None, _listener("the feed listens, on this port and the next")]
RelayBind = Annotated[str | None, _listener("the relay listens; its stream has the next port")]
Web = Annotated[
    str | None, _listener("the live page is served; beyond loopback its switches need RINGNAV_WEB_TOKEN")
]
Rtcm = Annotated[str | None, _listener("RTCM is served over plain TCP")]
Ntrip = Annotated[str | None, _listener("the NTRIP caster listens")]
NtripPassword = Annotated[
    str | None,
    typer.Option(envvar="RINGNAV_NTRIP_PASSWORD", metavar="TEXT", help="Needed for NTRIP beyond loopback."),
]
Feed = Annotated[str, typer.Option(metavar="HOST:PORT", help="The feed's address.")]
Keys = Annotated[Path | None, typer.Option(metavar="DIR", help="CURVE keys, from `ringnav keys`.")]
KeyName = Annotated[str, typer.Option("--name", metavar="NAME", help="Which secret key in --keys is ours.")]
Insecure = Annotated[bool, typer.Option("--insecure", help="Allow sockets beyond loopback without keys.")]
State = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where to keep what is needed to go on after a restart.")
]


def parse_speed(text: str) -> float | None:
    if text.strip().lower() == "max":
        return None
    try:
        speed = float(text.strip().lower().removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not 1e-6 <= speed < math.inf:
        raise RingnavError(f"--speed must be max or a number above 0, not {text!r}")
    return speed


def print_results(outcome: "Outcome", summary: dict[str, Any], *more: str) -> None:
    """Exits as a shell expects after Ctrl-C."""
    from ringnav.closing_table import summary_text
    from ringnav.live_summary import service_text
    from ringnav.run_folder import REPORT

    for part in (summary_text(summary), service_text(summary["service"]), *more):
        typer.echo(f"\n{part}")
    typer.echo(f"\nResults are in {outcome.folder}; open {outcome.folder / REPORT}")
    if outcome.interrupted:
        raise typer.Exit(130)
