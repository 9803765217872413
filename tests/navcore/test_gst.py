from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from navcore import gst
from navcore.errors import RingnavError


def test_a_date_has_the_week_and_seconds_of_an_sp3_header():
    assert gst.week_and_seconds(gst.instant("2022-10-07T00:00:00")) == (2230, 432_000)


@pytest.mark.parametrize(
    ("utc", "reads"),
    [
        ("2016-12-31T23:59:59Z", "2017-01-01T00:00:16"),
        ("2017-01-01T00:00:00Z", "2017-01-01T00:00:18"),
        ("2022-10-07T02:00:00+02:00", "2022-10-07T00:00:18"),
        (datetime(2022, 10, 7, tzinfo=UTC), "2022-10-07T00:00:18"),
    ],
)
def test_a_time_zone_means_utc_with_the_leap_seconds_of_that_date(utc, reads):
    assert gst.isoformat(gst.instant(utc)) == reads


@given(st.integers(0, 200 * 365 * gst.DAY))
def test_text_keeps_every_nanosecond(time_ns):
    assert gst.instant(gst.isoformat(time_ns)) == time_ns
    assert gst.instants(np.array([gst.isoformat(time_ns)], "datetime64[ns]")).tolist() == [time_ns]


@pytest.mark.parametrize("value", [1.35e9, "yesterday", "1970-01-01", None])
def test_what_is_not_a_time_is_refused(value):
    with pytest.raises(RingnavError, match="is not a time"):
        gst.instant(value)


@pytest.mark.parametrize(
    ("text", "seconds"), [("90s", 90), ("5m", 300), ("1.5H", 5400), ("1h30m", 5400), ("2d", 172_800)]
)
def test_durations(text, seconds):
    assert gst.parse_duration(text) == seconds * gst.SECOND
    assert gst.parse_duration(gst.format_duration(seconds * gst.SECOND)) == seconds * gst.SECOND


@pytest.mark.parametrize("text", ["", "4", "-4h", "4 hours", "9" * 400 + "d"])
def test_a_bad_duration_is_refused(text):
    with pytest.raises(RingnavError, match="duration"):
        gst.parse_duration(text)
