"""`ringnav subscribe`."""

from typing import Annotated

import typer

from ringnav.commands.options import common, service_options


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Print the navigation messages of a run as they come.",
        epilog=common.example("subscribe runs/001 --satellite E05 --json"),
    )
    def subscribe(
        source: Annotated[
            str | None,
            typer.Argument(
                metavar="[DIR|ADDRESS]",
                help="A run folder, or a relay's stream. [default: the run going here or under runs/]",
            ),
        ] = None,
        satellites: Annotated[
            list[str] | None,
            typer.Option("--satellite", metavar="E05,...", help="Only these satellites. May be repeated."),
        ] = None,
        as_json: Annotated[bool, typer.Option("--json", help="Print JSON lines instead of a table.")] = False,
        count: Annotated[int | None, typer.Option(metavar="N", min=1, help="Stop after N messages.")] = None,
        wait: Annotated[str, typer.Option(metavar="DURATION", help="How long to wait for the run.")] = "10s",
        keys: service_options.Keys = None,
        name: service_options.KeyName = "operator",
        insecure: service_options.Insecure = False,
    ) -> None:
        """Print each satellite's latest navigation message, then each new one, until the run ends."""
        from itertools import islice

        from navcore import gst
        from ringnav.live import message_lines, subscriber
        from ringnav.live.network import security_from

        timeout_s = gst.parse_duration(wait) / gst.SECOND
        stream = subscriber.follow(source, satellites, timeout_s, name, security_from(keys, insecure))
        for number, (e, pages) in enumerate(islice(stream, count)):
            if not (as_json or number):
                typer.echo(message_lines.HEADING)
            typer.echo(message_lines.json_line(e, pages) if as_json else message_lines.table_row(e))
