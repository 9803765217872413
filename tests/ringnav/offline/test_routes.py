"""One scenario gives one result, by `run`, from Python, or through the files that `simulate` writes."""

import html
import inspect
import re
import shlex
from dataclasses import MISSING, fields, replace

import numpy as np
import pytest

import ringnav
from navcore.formats.messages.rinex import read_rinex
from navcore.measurement.header import RunHeader, Settings
from navcore.wire import payloads
from navcore.wire.runlog import LogReader
from ringnav.commands.options.common import Estimation
from ringnav.offline.range_source import range_source
from ringnav.offline.simulation_files import write_simulation
from ringnav.results.run_folder import read_summary
from ringnav.scenario.building import build_simulator
from ringnav.scenario.choices import Keywords, chosen_settings, from_python
from ringnav.scenario.loading import SHIPPED, load_scenario, write_scenario

SMALL = {"constellation.walker.count": 12, "duration": "20m"}
UNUSUAL = SMALL | {
    "start": "2024-03-01T06:00:00",
    "interval": "20s",
    "stations": ["TROMSO", {"name": "Åre", "lat_deg": 63.4, "lon_deg": 13.1, "sigma_m": 0.02}],
    "links": {
        "range_model": "instantaneous",
        "station_tides": True,
        "troposphere": "estimated",
        "terminal_offset_m": [0.4, 0, 1.1],
    },
    "estimator": {
        "method": "dynamic",
        "backend": "filterpy",
        "biases": "terminal",
        "message_interval": "2m",
        "window": "1h",
        "initial_sigma_m": 7,
        "clocks": "estimated",
        "initial_clock_sigma_m": 0.3,
        "antenna": "nominal",
        "earth": "auto",
        "health_limit_m": 9,
        "unmonitored": "never",
        "ignore_upload_health": True,
    },
    "faults": [
        {"kind": "silence", "length": "2m"},
        {"kind": "silence", "start": "17m"},
        {"kind": "manoeuvre", "satellite": "E03", "start": "10m", "announced": "2m"},
    ],
    "network": {"contacts": "links", "hop": "2s", "rate": 900, "loss": 0.1, "lifetime": "1h"},
    "seed": 7,
}
FROM_THE_UPLOADS_FILE = {"service"}


def on_the_wire(header):
    return payloads.run_body(payloads.Run("", header))


def recorded(folder):
    bodies = LogReader(folder / "run.mcap").select(["ephemeris"])
    return in_order(payloads.read_ephemeris(body["ephemeris"]) for _, body in bodies)


def in_order(ephemerides):
    return sorted(ephemerides, key=lambda e: (e.transmit_ns, e.satellite))


def assert_close(ours, theirs):
    """F/NAV's last bits are centimetres, so rounded ranges may change one."""
    assert [(e.satellite, e.transmit_ns, e.health) for e in ours] == [
        (e.satellite, e.transmit_ns, e.health) for e in theirs
    ]
    apart_m = [
        np.linalg.norm(a.position(a.transmit_ns) - b.position(a.transmit_ns))
        for a, b in zip(ours, theirs, strict=True)
        if a.healthy
    ]
    assert np.median(apart_m) < 0.03 and max(apart_m) < 0.1


def test_the_unusual_scenario_leaves_no_setting_at_its_default():
    """A new field of the header needs a value in UNUSUAL, so that the next test sees whether it travels."""
    header = build_simulator(load_scenario(UNUSUAL)).header
    usual = {
        f.name for f in fields(Settings) if getattr(header.settings, f.name) == getattr(Settings(), f.name)
    }
    usual |= {f.name for f in fields(RunHeader) if f.default is not MISSING and not getattr(header, f.name)}
    assert usual == FROM_THE_UPLOADS_FILE


def test_every_setting_travels_through_the_files_and_through_arrays(tmp_path):
    scenario, simulation = load_scenario(UNUSUAL), ringnav.simulate(UNUSUAL)
    files = write_simulation(scenario, simulator := build_simulator(scenario), "csv", tmp_path, False)
    ran = simulator.header
    read = range_source(files.ranges, tmp_path / "initial.rnx", tmp_path / "stations.csv", files.scenario, {})
    assert on_the_wire(replace(read.header, initial=ran.initial, stations=ran.stations)) == on_the_wire(ran)
    assert read.header.ends == ran.ends
    for ours, theirs in zip(read.header.stations, ran.stations, strict=True):
        assert ours.position_m == pytest.approx(theirs.position_m, abs=1e-4)
        assert replace(ours, position_m=theirs.position_m) == theirs

    arrays = range_source(simulation.ranges, simulation.initial, simulation.stations, simulation, {})
    whole = range_source(simulation, None, None, None, {"window": "1h"})
    assert on_the_wire(arrays.header) == on_the_wire(whole.header) == on_the_wire(ran)


