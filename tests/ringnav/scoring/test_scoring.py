import json
import math
from dataclasses import replace

import numpy as np
import pytest

import ringnav
from navcore import gst
from navcore.constants import EARTH_RADIUS_M
from navcore.errors import RingnavError
from navcore.formats.navigation import write_ephemerides
from navcore.message.scales import ORBIT_FIELDS
from ringnav.scoring.received_errors import ageing_errors, receiver_errors, time_grid
from sim_feed.truth.store import save_truth
from tests.broadcasts import NOON, broadcast, orbits_of

TRUE = broadcast()
TRUTH = orbits_of(TRUE, broadcast("E06", m0=0.0))
RADIUS_M = TRUE.sqrt_a**2
BIT_M = ORBIT_FIELDS["m0"].unit * RADIUS_M  # of an angle


def sent(minutes, **changes):
    return replace(TRUE, transmit_ns=NOON + minutes * gst.MINUTE, **changes)


def ahead(minutes, bits, **changes):
    return sent(minutes, m0=TRUE.m0 + bits * ORBIT_FIELDS["m0"].unit, **changes)


def errors_at(messages, *minutes, **options):
    return receiver_errors(messages, TRUTH, NOON + np.array(minutes) * gst.MINUTE, **options)


def test_each_kind_of_error_lands_on_its_own_axis():
    raised = replace(TRUE, sqrt_a=math.sqrt(RADIUS_M + 1))
    assert ageing_errors([raised], TRUTH, [NOON]).error_m[0, 0] == pytest.approx([1, 0, 0], abs=2e-3)
    assert errors_at([ahead(0, 100)], 0).error_m[0, 0] == pytest.approx([0, 100 * BIT_M, 0], abs=3e-3)
    tilted = ageing_errors([replace(TRUE, i0=TRUE.i0 + 1 / RADIUS_M)], TRUTH, [NOON])
    assert tilted.error_m[0, 0] == pytest.approx([0, 0, math.sin(TRUE.m0 + TRUE.omega)], abs=2e-3)


def test_sisre_weighs_the_axes_as_the_paper_does():
    errors = errors_at([sent(0)], 0, 1)
    errors.error_m[:] = [[[0.1, 0.6, 0.0]], [[-0.1, 0.0, 0.8]]]
    assert errors.figures().sisre_orb_m == pytest.approx(math.sqrt(0.098**2 + (0.18 + 0.32) / 61))


@pytest.mark.parametrize("error_m", [(1, 0.1, 0), (-0.2, 3, 4), (0, 0, 1)])
def test_the_worst_user_is_the_worst_of_many_on_the_visible_earth(error_m):
    errors = errors_at([sent(0)], 0)
    errors.error_m[:] = error_m
    users_m = np.random.default_rng(0).normal(size=(50_000, 3))
    users_m *= EARTH_RADIUS_M / np.linalg.norm(users_m, axis=1)[:, None]
    sights = np.array([errors.radius_m[0, 0], 0, 0]) - users_m
    largest_m = np.abs(sights @ error_m / np.linalg.norm(sights, axis=1)).max()
    assert errors.worst_user_m[0, 0] == pytest.approx(largest_m, rel=2e-3)


def test_a_receiver_has_the_newest_message_that_is_already_sent():
    errors = errors_at([ahead(20, 200), ahead(10, 100)], 9, 10, 19, 20)
    assert errors.error_m[:, 0, 1] / BIT_M == pytest.approx([np.nan, 100, 100, 200], abs=0.2, nan_ok=True)
    assert errors.age_s[1:, 0].tolist() == [0, 540, 0]


def test_an_unhealthy_message_is_not_replaced_by_an_older_healthy_one():
    assert errors_at([sent(0), sent(10, health=16), sent(20)], 5, 15, 25).figures().availability == 2 / 3


def test_a_message_lapses_but_the_ageing_upload_does_not():
    assert errors_at([sent(0)], 180, 181).message[:, 0].tolist() == [0, -1]
    assert ageing_errors([TRUE], TRUTH, time_grid(NOON, NOON + 8 * gst.HOUR)).figures().availability == 1


def test_what_the_bits_cannot_carry_does_not_count():
    assert abs(errors_at([ahead(0, 0.4)], 0).error_m).max() < 1e-4
    assert errors_at([sent(0, crc=2000.0)], 0).figures().availability == 0


def test_a_satellite_counts_against_availability_only_where_it_has_truth():
    figures = errors_at([sent(0), sent(0, satellite="E09")], 5, satellites=["E05", "E06", "E09"]).figures()
    assert figures.availability == 0.5


def test_messages_are_counted_against_three_times_their_sisa():
    figures = errors_at([ahead(0, 100, sisa_m=0.3), ahead(10, 100, sisa_m=0.32)], 0, 1, 2, 10).figures()
    assert figures.worst_user_m == pytest.approx(100 * BIT_M * EARTH_RADIUS_M / RADIUS_M, rel=5e-3)
    assert (figures.within_3_sisa, figures.median_sisa_m) == (0.5, pytest.approx(0.31))


def test_the_span_is_that_of_the_messages_and_skip_counts_from_the_first():
    messages = [ahead(60, 1000), sent(90), sent(120)]
    score = ringnav.score(messages, TRUTH, skip="30m")
    assert (score["scored_from"], score["scored_to"]) == ("2024-02-03T13:30:00", "2024-02-03T14:00:00")
    assert score["sisre_orb_m"] < 1e-4 < 1 < ringnav.score(messages, TRUTH, skip="0")["sisre_orb_m"]
    by_default, of_the_whole_span = ringnav.score(messages, TRUTH), ringnav.score(messages, TRUTH, skip="0")
    integrity = {key: of_the_whole_span[key] for key in ("misleading", "worst_m", "worst_ratio", "integrity")}
    assert by_default == score | integrity and (score["misleading"], by_default["misleading"]) == (0, 1)


