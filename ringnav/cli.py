"""The `ringnav` command: gathers the commands, and turns bad input into one line and an exit status."""

import atexit
import gc
import logging
import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from navcore import __version__
from navcore.errors import RingnavError
from ringnav import commands

_SEVERAL_FILES = ("--orbits", "--truth", "--stations")
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"ringnav {__version__}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )

    @app.callback(epilog="Example: ringnav run --hours 8 --method dynamic --outage 4h+4h")
    def ringnav(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        """Keep Galileo's navigation messages fresh from inter-satellite and ground ranges."""

    for module in pkgutil.iter_modules(commands.__path__):
        if register := getattr(import_module(f"{commands.__name__}.{module.name}"), "register", None):
            register(app)
    return app


def _repeat_file_flags(arguments: list[str]) -> list[str]:
    """Turn `--orbits a b`, as a shell glob gives it, into `--orbits a --orbits b`."""
    spread: list[str] = []
    flag = None
    for argument in arguments:
        if argument.startswith("-"):
            name = argument.partition("=")[0]
            flag = name if name in _SEVERAL_FILES else None
        elif flag == "--stations" and arguments[1].startswith("-") and ".snx" not in argument.lower():
            pass  # the range files are still to come, as in `estimate --stations s.csv ranges.csv`
        elif flag and spread[-1] != flag and not argument.lower().endswith(".toml"):
            spread.append(flag)
        spread.append(argument)
    return spread


def _fail(text: str, status: int) -> None:
    print("ringnav: " + " ".join(text.splitlines()), file=sys.stderr)
    sys.exit(status)


def main() -> None:
    # Many processes share few cores, and replicas agree to the bit only if BLAS adds in one order.
    # BLAS reads these when numpy is first imported.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    # Importing numba makes a great many objects that live to the end. Searching them for cycles, again
    # and again and once more at exit, would take a quarter of a short command's time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    logging.basicConfig(format="ringnav: %(message)s")
    logging.getLogger("estimator.methods").setLevel(logging.INFO)
    try:
        arguments = _repeat_file_flags(sys.argv[1:]) or ["--help"]
        sys.exit(build_app()(arguments, prog_name="ringnav", standalone_mode=False))
    except RingnavError as error:
        _fail(str(error), 1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except typer.Abort:
        sys.exit(130)
    except Exception as error:
        # Typer's usage errors: their common class moves between its releases.
        if not hasattr(error, "format_message"):
            raise
        _fail(error.format_message(), 2)
