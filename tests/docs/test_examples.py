"""The manual's examples work as they are written.

`sh` and `python` blocks are run, `toml` blocks are loaded, and the `ringnav` commands in `console` blocks
and in each `--help` are parsed.
"""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tomllib
from contextlib import ExitStack, suppress
from itertools import groupby
from pathlib import Path
from unittest import mock

import pytest
import typer
from typer.core import TyperCommand

from ringnav import cli
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from ringnav.study.grid import load_study
from tests.docs.pages import PAGES, ROOT, all_blocks, blocks
from tests.live import PATIENCE_S

RUNNERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
_PORT, _PORT_COUNT = re.compile(r"(?<![\d.])77([01]\d)(?![\d.])"), 20


def free_ports():
    """The first of a stretch of them, to stand in for 7700 and those after it."""
    for first in range(20_000 + os.getpid() % 500 * _PORT_COUNT, 32_000, _PORT_COUNT):
        with ExitStack() as stack, suppress(OSError):
            for port in range(first, first + _PORT_COUNT):
                stack.enter_context(socket.create_server(("127.0.0.1", port)))
            return first
    raise AssertionError("no stretch of ports is free")


@pytest.fixture
def checkout(tmp_path):
    """A bare clone, as far as the examples can tell: it has `docs/`, and no real data beside it."""
    shutil.copytree(ROOT / "docs", tmp_path / "checkout" / "docs")
    return tmp_path / "checkout"


@pytest.fixture
def execute(checkout, tmp_path):
    """Runs a script, and fails if any `ringnav` in it does, even in the background."""
    command, failures, output = tmp_path / "bin" / "ringnav", tmp_path / "failures", tmp_path / "output"
    short = shlex.join([sys.executable, str(Path(__file__).with_name("shortened.py"))])
    command.parent.mkdir()
    command.write_text(f'#!/bin/sh\n{short} "$@" || {{ echo "$*" >> "$FAILURES"; exit 1; }}\n')
    command.chmod(0o755)
    failures.touch()
    path = os.pathsep.join([str(command.parent), str(Path(sys.executable).parent), os.environ["PATH"]])
    environment, first = os.environ | {"PATH": path, "FAILURES": str(failures)}, free_ports()

    def run(place, language, script):
        script = _PORT.sub(lambda port: str(first + int(port[1])), script) + "\nwait" * (language == "sh")
        with output.open("w") as file:
            options = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file, "start_new_session": True}
            process = subprocess.Popen([*RUNNERS[language], script], cwd=checkout, env=environment, **options)
        try:
            status = process.wait(PATIENCE_S)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        assert (status, failures.read_text()) == (0, ""), f"{place}\n{output.read_text()[-3000:]}"

    return run


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, *RUNNERS)], ids=lambda p: p.name)
def test_a_pages_examples_run_in_order(page, execute):
    # Python blocks that follow each other are one session.
    for _, group in groupby(blocks(page, *RUNNERS), lambda block: block.language == "python" or block.place):
        places, languages, texts = zip(*group, strict=True)
        execute(places[0], languages[0], "".join(texts))


def test_a_failure_in_the_background_fails_an_example(execute):
    with pytest.raises(AssertionError, match="no such scenario"):
        execute("", "sh", "ringnav simulate nowhere &")


def test_no_example_escapes_under_another_language():
    known = {*RUNNERS, "toml", "console", "text", "json", "mermaid", "math"}
    assert [block.place for block in all_blocks() if block.language not in known] == []


@pytest.mark.parametrize("block", all_blocks("toml"), ids=lambda block: block.place)
def test_a_scenario_or_study_loads(block, tmp_path):
    (path := tmp_path / "example.toml").write_text(block.text)
    if "grid" in tomllib.loads(block.text):
        assert len(load_study(path).cells) > 1
    elif not (scenario := load_scenario(path, hours=1)).constellation.orbits:
        build_simulator(scenario)


def call(arguments):
    """The exit status of the real command line, and the commands that it would have carried out."""
    reached = []
    with (
        mock.patch.object(TyperCommand, "invoke", lambda _, context: reached.append(context.command_path)),
        mock.patch.object(sys, "argv", ["ringnav", *arguments]),
        mock.patch.dict(os.environ),
        pytest.raises(SystemExit) as end,
    ):
        cli.main()
    return end.value.code or 0, reached


def typed_commands(text):
    """The arguments of each `ringnav` after a `$` prompt. A shell variable stands for the number 1."""
    for line in re.findall(r"^\$ (.*)", text.replace("\\\n", " "), re.MULTILINE):
        words = shlex.shlex(re.sub(r"\$\w+", "1", line), posix=True, punctuation_chars=True)
        words.whitespace_split = True
        for _, part in groupby(words, lambda word: set(word) <= set("();<>|&")):
            command = [word for word in part if word != "do" and not re.match(r"[A-Z_]+=", word)]
            if command and Path(command[0]).name == "ringnav":
                yield command[1:]


@pytest.mark.parametrize(
    "arguments",
    [
        pytest.param(arguments, id=block.place)
        for block in all_blocks("console")
        for arguments in typed_commands(block.text)
    ],
)
def test_a_command_that_is_only_shown_parses(arguments):
    assert call(arguments)[0] == 0


def test_a_wrong_command_does_not_parse():
    [arguments] = typed_commands("$ TOKEN=x bin/ringnav run \\\n  --hour 2 | less  # a slip\nringnav 2 cm\n")
    assert arguments == ["run", "--hour", "2"] and call(arguments) == (2, [])


def command_names(command, *words):
    yield " ".join(words)
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_names(inner, *words, name)


@pytest.mark.parametrize("name", list(command_names(typer.main.get_command(cli.build_app()), "ringnav")))
def test_each_help_has_an_example_on_one_line_that_parses(name, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert call([*name.split()[1:], "--help"]) == (0, [])
    [example] = capsys.readouterr().out.partition("Example:")[2].strip().splitlines()
    program, *arguments = shlex.split(example)
    status, reached = call(arguments)
    assert (program, status) == ("ringnav", 0) and reached[0].startswith(name)
