"""Every command, option, route, name and field of each release still exists. More may have come."""

import dataclasses
import json
from datetime import datetime

import numpy as np
import pytest

import ringnav
from tests.release import surface
from tests.release.stored import RELEASES, V1, V2, read_json, succeeded

SURFACES = {name: read_json(folder / "surface.json") for name, folder in RELEASES.items()}
each_release = pytest.mark.parametrize("release", RELEASES, scope="module")
RANGE_FILES = [V1 / "ranges" / name for name in ("ranges.csv", "initial.rnx", "stations.csv")]


def each_of(part):
    return [(release, name) for release, listing in SURFACES.items() for name in listing[part]]


def missing(released, ours):
    return {key: lost for key, names in released.items() if (lost := set(names) - set(ours.get(key, ())))}


def lacking(thing, names):
    return [name for name in names if not hasattr(thing, name)]


@pytest.fixture(scope="module")
def commands():
    return surface.commands()


@pytest.fixture(scope="module")
def run(release, tmp_path_factory):
    # With so good an upload, the very first messages have a SISA for /metrics to show.
    (sure := tmp_path_factory.mktemp("scenario") / "sure.toml").write_text("estimator.initial_sigma_m = 0.1")
    scenario = {"v1": sure, "v2": V2 / "dynamic.toml"}[release]
    with surface.standing_run(tmp_path_factory.mktemp("going"), scenario) as run:
        yield run


@pytest.fixture(scope="module")
def result():
    return ringnav.estimate(*RANGE_FILES)


@pytest.mark.parametrize(("release", "command"), each_of("commands"))
def test_a_command_keeps_its_arguments_and_options(release, command, commands):
    ours, released = commands[command], SURFACES[release]["commands"][command]
    assert len(ours["arguments"]) >= len(released["arguments"])
    assert sum(a["required"] for a in ours["arguments"]) <= sum(a["required"] for a in released["arguments"])
    assert released["options"].keys() - ours["options"].keys() == set()
    for name, option in released["options"].items():
        today = ours["options"][name]
        assert today["takes_value"] == option["takes_value"], name
        assert set(today["choices"]) >= set(option["choices"]), name
        assert option["default"] in (None, today["default"]), name


@each_release
def test_the_python_names_are_public(release):
    assert set(SURFACES[release]["names"]) <= set(ringnav.__all__)
    assert lacking(ringnav, SURFACES[release]["names"]) == []


@pytest.mark.parametrize(("release", "name"), each_of("signatures"))
def test_a_released_call_still_binds(release, name):
    ours, released = surface.signatures()[name], SURFACES[release]["signatures"][name]
    positional = [p["name"] for p in released if p["kind"] != "KEYWORD_ONLY"]
    assert [p["name"] for p in ours if p["kind"] == "POSITIONAL_OR_KEYWORD"][: len(positional)] == positional
    defaults = {p["name"]: p["default"] for p in ours}
    for parameter in released:  # one that was required may have gained a default
        assert parameter["default"] in (None, defaults.pop(parameter["name"])), parameter["name"]
    assert [added for added, default in defaults.items() if default is None] == []


def test_results_keep_their_members(result):
    log = surface.logged(V2 / "run")
    assert lacking(result, ["ephemerides", "messages", "events", "biases", "summary", "folder"]) == []
    assert lacking(result.messages[-1].ephemeris, log["ephemeris"][0]["ephemeris"]) == []
    assert lacking(result.messages[-1].status, log["status"][0]["status"]) == []
    assert lacking(result.events[0], ["time_ns", "kind", "subject", "text"]) == []
    assert lacking(result.biases[0], ["owner", "value_m", "sigma_m"]) == []
    assert (
        lacking(ringnav.fit_arc(*RANGE_FILES), ["ephemerides", "iterations", "residual_rms_m", "reason"])
        == []
    )
    assert 0 < ringnav.score(result.ephemerides, V1 / "ranges/truth.sp3")["sisre_orb_m"] < 1


def test_an_ephemeris_is_frozen_and_takes_every_kind_of_time(result):
    ephemeris, text = result.ephemerides[-1], "2025-01-01T00:25:00"
    since_1980_ns = int((np.datetime64(text, "ns") - np.datetime64("1980-01-06", "ns")).astype(int))
    for member in (ephemeris.position, ephemeris.velocity):
        assert member(since_1980_ns).shape == (3,)
        assert member(np.array([since_1980_ns] * 2)).shape == (2, 3)
        for time in (text, datetime.fromisoformat(text), np.datetime64(text), "2025-01-01T00:24:42Z"):
            assert member(time).tolist() == member(since_1980_ns).tolist()
    with pytest.raises(dataclasses.FrozenInstanceError):
        ephemeris.health = 16


def test_bad_input_keeps_its_error_and_exit_statuses(cli, tmp_path):
    with pytest.raises(ringnav.RingnavError, match=r"absent\.csv"):
        ringnav.estimate(tmp_path / "absent.csv", *RANGE_FILES[1:])
    assert cli("outage", "stop", "--run", tmp_path).returncode == 1
    assert cli("report", "--no-such-option").returncode == 2


@each_release
def test_the_routes_answer_as_released(release, run):
    assert missing(SURFACES[release]["routes"], surface.routes(run)) == {}


@each_release
def test_the_sockets_answer_with_the_released_fields(release, run):
    assert missing(SURFACES[release]["wire"], surface.wire(run)) == {}


@each_release
def test_a_released_endpoints_file_leads_to_its_run(release, run, cli, tmp_path):
    released = read_json(RELEASES[release] / "going/endpoints.json")
    assert surface.fields(released) - surface.fields(run.endpoints) == set()
    # Its ports and processes are long gone, so it is given those of a run that is going.
    entries = {key: run.endpoints[key] for key in released} | {"version": released["version"]}
    (tmp_path / "endpoints.json").write_text(json.dumps(entries))
    assert next(ringnav.subscribe(tmp_path, ["E05"])).satellite == "E05"
    succeeded(cli("outage", "stop", "--run", tmp_path))
