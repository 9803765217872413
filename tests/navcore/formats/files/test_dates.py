import pytest

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.dates import parse_epoch, parse_times

INSTANT = gst.from_calendar(2024, 4, 23, 13, 5, 30)


def parsed(*texts, scale="GST"):
    return parse_times(texts, lambda k: f"line {k + 1}", scale).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "2024-04-23T13:05:30",
        "2024-04-23 13:05:30.000",
        "2024/4/23 13:05:30",
        "2024 04 23 13 05 30.0",
        "2024-114T13:05:30",
        "20240423T130530",
        "20240423130530",
        "23.04.2024 13:05:30,0",
        "23/04/2024 13:05:30",
        "4/23/2024 1:05:30 PM",
        "23-apr-24 13:05:30",
        "Tue, 23 Apr 2024 13:05:12 GMT",
        "April 23, 2024 13:05:30",
        "2024-04-23t13:05:12z",
        "2024-04-23T15:35:12+02:30",
        "2024-04-23 08:05:12 -0500",
        "2024-04-23 13:05:12 UTC",
        "2024-04-23 13:05:30 GPST",
        "2024-04-23 13:05:49 TAI",
    ],
)
def test_spellings_of_one_instant(text):
    assert parsed(text) == [INSTANT]


def test_nanoseconds_are_kept_on_both_paths():
    assert (
        parsed("2024-04-23T13:05:30.123456789")
        == parsed("23.4.2024 13:05:30.123456789")
        == [INSTANT + 123456789]
    )


def test_any_row_can_settle_the_order_of_day_and_month():
    assert parsed("03/04/2024", "13/04/2024")[0] == gst.from_calendar(2024, 4, 3)
    assert parsed("03/04/2024", "03/14/2024")[0] == gst.from_calendar(2024, 3, 4)
    assert parsed("04/04/2024 12:00:00 AM") == [gst.from_calendar(2024, 4, 4)]


def test_utc_runs_on_through_a_leap_second():
    times = parsed("2016-12-31T23:59:59", "2016-12-31T23:59:60", "2017-01-01T00:00:00", scale="UTC")
    assert times == [gst.from_calendar(2017, 1, 1, 0, 0, second) for second in (16, 17, 18)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("03/04/2024 00:00:30", "is ambiguous"),
        ("23/04/24 00:00:30", "is ambiguous"),
        ("2024-02-30T00:00:00", "is impossible"),
        ("2023-366T00:00:00", "has no day 366"),
        ("45405.5", "is not a date"),
        ("1713877530", "is not a date"),
        ("", "is not a date"),
    ],
)
def test_a_doubtful_time_is_refused_with_its_line(text, cause):
    with pytest.raises(RingnavError, match=f"line 2: .*{cause}"):
        parsed("2024-04-23T13:05:30", text)


@pytest.mark.parametrize(
    ("text", "instant"),
    [
        ("2024-02-29T23:60:00", "2024-03-01T00:00:00"),
        ("2024-060T24:00:30", "2024-03-01T00:00:30"),
        ("2016-12-31T23:59:60Z", "2017-01-01T00:00:17"),
        ("2016-12-31T24:00:00Z", "2017-01-01T00:00:18"),
    ],
)
def test_a_field_that_runs_over_is_carried(text, instant):
    assert parse_times([text], str)[0] == parse_epoch(*_as_rinex(text)) == gst.instant(instant)


def _as_rinex(text):
    fields = text.replace("2024-060", "2024-02-29").translate(str.maketrans("-T:Z", "    "))
    return fields, "UTC" if text.endswith("Z") else "GST"
