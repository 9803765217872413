"""Other software's positions and clocks, scored as they are."""

import json

import numpy as np
import pytest

import ringnav
from navcore import gst
from navcore.constants import LIGHT_SPEED
from navcore.formats.products.sp3 import write_sp3
from navcore.orbits.tabulated import TabulatedOrbits
from tests.simulated import REAL_DAY

STEP_NS = 5 * gst.MINUTE


@pytest.fixture(scope="module")
def simulation():
    return ringnav.simulate({"constellation.walker.count": 12}, hours=2, clocks="estimated")


def table_of(simulation, relativity=True, count=20):
    """The truth with white noise along the radius and in the clock, and the RMS of each."""
    truth, random = simulation.truth, np.random.default_rng(1)
    times_ns = simulation.header.start_ns + STEP_NS * np.arange(count)
    radial_m, clock_m = random.normal(size=(2, len(truth.satellites) * count)) * [[0.05], [0.02]]
    position_m = np.vstack([truth.position(name, times_ns) for name in truth.satellites])
    position_m *= 1 + (radial_m / np.linalg.norm(position_m, axis=1))[:, None]
    clock_s = np.hstack([truth.clock(name, times_ns, relativity) for name in truth.satellites])
    columns = {
        "time": gst.to_datetime64(np.tile(times_ns, len(truth.satellites))),
        "satellite": np.repeat(truth.satellites, count),
        **dict(zip(("x_m", "y_m", "z_m"), position_m.T, strict=True)),
        "clock_s": clock_s + clock_m / LIGHT_SPEED,
    }
    by_epoch_m = clock_m.reshape(-1, count)
    return (
        columns,
        np.sqrt(np.mean(radial_m**2)),
        np.sqrt(np.mean((by_epoch_m - by_epoch_m.mean(axis=0)) ** 2)),
    )


def saved(path, columns, separator=","):
    rows = zip(*(column.astype(str) for column in columns.values()), strict=True)
    path.write_text("\n".join(map(separator.join, [columns, *rows])) + "\n")
    return path


@pytest.mark.parametrize("relativity", [False, True])
def test_the_figures_are_those_of_the_tables_own_rows(simulation, relativity):
    columns, radial_m, clock_m = table_of(simulation, relativity)
    score = ringnav.score(columns, simulation.truth, skip="0")
    assert (score["radial_m"], score["clock_m"]) == pytest.approx((radial_m, clock_m), rel=1e-4)
    assert score["along_m"] < 1e-6 and score["availability"] == 1 and score["misleading"] is None
    assert score["table"] == {"epochs": 20, "step_s": 300, "clocks_hold_relativity": relativity}


def test_a_csv_file_in_other_units_and_order_gives_the_same(simulation, tmp_path):
    columns, *_ = table_of(simulation)
    other = {"Epoch": columns["time"], "PRN": np.char.lower(columns["satellite"])}
    other |= {f"{axis.upper()} (km)": columns[f"{axis}_m"] / 1000 for axis in "xyz"}
    other["Clock (ns)"] = columns["clock_s"] * 1e9
    path = saved(tmp_path / "a.txt", {name: column[::-1] for name, column in other.items()}, ";")
    ours, expected = (ringnav.score(each, simulation.truth) for each in (path, columns))
    assert ours["sisre_m"] == pytest.approx(expected["sisre_m"], rel=1e-5)


def test_an_sp3_file_is_not_fitted(simulation, tmp_path, cli):
    columns, radial_m, _ = table_of(simulation)
    positions_m = np.stack([columns[f"{axis}_m"].reshape(12, -1).T for axis in "xyz"], axis=2)
    times_ns = gst.instants(columns["time"][:20])
    write_sp3(tmp_path / "theirs.sp3", TabulatedOrbits(simulation.truth.satellites, times_ns, positions_m))
    write_sp3(tmp_path / "truth.sp3", simulation.truth)
    done = cli("score", tmp_path / "theirs.sp3", "--truth", tmp_path / "truth.sp3", "--skip", "0", "--json")
    assert json.loads(done.stdout)["radial_m"] == pytest.approx(radial_m, abs=2e-4), done.stderr


def test_a_real_product_has_no_error_against_itself(data):
    score = ringnav.score(data / REAL_DAY, data / REAL_DAY)
    assert score["sisre_m"] < 1e-6 and score["availability"] == 1
    assert all(name.startswith("E") for name in score["by_satellite"])


def test_missing_rows_and_epochs_cost_availability(simulation):
    columns, *_ = table_of(simulation)
    epoch = np.tile(np.arange(20), 12)
    kept = ~np.isin(epoch, (5, 6, 7)) & ~((columns["satellite"] == "E01") & (epoch >= 10))
    score = ringnav.score(
        {name: column[kept] for name, column in columns.items()}, simulation.truth, skip="0"
    )
    assert score["availability"] == kept.mean()


def test_a_stated_sigma_is_held_to_its_promise(simulation):
    columns, *_ = table_of(simulation)
    honest, bold = (ringnav.score(columns | {"sigma_m": s}, simulation.truth) for s in (0.1, 0.002))
    assert (honest["misleading"], honest["within_3_sisa"]) == (0, 1) and bold["misleading"] > 100


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2025-01-01T00:05:00,E01,29600.1,0,0,0", "line 3: the position looks like kilometres"),
        ("2025-01-01T00:05:00,E01,29600000,,0,0", "line 3: the position lacks a coordinate"),
        ("2025-01-01T00:05:00,E01,29600000,0,0,412.5", "line 3: the clock is too large for seconds"),
        ("2025-01-01T00:00:00,e1,29600000,0,1,0", "line 3: E01 has other values"),
        ("2025-13-01T00:05:00,E01,29600000,0,0,0", "line 3"),
        ("2025-01-01T00:05:00,E01,29600000,0,zero,0", "line 3: z_m 'zero' is not a number"),
    ],
)
def test_a_bad_row_is_named(simulation, tmp_path, row, cause):
    text = f"time,satellite,x_m,y_m,z_m,clock_s\n2025-01-01T00:00:00,E01,29600000,0,0,\n{row}\n"
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ringnav.RingnavError, match=cause):
        ringnav.score(tmp_path / "a.csv", simulation.truth)


def test_a_result_of_estimate_brings_its_truth_and_antennas():
    result = ringnav.estimate(
        ringnav.simulate({"constellation.walker.count": 12}, hours=1, antenna="nominal")
    )
    assert ringnav.score(result)["radial_m"] == pytest.approx(result.summary["radial_m"], rel=0.1)
