import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import ringnav
from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.products.sp3 import write_sp3
from navcore.orbits.tabulated import TabulatedOrbits
from tests import laser
from tests.simulated import NO_ERRORS, REAL_DAY, log_of, simulate


@pytest.fixture(scope="module")
def simulator():
    return simulate(NO_ERRORS, hours=1)


@pytest.fixture(scope="module")
def passes(simulator):
    start_ns = simulator.header.start_ns
    return laser.visits(simulator.truth, start_ns, start_ns + gst.HOUR, 5, bias_m=0, noise_m=0)


@pytest.fixture
def compare(simulator, tmp_path):
    def run(text, sinex=None, truth=None, **options):
        (tmp_path / "a.np2").write_text(text)
        (tmp_path / "a.snx").write_text(sinex or laser.sinex())
        return ringnav.residuals(tmp_path / "a.np2", truth or simulator.truth, tmp_path / "a.snx", **options)

    return run


@pytest.mark.parametrize(
    ("target", "reflector_m", "count"), [("etalon1", 0.576, 381), ("lageos1", 0.245, 667)]
)
def test_real_normal_points_fit_to_centimetres(data, target, reflector_m, count):
    points, orbits, stations = (
        sorted(data.glob(f"laser/{p}")) for p in (f"{target}_*", f"*.{target}.*", "*.snx*")
    )
    result = ringnav.residuals(points, orbits, stations, reflector=reflector_m)
    assert result["count"] == count == sum(row["count"] for row in result["by_station"].values())
    assert abs(result["median_m"]) <= 0.015 and result["robust_sigma_m"] <= 0.03


def test_another_programs_error_free_ranges_leave_nothing(data):
    result = ringnav.residuals(
        data / "ranges/error-free.csv.gz", data / REAL_DAY, data / "ranges/stations.csv"
    )
    assert result["rms_m"] < 0.001 and not result["clocks"]
    assert (len(result["by_station"]), len(result["by_satellite"])) == (4, 24)


@pytest.mark.parametrize("applied", [(False, False), (True, False), (False, True)])
def test_galileos_passes_leave_nothing_whichever_corrections_are_applied(simulator, passes, compare, applied):
    result = compare(laser.crd(simulator.truth, passes, *applied))
    assert result["count"] == 15 and result["rms_m"] < 0.0002
    assert set(result["by_satellite"]) == {each.satellite for each in passes}


def test_any_target_is_found_by_its_orbit_and_a_sphere_is_short_by_a_constant(
    simulator, passes, compare, caplog
):
    truth, [one] = simulator.truth, passes[:1]
    renamed = replace(truth, satellites=tuple(f"L{name[1:]}" for name in truth.satellites))
    text = laser.crd(truth, [one], reflector_applied=True).replace(f"galileo2{one.satellite[1:]}", "ball")
    assert compare(text, truth=renamed, reflector=0.3)["median_m"] == pytest.approx(0, abs=2e-4)
    assert f"ball is L{one.satellite[1:]}" in caplog.text
    text = text.replace(" 0 0 1 0 1 0 2 0", " 0 0 0 0 1 0 2 0")
    assert compare(text, truth=renamed, reflector=0.3)["median_m"] == pytest.approx(0.3, abs=2e-4)


def test_points_with_no_station_or_orbit_are_counted_and_named(simulator, passes, compare):
    truth, first = simulator.truth, passes[0]
    other = next(each for each in passes if each.pad != first.pad and each.satellite != first.satellite)
    kept = [k for k, name in enumerate(truth.satellites) if name != other.satellite]
    fewer = TabulatedOrbits(
        tuple(truth.satellites[k] for k in kept), truth.times_ns, truth.positions_m[:, kept]
    )
    result = compare(laser.crd(truth, passes), laser.sinex(sorted(laser.SITES.keys() - {first.pad})), fewer)
    left_out = result["left_out"]
    assert list(left_out["no_station"]) == [first.pad]
    assert list(left_out["no_orbit"]) == [f"galileo2{other.satellite[1:]}"]
    assert result["count"] + sum(sum(names.values()) for names in left_out.values()) == 15
    with pytest.raises(RingnavError, match=rf"no range can be modelled: no station for {first.pad} \(3\)"):
        compare(laser.crd(truth, [first]), laser.sinex([other.pad]))


