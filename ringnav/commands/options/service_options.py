"""Options of the commands that start or reach processes."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from navcore.errors import RingnavError
from ringnav.commands.options.common import Force, Out

if TYPE_CHECKING:
    from navcore.wire.keys import Security
    from ringnav.live.launcher import Outcome, Setup
    from ringnav.live.network import Network

FEED_ADDRESS, RELAY_ADDRESS = "127.0.0.1:7700", "127.0.0.1:7702"


def _listener(what: str) -> Any:
    return typer.Option(metavar="[HOST:]PORT", help=f"Where {what}. [default: a free port on loopback]")


Speed = Annotated[str, typer.Option(metavar="X|max", help="A multiple of real time, or as fast as possible.")]
Nodes = Annotated[
    int | None,
    typer.Option(metavar="N", help="The number of estimator processes. [default: one for each satellite]"),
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
KeyName = Annotated[str, typer.Option("--name", metavar="NAME", help="The secret key in --keys to use.")]
Insecure = Annotated[bool, typer.Option("--insecure", help="Allow sockets beyond loopback without keys.")]
State = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to keep the state for a restart.")]


@dataclass(frozen=True)
class Securing:
    keys: Keys = None
    insecure: Insecure = False

    def security(self) -> "Security":
        from ringnav.live.network import security_from

        return security_from(self.keys, self.insecure)


@dataclass(frozen=True)
class Serving(Securing):
    """Where a relay serves its users."""

    web: Web = None
    rtcm: Rtcm = None
    ntrip: Ntrip = None
    ntrip_password: NtripPassword = None

    def network(self, feed: str | None, relay: str | None) -> "Network":
        from ringnav.live.network import Network

        addresses = {"feed": feed, "relay": relay, "web": self.web, "rtcm": self.rtcm, "ntrip": self.ntrip}
        return Network.parse(self.security(), self.ntrip_password, **addresses)


@dataclass(frozen=True)
class Launching(Serving):
    """All the processes of a run, on this host."""

    speed: Speed = "max"
    nodes: Nodes = None
    out: Out = None
    force: Force = False
    feed: FeedBind = None
    relay: RelayBind = None

    def setup(self) -> "Setup":
        from ringnav.live.launcher import Setup

        network = self.network(self.feed, self.relay)
        return Setup(self.out, self.force, parse_speed(self.speed), self.nodes, network)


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
    from ringnav.results.run_folder import REPORT
    from ringnav.results.terminal_text import service_text, summary_text

    for part in (summary_text(summary), service_text(summary["service"]), *more):
        typer.echo(f"\n{part}")
    typer.echo(f"\nResults are in {outcome.folder}; open {outcome.folder / REPORT}")
    if outcome.interrupted:
        raise typer.Exit(130)
