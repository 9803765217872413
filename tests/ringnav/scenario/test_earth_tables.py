import math
from dataclasses import replace

import erfa
import numpy as np
import pytest

from navcore import gst
from navcore.earth import frames
from navcore.earth.table import EarthTable
from navcore.errors import RingnavError
from navcore.formats.products.finals import measured_history
from navcore.measurement.header import RunHeader, Settings
from ringnav.scenario import earth_tables
from ringnav.scenario.earth_tables import floor_m, uploaded_table
from tests.finals import finals_text
from tests.simulated import simulate

START_NS, START_MJD = gst.from_calendar(2024, 5, 2), 60432
MONTH = RunHeader(START_NS, gst.HOUR, 24 * 30, (), (), Settings("dynamic"))


def measured_file(folder, first, last, measured_until):
    """What was measured, from and to so many days after the start."""
    rows = measured_history().between(START_NS + first * gst.DAY, START_NS + last * gst.DAY).rows
    rows = rows / [erfa.DAS2R, erfa.DAS2R, 1] + [0, 0, 18]
    (path := folder / "finals.txt").write_text(
        finals_text(START_MJD + first, rows, measured_until - first + 1)
    )
    return path


def test_auto_uses_nothing_that_was_measured_after_the_start(monkeypatch, caplog):
    table, history = uploaded_table("auto", MONTH), measured_history()
    assert table.measured_until_ns == START_NS - gst.DAY
    assert table == uploaded_table("auto", replace(MONTH, epoch_count=1))
    spoiled = history.rows + 1e-6 * (history.times_ns >= START_NS)[:, None]
    monkeypatch.setattr(
        earth_tables, "measured_history", lambda: EarthTable.of(history.first_ns, history.last_ns, spoiled)
    )
    assert uploaded_table("auto", MONTH) == table
    assert not caplog.messages


def test_auto_predicts_about_as_well_as_the_iers_and_across_a_leap_second():
    floors_m = []
    for year, month in ((2012, 6), (2015, 6), (2016, 12), (2019, 3), (2022, 9)):
        start_ns = gst.from_calendar(year, month, 15)
        table = uploaded_table("auto", replace(MONTH, start_ns=start_ns))
        floors_m.append(floor_m(table, start_ns + gst.DAY * np.array([2, 30])))
    assert (np.sqrt(np.mean(np.square(floors_m), axis=0)) < [0.08, 1.5]).all()


def test_auto_long_after_its_history_is_a_possible_earth_and_says_so(caplog):
    history = measured_history()
    table = uploaded_table("auto", replace(MONTH, start_ns=history.last_ns + 2000 * gst.DAY))
    assert "is 2000 days before the run" in caplog.text and "upgrade astropy-iers-data" in caplog.text
    assert table.measured_until_ns == history.last_ns
    assert np.abs(table.rows[:, :2]).max() < 0.8 * erfa.DAS2R
    assert np.abs(np.diff(table.ut1_minus_gst_s)).max() < 0.003


def test_a_file_with_hindsight_gets_a_note_and_has_no_floor(tmp_path, caplog):
    uploaded_table(measured_file(tmp_path, -5, 40, measured_until=0), MONTH)
    assert not caplog.messages
    table = uploaded_table(measured_file(tmp_path, -5, 40, measured_until=1), MONTH)
    assert "measured up to 2024-05-03, after the run's start" in caplog.text
    assert floor_m(table, START_NS + gst.HOUR * np.arange(720)).max() < 1e-4


def test_a_run_that_outlasts_its_file_goes_on_by_prediction(tmp_path, caplog):
    table = uploaded_table(measured_file(tmp_path, -10, 20, measured_until=0), MONTH)
    assert "ends on 2024-05-22" in caplog.text
    assert (floor_m(table, START_NS + gst.DAY * np.array([19, 22, 30])) < [1e-4, 0.1, 0.8]).all()


def test_a_file_from_after_the_start_is_refused(tmp_path):
    with pytest.raises(RingnavError, match=r"finals\.txt begins on 2024-05-03, after the run's start"):
        uploaded_table(measured_file(tmp_path, 1, 40, measured_until=5), MONTH)


def test_the_floor_of_a_millisecond_is_23_cm_unless_the_ground_saw_it():
    history, times_ns = measured_history(), np.array([START_NS + gst.DAY])
    late = EarthTable.of(history.first_ns, 0, history.rows + np.array([0, 0, 1e-3]))
    assert floor_m(late, times_ns) == pytest.approx(7.292e-8 * 29.6e6 * math.sqrt(2 / 183), rel=1e-3)
    assert floor_m(late, times_ns, lost_ns=START_NS) < 1e-6
    assert np.isnan(floor_m(late, np.array([history.last_ns + gst.DAY]))).all()


def test_the_earth_turns_as_erfa_has_it_but_for_the_ocean_tides():
    time_ns = START_NS + 18 * gst.SECOND
    x, y, ut1_s = measured_history().between(START_NS, time_ns).rows[0]
    day = erfa.DJM0 + START_MJD
    expected = erfa.c2t06a(day, 69.184 / 86_400, day, (ut1_s + 18) / 86_400, x, y)
    rotation = frames.view_at(frames.Sky(START_NS, measured_history()), time_ns)[:9].reshape(3, 3)
    assert np.abs(rotation - expected).max() < 1e-3 * erfa.DAS2R


def test_a_table_is_refused_over_a_truth_that_lacks_the_earths_rotation():
    with pytest.raises(RingnavError, match="the ideal truth lacks the rotation"):
        simulate({"estimator.earth": "auto", "constellation.truth": "ideal"})
    with pytest.raises(RingnavError, match="move the run's start"):
        simulate({"constellation.truth": "realistic", "start": "2099-01-01"})