def test_the_statistics_are_those_of_the_errors_put_in(simulator):
    log = log_of(simulator)
    errors_m = np.random.default_rng(0).normal(0.05, 0.01, len(log))
    errors_m[0] = 1000
    result = ringnav.residuals(
        replace(log, range_m=log.range_m + errors_m), simulator.truth, simulator.header.stations
    )
    assert result["median_m"] == pytest.approx(np.median(errors_m), abs=1e-6)
    assert result["robust_sigma_m"] == pytest.approx(0.01, rel=0.1)
    assert result["rms_m"] == pytest.approx(np.sqrt(np.mean(errors_m**2)))
    bare = ringnav.residuals(log, simulator.truth)
    assert bare["left_out"]["no_station"] == {
        name: row["count"] for name, row in result["by_station"].items()
    }


def test_clocks_tides_and_round_trips_are_modelled_together(caplog):
    changes = {"estimator.clocks": "estimated", "links.two_way_ground": True, "links.station_tides": True}
    simulator = simulate(NO_ERRORS | changes, hours=1)
    log, truth, stations = log_of(simulator), simulator.truth, simulator.header.stations
    result = ringnav.residuals(log, truth, stations, station_tides=True)
    assert result["clocks"] and result["count"] == len(log) and result["rms_m"] < 1e-5
    assert ringnav.residuals(log, truth, stations)["rms_m"] > 0.01

    offsets_s = truth.clocks.offsets_s.copy()
    offsets_s[:, truth.clocks.satellites.index("E03")] = np.nan
    gapped = ringnav.residuals(
        log, replace(truth, clocks=replace(truth.clocks, offsets_s=offsets_s)), stations
    )
    assert gapped["left_out"]["no_clock"] == {"E03": len(log) - gapped["count"]}
    assert not ringnav.residuals(log, replace(truth, clocks=None), stations)["clocks"]
    assert "if they carry clocks" in caplog.text


def test_the_command_prints_and_writes_every_residual(simulator, passes, cli, tmp_path):
    (tmp_path / "a.np2").write_text(laser.crd(simulator.truth, passes[:3]))
    (tmp_path / "b.np2").write_text(laser.crd(simulator.truth, passes[2:]))
    (tmp_path / "a.snx").write_text(laser.sinex(list(laser.SITES)[:4]))
    (tmp_path / "b.snx").write_text(laser.sinex(list(laser.SITES)[4:]))
    write_sp3(tmp_path / "a.sp3", simulator.truth)
    arguments = ["residuals", "a.np2", "b.np2", "--truth", "a.sp3", "--stations", "a.snx", "b.snx"]
    assert json.loads(cli(*arguments, "--json", "--out", "out", cwd=tmp_path).stdout)["count"] == 15
    rows = list(csv.DictReader((tmp_path / "out/residuals.csv").read_text().splitlines()))
    assert {row["time"] for row in rows} == {gst.isoformat(t) for each in passes for t in each.returns_ns}
    assert all(
        abs(float(row["residual_m"])) < 0.002 and 29 < float(row["elevation_deg"]) < 90 for row in rows
    )
    assert all(
        (tmp_path / "out" / name).read_bytes().startswith(b"\x89PNG")
        for name in ("time.png", "elevation.png")
    )
    assert cli(*arguments, cwd=tmp_path).stdout.splitlines()[-1].split()[:2] == ["all", "15"]
    with pytest.raises(RingnavError, match=r"already holds residuals\.csv"):
        ringnav.residuals(tmp_path / "a.np2", simulator.truth, tmp_path / "a.snx", out=tmp_path / "out")
