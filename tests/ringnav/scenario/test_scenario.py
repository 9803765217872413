import contextlib
import gzip
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from navcore import gst
from navcore.errors import RingnavError
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import SHIPPED, load_scenario
from ringnav.scenario.model import Scenario

CLEAN = """\
version = 1
duration = "90m"
stations = ["NEMEA", {name = "Tromsø", lat_deg = 69.66, lon_deg = 18.94}]

[errors]
bias_owner = "terminal"

[estimator]
method = "dynamic"

[[faults]]
kind = "orbit-jump"
start = "1h"
satellite = "E05"
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, **options):
        (tmp_path / "my.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_scenario(tmp_path / "my.toml", **options)

    return write_and_load


def test_the_default_file_spells_out_the_defaults():
    assert load_scenario() == Scenario()


@pytest.mark.parametrize("name", ["default", "regional", "global", "blackout", "faults"])
def test_a_shipped_scenario_runs_by_name_and_survives_json(name):
    scenario = load_scenario(name)
    assert Scenario.model_validate(json.loads(scenario.model_dump_json())) == scenario
    simulator = build_simulator(scenario)
    assert len(simulator.epoch(simulator.header.epoch_count - 1)) > 20
    assert not simulator.notes


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(" = ", "\t=\t").replace('"90m"', '" 1.5 H "').replace('"E05"', '"e5 "'),
        CLEAN.replace(" = ", "\u00a0=\u00a0"),
        CLEAN.upper().replace("TROMSØ", "Tromsø"),
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
    ids=range(8),
)
def test_a_file_gives_the_same_scenario_however_it_was_saved(load, content):
    scenario = load(content)
    assert scenario == load(CLEAN)
    assert (scenario.duration_ns, scenario.stations[1].station().name) == (90 * gst.MINUTE, "TROMSØ")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("[errors]\nring_sigma = 1", "errors.ring_sigma: unknown key; did you mean ring_sigma_m?"),
        ("[erors]\nring_sigma_m = 1", "erors: unknown key; did you mean errors?"),
        ("[constellation.walker]\ncuont = 3", "constellation.walker.cuont: unknown key; did you mean count?"),
        ('method = "ekf"', "method: unknown key; did you mean method under [estimator]?"),
        ("[errors]\nseed = 1", "errors.seed: unknown key; did you mean seed at the top"),
        (
            '[[outages]]\nstart="1h"\n[[outages]]\nstat="2h"',
            "outages[2].stat: unknown key; did you mean start?",
        ),
        ('[[outages]]\nstart="1h"\nduration="2h"', "outages[1].duration: unknown key; did you mean length?"),
        ("hours = 3", "hours: unknown key; did you mean duration?"),
        ('[[faults]]\nkind = "maneuver"', "faults[1]: unknown kind 'maneuver'; did you mean manoeuvre?"),
        ('[[faults]]\nkind = "manoeuvre"\nstart = "1h"', "faults[1].satellite: missing"),
        ('[[faults]]\nkind = "kill"\nstart = "1h"\nprocess = "x"', "not feed, relay or a satellite"),
        ('[outages]\nstart = "1h"', "outages: should be a list"),
        ("duration = 8", "duration: 8 has no unit"),
        ('duration = "0s"', "duration: must be longer than zero"),
        ('interval = "7s"', "interval: must be 1s or more and divide the message interval"),
        ('start = "03/04/2024"', "start: the time '03/04/2024' is ambiguous"),
        ('[estimator]\nmethod = "ukf"', "method 'ukf' is not one of ekf, batch, dynamic"),
        ('[estimator]\nmessage_interval = "299.5s"', "whole"),
        ("[errors]\nring_sigma_m = nan", "errors.ring_sigma_m: should be a finite number"),
        ("[errors]\nring_sigma_m = true", "errors: ring_sigma_m cannot be true or false"),
        ("[errors]\nring_sigma_m = 0,001", "line 2"),
        ("[errors]\nbias_m = [0.1, 0.01]", "bias_m is [least, greatest]"),
        ("[errors]\nbias_m = [0.1]", "errors.bias_m[2]: missing"),
        ('stations = ["Papete"]', "did you mean PAPEETE?"),
        ('stations = ["nemea", "NEMEA"]', "NEMEA is given twice"),
        ('stations = [{name = "A", position_m = [6378, 0, 0]}]', "looks like kilometres"),
        ('stations = [{name = "A", lat_deg = 3}]', "stations[1]: give lat_deg and lon_deg"),
        ('[constellation]\nsatellites = ["G01"]', "'G01' is not the name of a Galileo satellite"),
        ("seed = 1\nSEED = 2", "'SEED' is given twice"),
        ("version = 2\nnovelty = 1", "version 2 is newer than this ringnav reads"),
        ('"\\u001b[31m" = 1', "\\x1b[31m: unknown key"),
        ("a = " + "[" * 5000, "nested more than"),
        ("a." * 100_000 + "a = 1", "nested more than"),
        ("a = {" + "a." * 100_000 + "a = 1}", "nested more than"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_gets_one_line_with_the_file_and_the_key(load, content, expected):
    with pytest.raises(RingnavError) as refusal:
        load(content)
    line = str(refusal.value)
    assert "my.toml: " in line
    assert expected in line
    assert line.isprintable()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('[[outages]]\nstart = "1h"\nstations = "Papete"', "no station 'Papete'; did you mean PAPEETE"),
        ('[[faults]]\nkind = "dropout"\nsatellite = "E41"', "no satellite 'E41'"),
        ('[constellation]\nsatellites = ["E41"]', "no satellite 'E41'"),
    ],
)
def test_a_name_that_is_not_in_the_run_is_refused(load, content, expected):
    with pytest.raises(RingnavError, match=rf"my\.toml: .*{expected}"):
        build_simulator(load(content))


def test_paths_are_relative_to_the_file_and_to_the_shell_on_the_command_line(load, tmp_path, monkeypatch):
    (tmp_path / "sites.csv").write_text("name,lat_deg,lon_deg,height_m\nKourou,5.25,-52.8,10\n")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    content = 'stations = "sites.csv"\n[constellation]\norbits = "day.sp3"'
    scenario = load(content)
    assert scenario.constellation.orbits == (tmp_path / "day.sp3",)
    assert [site.name for site in scenario.stations] == ["KOUROU"]
    assert load(content, orbits=["other.sp3"]).constellation.orbits == (elsewhere / "other.sp3",)


def test_the_command_line_wins_over_the_file_and_adds_its_outages():
    scenario = load_scenario("blackout", hours=1.5, method="EKF", seed=0, outages=["30m+10m:nemea, papeete"])
    assert (scenario.duration_ns, scenario.settings().method) == (90 * gst.MINUTE, "ekf")
    assert [(outage.start_ns // gst.MINUTE, outage.stations) for outage in scenario.outages] == [
        (1440, ()),
        (30, ("nemea", "papeete")),
    ]


@pytest.mark.parametrize("outage", ["4h", "4h+", "4+2", "4h+0s", "4h+2h:", "8h+1h"])
def test_a_bad_outage_option_is_named(outage):
    with pytest.raises(RingnavError, match=r"^--outage '"):
        load_scenario(outages=[outage])


@pytest.mark.parametrize("hours", [0, -1, float("nan"), float("inf")])
def test_bad_hours_are_named(hours):
    with pytest.raises(RingnavError, match=r"^--hours"):
        load_scenario(hours=hours)


@given(st.data())
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, data):
    text = (SHIPPED / "default.toml").read_text() + CLEAN[CLEAN.index("[[") :]
    lines = text.splitlines()
    row = data.draw(st.integers(0, len(lines) - 1))
    value = data.draw(
        st.sampled_from(["-1", "1e400", "[]", "[[1]]", "{}", '""', "true", "12:00:00", "[{a=1}]"])
    )
    lines[row] = lines[row].partition("=")[0].strip("[]") + "=" + value
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_text("\n".join(lines[: data.draw(st.integers(row + 1, len(lines)))]))
    with contextlib.suppress(RingnavError):
        scenario = load_scenario(path)
        assert Scenario.model_validate(scenario.model_dump(mode="json")) == scenario
