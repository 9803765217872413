from dataclasses import replace

import pytest

from navcore import gst
from navcore.message.ephemeris import UNHEALTHY
from navcore.message.inav import inav_twin
from navcore.wire.envelope import pack, unpack
from navcore.wire.payloads import Run, read_run, run_body
from ringnav.offline.inputs import Beginning
from ringnav.scenario.first_guess import fitted_records, nearest_records
from tests.broadcasts import NOON, clocks_of, orbits_of, whole
from tests.simulated import simulate

FNAV = whole(toe_ns=NOON - 10 * gst.MINUTE, bgd_e5b_s=0.0)
INAV = inav_twin(whole())


def test_fnav_gives_the_clock_and_inav_the_second_group_delay():
    assert nearest_records([FNAV, INAV], NOON, clocks=True) == {
        "E05": replace(FNAV, bgd_e5b_s=INAV.bgd_e5b_s)
    }
    assert nearest_records([FNAV, INAV], NOON) == {"E05": INAV}


@pytest.mark.parametrize("others", [[], [replace(FNAV, toe_ns=NOON - 5 * gst.HOUR)]])
def test_an_inav_clock_is_converted_where_no_fnav_is_near(others):
    record = nearest_records([INAV, *others], NOON, clocks=True)["E05"]
    assert record == whole(transmit_ns=INAV.transmit_ns)


def test_with_fnav_alone_the_twin_has_the_same_clock():
    assert inav_twin(nearest_records([FNAV], NOON, clocks=True)["E05"]).af0 == FNAV.af0


def test_a_tables_clock_is_fitted_only_when_asked_for_and_never_across_a_jump():
    clocks = clocks_of(whole())
    clocks.offsets_s[150:] += 1e-6
    orbits = replace(
        orbits_of(whole(), whole("E06")), clocks=replace(clocks, breaks={"E05": (clocks.times_ns[150],)})
    )
    records = fitted_records(orbits, NOON, clocks=True)
    assert (records["E05"].af0, records["E05"].af1) == (whole().af0, whole().af1)
    assert not records["E06"].has_clock and not fitted_records(orbits, NOON)["E05"].has_clock


@pytest.mark.parametrize("clocks", [False, True])
def test_a_satellite_that_the_ground_has_just_taken_out_of_service_stays_out(clocks):
    marked = whole(health=UNHEALTHY)
    record = nearest_records([FNAV, marked], NOON, clocks)["E05"]
    assert record.toe_ns == FNAV.toe_ns and not record.healthy
    assert nearest_records([replace(FNAV, health=UNHEALTHY), whole()], NOON, clocks)["E05"].healthy


@pytest.mark.parametrize("clocks", ["synchronised", "estimated"])
def test_the_real_satellites_in_test_reach_the_header_as_such_by_every_route(data, clocks):
    upload, orbits = next((data / "nav").glob("ESBC*")), next((data / "orbits").glob("COD*20201770000*"))
    changes = {"estimator.clocks": clocks, "constellation.eccentric": True}
    fitted = simulate(changes, 1, orbits=[orbits]).header
    simulated = simulate(changes | {"initial": str(upload)}, 1, orbits=[orbits]).header
    from_file = Beginning(simulated.start_ns, upload, None, simulated.settings).header()
    from_table = Beginning(simulated.start_ns, orbits, None, simulated.settings).header()
    heard = read_run(unpack(pack("header", run_body(Run("r", simulated))))[1]).header
    for header in (simulated, from_file, heard):
        assert {e.satellite for e in header.initial if not e.healthy} == {"E14", "E18"}
    for header in (fitted, from_table):
        assert "E14" in header.satellites and all(e.healthy for e in header.initial)