def test_a_delay_scores_each_message_when_it_is_older():
    messages = [ahead(0, 100), sent(60)]
    assert ringnav.score(messages, TRUTH, skip="1h")["along_m"] < 1e-4
    late = ringnav.score(messages, TRUTH, skip="0", delay="1h")
    assert (late["scored_from"], late["availability"]) == ("2024-02-03T13:00:00", 1)
    assert late["along_m"] == pytest.approx(100 * BIT_M, rel=0.01)


def test_a_missing_transmission_time_is_taken_as_toe_and_reported(caplog):
    assert ringnav.score([replace(TRUE, transmit_ns=None)], TRUTH)["scored_to"] == "2024-02-03T12:00:00"
    assert "1 records have no transmission time" in caplog.text


def test_only_the_records_asked_for_are_used():
    messages = [sent(0), ahead(0, 100, source=517)]
    assert ringnav.score(messages, TRUTH)["along_m"] < 1e-4
    assert ringnav.score(messages, TRUTH, records="inav")["along_m"] > 4


@pytest.mark.parametrize(
    ("messages", "options", "cause"),
    [
        ([sent(0), sent(60)], {"skip": "4h"}, "skipping 4h leaves nothing"),
        ([sent(2000)], {}, "but the truth covers 2024-02-03T11:00:00"),
        ([sent(0, satellite="E09")], {}, "the truth has none of the satellites"),
        ([sent(0, source=517)], {}, "holds no F/NAV record"),
    ],
)
def test_a_score_of_nothing_is_refused(messages, options, cause):
    with pytest.raises(RingnavError, match=cause):
        ringnav.score(messages, TRUTH, **options)


@pytest.mark.parametrize(
    ("sisa_m", "expected", "note"),
    [
        (None, (0, None), "2 records have no accuracy prediction"),
        (0.0, (1, None), "2 records have a SISA of 0"),
    ],
)
def test_a_file_that_promises_no_accuracy_is_told_of(tmp_path, caplog, sisa_m, expected, note):
    write_ephemerides(tmp_path / "own.rnx", [sent(0, sisa_m=sisa_m), sent(60, sisa_m=sisa_m)])
    score = ringnav.score(tmp_path / "own.rnx", TRUTH)
    assert (score["availability"], score["within_3_sisa"]) == expected and note in caplog.text


def test_a_warning_in_one_signal_holds_until_that_signals_next_message():
    messages = [sent(0), sent(10, source=517, health=390), sent(11), sent(20, source=517), sent(21)]
    assert (errors_at(messages, 5, 15, 20, 25).message[:, 0] >= 0).tolist() == [True, False, True, True]


def test_a_folder_is_scored_against_its_own_truth_which_serves_other_files_too(tmp_path):
    messages = [ahead(0, 100), ahead(60, 100)]
    write_ephemerides(tmp_path / "ephemeris.rnx", messages)
    with pytest.raises(RingnavError, match=r"comes with no truth\.npz: give the precise orbits with --truth"):
        ringnav.score(tmp_path)
    save_truth(tmp_path / "truth.npz", TRUTH)
    expected = ringnav.score(messages, TRUTH)
    assert ringnav.score(tmp_path) == ringnav.score(tmp_path / "ephemeris.rnx") == expected
    assert ringnav.score(messages, tmp_path) == ringnav.score(messages, [tmp_path / "truth.npz"]) == expected
    with pytest.raises(RingnavError, match="cannot be joined with other files"):
        ringnav.score(messages, [tmp_path, tmp_path / "other.sp3"])
    assert ringnav.score(messages, (tmp_path / "truth.npz").rename(tmp_path / "kept")) == expected


def test_a_span_has_no_limit_and_is_scored_where_it_has_truth():
    later_ns = 400 * gst.DAY
    moved = replace(TRUE, toe_ns=NOON + later_ns, transmit_ns=NOON + later_ns)
    times_ns = np.append(TRUTH.times_ns, TRUTH.times_ns + later_ns)
    positions_m = np.concatenate([TRUE.position(TRUTH.times_ns), moved.position(TRUTH.times_ns + later_ns)])
    truth = replace(TRUTH, satellites=("E05",), times_ns=times_ns, positions_m=positions_m[:, None])
    off = replace(moved, m0=TRUE.m0 + 100 * ORBIT_FIELDS["m0"].unit)
    score = ringnav.score(
        [sent(0), off, replace(off, transmit_ns=off.toe_ns + 3 * gst.HOUR)], truth, skip="0"
    )
    assert score["along_m"] == pytest.approx(100 * BIT_M / math.sqrt(2), rel=0.01)


def test_galileos_own_orbits_and_clocks_score_12_cm_at_its_antennas(data):
    truth = (
        data / "orbits/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz",
        *(data / "clocks").glob("*20201770000*"),
    )
    navigation = data / "nav/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
    score = ringnav.score(navigation, truth, antenna=data / "antenna/galileo.atx")
    assert score["sisre_m"] == pytest.approx(0.12, abs=0.005)


def test_galileos_own_broadcast_scores_84_cm_and_10_without_its_antenna_offsets(data, cli):
    command = ("score", data / "nav/ESBC00DNK_R_20201770000_01D_MN.rnx.gz", "--json", "--truth")
    truth = data / "orbits/COD0MGXFIN_20201770000_01D_05M_ORB.SP3.gz"
    assert json.loads(cli(*command, truth).stdout)["sisre_orb_m"] == pytest.approx(0.84, abs=0.01)
    without = json.loads(cli(*command, truth, "--remove-radial-offset").stdout)
    assert without["sisre_orb_m"] == pytest.approx(0.10, abs=0.01)
