"""Run as a script, this is the `ringnav` of the manual's examples: the real one, with less to do.

A simulation is cut to an hour and its outages shrink with it. A paced one is hurried, a run has at most
two estimator processes, and a sweep keeps one seed of its first combination.
"""

import re
import sys
import tomllib
from pathlib import Path

HOURS, PAPER_HOURS, SPEED, NODES = 1, 3, 1500, 2
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def _seconds(duration):
    return sum(float(count) * _SECONDS[unit] for count, unit in re.findall(r"([\d.]+)([smhd])", duration))


def _value(arguments, flag, default):
    return arguments[arguments.index(flag) + 1] if flag in arguments else default


def _shrunk(outage, scale):
    span, colon, stations = outage.partition(":")
    return "+".join(f"{round(_seconds(part) * scale)}s" for part in span.split("+")) + colon + stations


def _cut_study(path):
    from ringnav.scenario.toml_text import scenario_toml

    def first(value):
        return {key: first(inner) for key, inner in value.items()} if isinstance(value, dict) else value[:1]

    study = tomllib.loads(path.read_text())
    path.write_text(scenario_toml(study | {"seeds": 1, "grid": first(study["grid"])}))


def shortened(arguments):
    """Of an option that is given twice, the last counts."""
    command, more = arguments[0] if arguments else "", {}
    if command in ("run", "feed", "simulate"):
        more["--hours"] = min(float(_value(arguments, "--hours", HOURS)), HOURS)
        outages = [k + 1 for k, word in enumerate(arguments) if word == "--outage"]
        ends_s = [_seconds(arguments[k].partition(":")[0]) for k in outages]
        scale = more["--hours"] * 3600 / max([float(_value(arguments, "--hours", 8)) * 3600, *ends_s])
        arguments = [_shrunk(word, scale) if k in outages else word for k, word in enumerate(arguments)]
    if command in ("run", "replay"):
        more["--nodes"] = min(int(_value(arguments, "--nodes", NODES)), NODES)
    if (speed := _value(arguments, "--speed", "1" if command == "feed" else "max")) != "max":
        more["--speed"] = max(float(speed), SPEED)
    if command == "study":
        more["--workers"] = 1
        if arguments[1] == "paper":
            more["--hours"] = PAPER_HOURS
        else:
            _cut_study(Path(arguments[2]))
    # What is left of a run may end before a span that these name.
    for flag, within in (("--skip", "30m"), ("--from", "30m"), ("--to", "1h")):
        if _seconds(_value(arguments, flag, "")) > HOURS * 3600:
            more[flag] = within
    return [*arguments, *(str(word) for pair in more.items() for word in pair)]


if __name__ == "__main__":
    from ringnav.cli import main

    sys.argv[1:] = shortened(sys.argv[1:])
    main()