@pytest.mark.parametrize("source", [*sorted(SHIPPED.glob("*.toml")), UNUSUAL], ids=lambda s: str(s)[-16:])
def test_a_written_scenario_reads_as_itself(source, tmp_path):
    write_scenario(tmp_path / "again.toml", scenario := load_scenario(source), "A comment.")
    assert load_scenario(tmp_path / "again.toml") == scenario


def test_the_options_and_the_keywords_are_the_same_with_the_same_defaults():
    assert {field.name for field in fields(Estimation)} == set(Keywords.__annotations__)
    parameters = inspect.signature(ringnav.estimate).parameters
    shown = {name: eval(repr(parameters[name].default)) for name in Keywords.__annotations__}
    assert chosen_settings(from_python(shown)) == Settings()


def test_each_route_gives_the_messages_of_run(cli, tmp_path):
    (path := tmp_path / "scenario.toml").write_text(
        text := 'stations = ["TROMSO"]\nduration = "40m"\n[constellation.walker]\ncount = 12\n'
        '[estimator]\nmethod = "dynamic"\nmessage_interval = "2m"\n'
    )
    assert cli("run", path, "--nodes", 1, "--out", tmp_path / "run").returncode == 0
    ran = recorded(tmp_path / "run")
    assert sum(e.healthy for e in ran) > len(ran) / 4

    result = ringnav.estimate(ringnav.simulate(path))
    assert in_order(result.ephemerides) == ran
    for cost in (result.summary["cost"], read_summary(tmp_path / "run")["cost"]):
        assert cost["satellites"] == 12 and cost["epoch_cpu_s"] > 0
        assert 8 * (12 * 6) ** 2 / 2 < cost["state_bytes"] < cost["memory_bytes"]

    printed = cli("simulate", path, "--out", tmp_path).stdout.splitlines()[1]
    assert path.read_text() == text
    _, _, *arguments = shlex.split(printed)
    assert cli("estimate", *arguments).returncode == 0
    assert_close(in_order(read_rinex(tmp_path / "estimate" / "ephemeris.rnx")), ran)
    again = re.search(r"<pre>ringnav (.*?)</pre>", (tmp_path / "estimate" / "report.html").read_text())[1]
    assert shlex.split(html.unescape(again))[1:-2] == arguments[:-2]
    assert cli("replay", *arguments, "--nodes", 1, "--out", tmp_path / "replay").returncode == 0
    assert recorded(tmp_path / "replay") == recorded(tmp_path / "estimate")


def test_a_keyword_replaces_the_scenarios_value_even_with_the_default():
    changed = ringnav.estimate(ringnav.simulate(SMALL, method="dynamic", health_limit=20), method="ekf")
    assert changed.ephemerides == ringnav.estimate(ringnav.simulate(SMALL, health_limit=20)).ephemerides
    assert (changed.summary["settings"]["method"], changed.summary["settings"]["health_limit_m"]) == (
        "ekf",
        20,
    )


@pytest.mark.parametrize(
    "scenario", [SMALL, UNUSUAL | {"links.skew": "1s", "duration": "7m"}], ids=["plain", "unusual"]
)
def test_arrays_with_their_scenario_give_the_same_bits(scenario):
    simulation = ringnav.simulate(scenario, backend="structured")
    arrays = ringnav.estimate(simulation.ranges, simulation.initial, simulation.stations, scenario=simulation)
    assert arrays.ephemerides == ringnav.estimate(simulation).ephemerides


def test_ranges_that_are_cut_short_end_the_run_early():
    simulation = ringnav.simulate(SMALL)
    early = simulation.ranges["time"] <= simulation.ranges["time"][0] + np.timedelta64(10, "m")
    ranges = {name: column[early] for name, column in simulation.ranges.items()}
    result = ringnav.estimate(ranges, simulation.initial, simulation.stations, scenario=simulation)
    assert result.summary["epochs"] == 21
