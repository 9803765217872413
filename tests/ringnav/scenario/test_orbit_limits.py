"""Orbits that a method cannot follow are left out by every route, and the others are as without them."""

from itertools import pairwise

import numpy as np
import pytest

import ringnav
from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.navigation import write_ephemerides
from navcore.formats.products.sp3 import write_sp3
from ringnav.live.live_ranges import UploadFiles
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from ringnav.scenario.orbit_limits import beyond_limits, shapes_of_records, shapes_of_table
from tests.antennas import ANTEX_HEADER, antenna
from tests.broadcasts import NOON, broadcast, orbits_of
from tests.sim_feed.publishing.test_live_source import Piped

GALILEO = [broadcast(f"E0{k}", m0=0.9 * k, omega0=2.1 * (k % 3)) for k in range(1, 7)]
LOW = broadcast("E40", sqrt_a=7_578_000**0.5)
NOTE = "E40 is left out, as ekf cannot follow its orbit: it is too low, at an altitude of 1,"
METHODS = {"ekf", "batch", "dynamic"}


@pytest.mark.parametrize(
    ("axis_km", "eccentricity", "refusing"),
    [
        (29_600, 0.0003, set()),
        (27_977, 0.162, set()),  # E14 and E18
        (42_164, 0.075, set()),
        *(
            (axis_m / 1000, 0.0002, set()) for axis_m in (2e7, 4.5e7)
        ),  # the ends of the built-in constellation
        (7_578, 0.001, METHODS),
        (12_270, 0.004, {"batch"}),
        (42_164, 0.25, {"ekf"}),
        (60_000, 0.0, METHODS),
        (26_560, 0.7, {*METHODS, "mine:Method"}),
    ],
)
def test_the_limits_are_the_same_from_a_record_and_from_a_table(axis_km, eccentricity, refusing):
    record = broadcast(sqrt_a=(axis_km * 1000) ** 0.5, e=eccentricity)
    for shapes in (shapes_of_records([record]), shapes_of_table(orbits_of(record), NOON)):
        assert shapes["E05"] == pytest.approx((axis_km * 1000, eccentricity), rel=1e-3, abs=1e-3)
        assert {method for method in (*METHODS, "mine:Method") if beyond_limits(shapes, method)} == refusing


def test_a_scenario_leaves_out_a_low_orbit_of_its_truth(tmp_path):
    def simulator(*records):
        write_sp3(tmp_path / "a.sp3", orbits_of(*records, hours=3))
        return build_simulator(load_scenario(hours=0.5, orbits=[tmp_path / "a.sp3"]))

    mixed = simulator(*GALILEO, LOW)
    assert mixed.header == simulator(*GALILEO).header and mixed.notes[0].startswith(NOTE)
    with pytest.raises(RingnavError, match=r"no satellite is left\. E40 is left out"):
        simulator(LOW)


def ranges_csv(folder, records):
    lines = ["time,receiver,transmitter,range_m,sigma_m\n"]
    for time_ns in NOON + 30 * gst.SECOND * np.arange(11):
        for a, b in pairwise(records):
            range_m = np.linalg.norm(a.position(time_ns) - b.position(time_ns))
            lines.append(f"{gst.isoformat(time_ns)},{a.satellite},{b.satellite},{range_m:.4f},0.01\n")
    (path := folder / f"{len(records)}.csv").write_text("".join(lines))
    return path


def test_estimate_leaves_it_out_and_needs_no_antenna_for_a_satellite_that_never_ranges(tmp_path, caplog):
    (antex := tmp_path / "a.atx").write_text(
        ANTEX_HEADER + "".join(antenna(e.satellite, f"E2{e.satellite[1:]}", None) for e in GALILEO)
    )
    upload, options = [*GALILEO, broadcast("E14")], {"range_model": "instantaneous", "antenna": antex}
    plain = ringnav.estimate(ranges_csv(tmp_path, GALILEO), upload, **options)
    mixed = ringnav.estimate(ranges_csv(tmp_path, [*GALILEO, LOW]), [*upload, LOW], **options)
    assert mixed.ephemerides == plain.ephemerides != [] and NOTE in caplog.text


def test_live_ranges_leave_it_out_with_one_note(tmp_path, caplog):
    write_ephemerides(tmp_path / "a.rnx", [*GALILEO, LOW])
    piped = Piped(tmp_path, upload=UploadFiles(tmp_path / "a.rnx", (), {}))
    piped.send(ranges_csv(tmp_path, [*GALILEO, LOW]).read_text())
    assert [len(epoch) for epoch in piped.end()] == [5] * 11 and piped.source.left_out == {"bad-line": 11}
    assert len(caplog.messages) == 1 and NOTE in caplog.text
