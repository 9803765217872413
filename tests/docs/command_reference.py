"""Run as a module, this writes docs/reference/commands.md from the help texts."""

from collections import defaultdict

import typer

from ringnav import cli
from tests.docs.pages import ROOT

PAGE = ROOT / "docs" / "reference" / "commands.md"
MARK = "<!-- The rest is written by `python -m tests.docs.command_reference`. -->"


def commands(group=None, words=()):
    group = group or typer.main.get_command(cli.build_app())
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*words, name))
        else:
            yield " ".join((*words, name)), command


def _line(parameter):
    is_option = parameter.param_type_name == "option"
    spelling = " ".join(filter(None, [*parameter.opts * is_option, parameter.metavar]))
    text = parameter.help.replace("[default: ", "Default: ").replace("]", ".")
    if is_option and parameter.required:
        text += " Required."
    elif parameter.default not in (None, False):
        text += f" Default: {parameter.default}."
    return f"- `{spelling}`: {text}"


def text():
    """The page as it should be. What stands above the mark is written by hand."""
    by_name, users = dict(commands()), defaultdict(list)
    for name, command in by_name.items():
        for parameter in command.params:
            users[_line(parameter)].append(name)
    sections = defaultdict(list)
    for line, names in users.items():
        sections[tuple(names)].append(line)

    parts = [PAGE.read_text("utf-8").partition(MARK)[0] + MARK]
    for name, command in by_name.items():
        parts += [f"## `{name}`", command.help.strip().splitlines()[0], "\n".join(sections[name,])]
    parts.append("## Options that commands share")
    for names in sorted((key for key in sections if len(key) > 1), key=lambda key: -len(sections[key])):
        parts += [f"For {', '.join(f'`{name}`' for name in names)}:", "\n".join(sections[names])]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")
