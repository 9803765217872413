"""The deployment files, and the units' own command lines on several hosts: namespaces that the test makes."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import typer.main

from navcore.numerics.cache import cache_root
from navcore.wire import payloads
from ringnav.cli import build_app
from ringnav.commands.services import ENDED
from ringnav.scenario.loading import load_scenario
from ringnav.study.trial import run_trial
from tests.live import (
    PATIENCE_S,
    RINGNAV,
    entries,
    events,
    eventually,
    messages_in,
    require,
    scenario_file,
    started,
)

CHECKOUT = Path(__file__).parents[2]
DEPLOY = CHECKOUT / "deploy"
UNITS = sorted(DEPLOY.glob("*.service"))
HOSTS = {"feed": "10.77.0.1", "relay": "10.77.0.2", "near": "10.77.0.3", "far": "10.77.0.4"}


def settings_in(path):
    return dict(line.split("=", 1) for line in path.read_text().splitlines() if re.match(r"\w+=", line))


def test_systemd_accepts_the_units_and_they_are_unprivileged_and_restart():
    require("systemd-analyze", "--version")
    result = subprocess.run(["systemd-analyze", "verify", *UNITS], capture_output=True, text=True)
    assert result.returncode == 0 and "ringnav" not in result.stderr, result.stderr
    assert len(UNITS) == 3
    for unit in map(settings_in, UNITS):
        assert (unit["User"], unit["Restart"], unit["ProtectSystem"]) == ("ringnav", "on-failure", "strict")
        # A start that always fails must use up the allowance, even if it takes a minute to do so.
        minutes, starts = int(unit["StartLimitIntervalSec"].removesuffix("min")), int(unit["StartLimitBurst"])
        assert 1 < starts < 60 * minutes / (60 + int(unit["RestartSec"]))
    for name in ("feed", "relay"):
        assert (
            str(ENDED) in settings_in(DEPLOY / f"ringnav-{name}.service")["RestartPreventExitStatus"].split()
        )


def test_the_template_names_several_satellites_as_systemd_itself_expands_it(tmp_path):
    require("systemd-escape", "--version")
    name = subprocess.check_output(
        ["systemd-escape", "--template=ringnav-estimator@.service", "E01,E02"], text=True
    )
    shutil.copy(DEPLOY / "ringnav-estimator@.service", tmp_path)
    environment = os.environ | {"SYSTEMD_LOG_LEVEL": "debug", "SYSTEMD_UNIT_PATH": f"{tmp_path}:"}
    result = subprocess.run(
        ["systemd-analyze", "verify", name.strip()], env=environment, capture_output=True, text=True
    )
    assert re.search(r'ringnav estimator "?E01,E02"? --feed', result.stdout + result.stderr)


def test_the_compose_file_has_valid_commands_and_a_process_for_every_satellite():
    lines = re.findall(r"^ +command: (.*)", (DEPLOY / "compose.yaml").read_text(), re.MULTILINE)
    commands, spoken_for = typer.main.get_command(build_app()).commands, []
    for name, *arguments in map(shlex.split, lines):
        given = commands[name].make_context(name, arguments).params
        spoken_for += given["satellites"][0].split(",") if name == "estimator" else []
    assert len(lines) == 6 and spoken_for == [f"E{k:02d}" for k in range(1, 25)]


@contextmanager
def hosts():
    """Namespaces on one bridge, in a namespace of its own. Yields a function from a host to its namespace."""

    def namespace(host):
        return f"ringnav-test-{os.getpid()}-{host}"

    require("ip", "netns", "add", namespace("switch"))
    try:
        require("ip", "-n", namespace("switch"), "link", "add", "bridge0", "up", "type", "bridge")
        for host, address in HOSTS.items():
            own, switch = namespace(host), namespace("switch")
            for command in (
                f"netns add {own}",
                f"-n {own} link add eth0 type veth peer name {host} netns {switch}",
                f"-n {switch} link set {host} master bridge0 up",
                f"-n {own} address add {address}/24 dev eth0",
                f"-n {own} link set eth0 up",
                f"-n {own} link set lo up",
            ):
                subprocess.run(["ip", *command.split()], check=True)
        yield namespace
    finally:
        for host in ("switch", *HOSTS):
            subprocess.run(["ip", "netns", "delete", namespace(host)], capture_output=True)


def command_line(unit, variables, folders):
    """ExecStart as systemd would expand it, with this Python's ringnav."""
    line = settings_in(DEPLOY / f"ringnav-{unit}.service")["ExecStart"].removeprefix("/usr/bin/env ringnav")
    words = [re.sub(r"%(\w)", lambda match: str(folders[match[1]]), word) for word in line.split()]
    return [*RINGNAV, *(re.sub(r"\$\{(\w+)}", lambda match: variables[match[1]], word) for word in words)]


