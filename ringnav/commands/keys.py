"""`ringnav keys`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from ringnav.commands.options import common


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Make keys for sockets beyond loopback.", epilog=common.example("keys keys E01 E02 E03")
    )
    def keys(
        folder: Annotated[
            Path, typer.Argument(metavar="DIR", help="The folder of keys, created if it is missing.")
        ],
        names: Annotated[
            list[str] | None,
            typer.Argument(metavar="[NAME]...", help="An estimator's first satellite, or a subscriber."),
        ] = None,
    ) -> None:
        """Make CURVE keys for the feed, the relay, an operator and each NAME. Existing keys are kept."""
        from navcore.wire.keys import FEED, OPERATOR, RELAY, create_keys

        named = [
            f"E{int(name[1:]):02d}" if re.fullmatch(r"[Ee][0-9]{1,2}", name) else name for name in names or ()
        ]
        made = create_keys(folder, [FEED, RELAY, OPERATOR, *named])
        typer.echo(
            f"Made keys in {folder} for {', '.join(made)}" if made else f"{folder} has these keys already"
        )
        typer.echo("Give each host every .key file, and the .key_secret files of its own processes alone.")
