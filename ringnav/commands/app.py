"""Gathers the commands, and lets an option take the several files that a shell's glob gives it."""

import pkgutil
from collections.abc import Sequence
from importlib import import_module
from itertools import takewhile
from pathlib import PurePath
from typing import Annotated, Any

import typer

from navcore import __version__
from ringnav import commands

_SEVERAL_FILES = ("--orbits", "--truth", "--stations")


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
        """Compute Galileo's navigation messages on board, from inter-satellite and ground ranges."""

    for module in pkgutil.iter_modules(commands.__path__):
        if register := getattr(import_module(f"{commands.__name__}.{module.name}"), "register", None):
            register(app)
    return app


def spread_files(group: Any, arguments: Sequence[str]) -> list[str]:
    """Turn `--orbits a b` into `--orbits a --orbits b`, for every option that takes several files.

    A scenario is never one of them. Nor are the last, if the command's own argument would be missing.
    """
    command, words, spread = group, list(arguments), list[str]()
    while words and words[0] in getattr(command, "commands", ()):
        command = command.commands[words[0]]
        spread.append(words.pop(0))
    options = {name: p for p in command.params if p.param_type_name == "option" for name in p.opts}
    needy = any(p.required for p in command.params if p.param_type_name == "argument")
    flags: dict[int, str] = {}  # by the place of each further file
    flag, runs, is_value = None, list[list[int]](), False
    for k, word in enumerate(takewhile("--".__ne__, words)):
        if is_value:
            is_value = False
        elif word.startswith("-") and word != "-":
            name, equals, _ = word.partition("=")
            option = options.get(name)
            is_value = bool(option and not option.is_flag and not equals)
            flag = name if option and option.multiple and name in _SEVERAL_FILES else None
            runs.append([k + is_value])
        elif flag and not word.lower().endswith(".toml"):
            flags[k] = flag
            runs[-1].append(k)
        else:
            needy = False
    if needy and flags and "--" not in words:
        first, *further = next(run for run in reversed(runs) if len(run) > 1)
        for k in [k for k in further if _kind(words[k]) != _kind(words[first])] or further[-1:]:
            del flags[k]
    for k, word in enumerate(words):
        spread += [flags[k], word] if k in flags else [word]
    return spread


def _kind(name: str) -> str:
    return PurePath(name.lower().removesuffix(".gz").removesuffix(".z")).suffix


def run_command(arguments: Sequence[str]) -> Any:
    """Returns the exit status."""
    group = typer.main.get_command(build_app())
    return group(spread_files(group, arguments) or ["--help"], prog_name="ringnav", standalone_mode=False)