def test_the_units_run_across_hosts_with_keys_and_outlast_a_partition(cli, tmp_path):
    scenario = scenario_file(tmp_path, 'duration = "1h"\n[constellation]\nsatellites = ["E01", "E02", "E10"]')
    variables = settings_in(DEPLOY / "ringnav.env") | {"SCENARIO": str(scenario), "SPEED": "240"}
    for name in ("FEED", "RELAY"):
        variables[name] = re.sub(r".*:", f"{HOSTS[name.lower()]}:", variables[name])
    keys, record = tmp_path / "ringnav" / "keys", tmp_path / "relay" / "ringnav" / "relay"
    assert cli("keys", keys, "E01", "E02", "E10").returncode == 0

    expected = run_trial(load_scenario(scenario)).ephemerides

    with hosts() as namespace, ExitStack() as stack:

        def start(host, unit, instance=""):
            line = command_line(unit, variables, {"E": tmp_path, "S": tmp_path / host, "I": instance})
            return stack.enter_context(started("ip", "netns", "exec", namespace(host), *line))

        def set_far_link(*state):
            subprocess.run(["ip", "-n", namespace("switch"), "link", "set", "far", *state], check=True)

        def recorded(satellite):
            for process in (*near, *others):
                assert not process.poll(), process.stderr.read()
            bodies = entries(record, "ephemeris") if (record / "run.mcap").exists() else []
            return sum(body["ephemeris"]["satellite"] == satellite for body in bodies)

        near = [start("near", "estimator@", "E01"), start("near", "estimator@", "E02")]
        others = [start("far", "estimator@", "E10"), start("relay", "relay"), start("feed", "feed")]
        eventually(lambda: recorded("E10"), "the first message")
        # Packets vanish and neither end is told. The partition lasts until TCP itself gives up.
        set_far_link("nomaster")
        eventually(lambda: ("lost", "E10") in events(record, "lost"), "the loss of E10")
        # The near host finishes the run meanwhile. The feed and the relay wait for the far one.
        for process in near:
            assert process.wait(PATIENCE_S) == 0, process.stderr.read()
        assert recorded("E01") == recorded("E02") == 12 > recorded("E10") + 1
        assert [process.poll() for process in others] == [None] * 3
        set_far_link("master", "bridge0")
        for process in others:
            assert process.wait(PATIENCE_S) == 0, process.stderr.read()

    on_record = [payloads.read_ephemeris(body["ephemeris"]) for body in entries(record, "ephemeris")]
    assert sorted(on_record, key=lambda e: (e.transmit_ns, e.satellite)) == expected
    assert len(messages_in(record)) == len(expected) == 36
    assert {verdict["verdict"] for verdict in entries(record, "verdict")} <= {"identical", "unchecked", ""}


def test_a_run_works_from_a_read_only_installation_with_no_home(tmp_path):
    require("unshare", "--mount", "mount", "--bind", "-o", "ro", str(tmp_path), str(tmp_path))
    # Most kernels are brought along, to spare the suite a full compilation. The rest must be cached anew.
    run_trial(load_scenario(hours=0.01))
    cache = tmp_path / f"ringnav-{os.getuid()}"
    shutil.copytree(cache_root(), cache, ignore=shutil.ignore_patterns("trajectory-*"))
    read_only = [
        f"mount --bind -o ro {path} {path}" for path in map(shlex.quote, (sys.prefix, str(CHECKOUT)))
    ]
    run = shlex.join([*RINGNAV, "run", "--hours", "0.2", "--nodes", "2", "--out", str(tmp_path / "out")])
    script = " && ".join([*reversed(read_only), f"cd {shlex.quote(str(CHECKOUT))}", "test ! -w .", run])
    environment = {"PATH": os.environ["PATH"], "HOME": str(CHECKOUT), "TMPDIR": str(tmp_path)}
    result = subprocess.run(["unshare", "--mount", "sh", "-c", script], env=environment, capture_output=True)
    assert result.returncode == 0, result.stderr
    assert len(messages_in(tmp_path / "out")) == 72 and list(cache.rglob("trajectory-*"))
