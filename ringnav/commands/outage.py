"""`ringnav outage`."""

from typing import Annotated

import typer

from ringnav.commands.options import common, service_options


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Switch stations or satellites off or on during a run.",
        epilog=common.example("outage start PAPEETE NEMEA --run runs/001"),
    )
    def outage(
        action: Annotated[str, typer.Argument(metavar="start|stop", help="Begin an outage, or end it.")],
        stations: Annotated[
            list[str] | None, typer.Argument(metavar="[STATION]...", help="The stations. [default: all]")
        ] = None,
        cut: Annotated[
            list[str] | None,
            typer.Option(
                metavar="SATELLITE,...",
                help="Cut these satellites off from the others and the ground, or rejoin them.",
            ),
        ] = None,
        run: Annotated[
            str | None,
            typer.Option(
                metavar="DIR|ADDRESS",
                help="A run folder, or a feed's address. [default: the run going here or under runs/]",
            ),
        ] = None,
        keys: service_options.Keys = None,
        name: service_options.KeyName = "operator",
        insecure: service_options.Insecure = False,
    ) -> None:
        """Switch ground stations off or cut satellites off during a run, or undo that."""
        from navcore import gst
        from navcore.errors import RingnavError
        from navcore.wire.outage_command import command_outage
        from ringnav.live.network import find_feed, satellite_names, security_from

        if action not in ("start", "stop"):
            raise RingnavError(f"an outage can start or stop, not {action!r}")
        names = [part for entry in stations or () for part in entry.split(",") if part.strip()]
        satellites = satellite_names(cut or ())
        if cut and (names or not satellites):
            raise RingnavError("--cut takes satellites, such as E05,E06, and no station beside them")
        time_ns, off, cut_off = command_outage(
            find_feed(run), name, security_from(keys, insecure), action, names, satellites=satellites
        )
        state = f"switched off: {', '.join(off)}" if off else "no station is switched off"
        if cut:
            state = f"cut off: {'; '.join(map(', '.join, cut_off))}" if cut_off else "no satellite is cut off"
        typer.echo("".join(filter(str.isprintable, f"From {gst.isoformat(time_ns)} GST, {state}")))
