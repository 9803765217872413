"""Every parser on cut and damaged input: a result or one line of refusal, and never a crash."""

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.detect import Kind, read_content
from navcore.formats.navigation import parse_orbits, read_ephemerides, write_ephemerides
from navcore.formats.products.sp3 import read_sp3, write_sp3
from navcore.formats.ranges import parse_ranges, read_ranges, write_ranges
from navcore.formats.tracking.stations import read_stations, write_stations
from navcore.measurement.header import Station
from navcore.measurement.rangelog import RangeLog
from tests.broadcasts import NOON, broadcast, orbits_of

MESSAGES = [broadcast("E01"), broadcast("E02", iodnav=8)]
LOG = RangeLog(
    ("E01", "E02", "NEMEA"),
    NOON + np.arange(3) * gst.MINUTE,
    *map(
        np.array,
        ([0, 0, 1], [1, 1, 2], [4.1e7 + 0.1, 4.2e7 + 0.2, 2.4e7 + 0.3], [0.001, 0.001, 0.05], [1, 1, 2]),
    ),
)
FORMATS = {
    "a.rnx": (write_ephemerides, MESSAGES, read_ephemerides),
    "a.rnx.gz": (write_ephemerides, MESSAGES, read_ephemerides),
    "a.rtcm3": (write_ephemerides, MESSAGES, read_ephemerides),
    "a.fnav": (write_ephemerides, MESSAGES, read_ephemerides),
    "a.sp3": (write_sp3, orbits_of(*MESSAGES, hours=0), read_sp3),
    "a.csv": (write_ranges, LOG, lambda path: read_ranges(path).range_m.tolist()),
    "a.tdm": (write_ranges, LOG, lambda path: read_ranges(path).range_m.tolist()),
    "stations.csv": (write_stations, [Station(n, (6378137.5, 10.25, -3.75)) for n in "AB"], read_stations),
}
REAL_FILES = (
    *("orbits/*", "sp3-forms/*", "nav/*", "fnav/*", "rtcm/*"),
    *("ranges/*.csv.gz", "ranges/*.rnx", "tdm/*.txt", "gravity/*"),
)
PIECES = [
    b"",
    b"\n",
    b" ",
    b"\0",
    b'"',
    b",",
    b"=",
    b"-",
    b"\xff",
    b"nan",
    b"1e999",
    b"9" * 30,
    b"9" * 5000,
    b"E+99",
]


@pytest.fixture(scope="module", params=FORMATS)
def sample(request, tmp_path_factory):
    """The content of a good file, and a reader of other content that gives None for a refusal."""
    write, value, read = FORMATS[request.param]
    write(path := tmp_path_factory.mktemp("damage") / request.param, value)

    def attempt(content):
        path.write_bytes(content)
        try:
            return read(path)
        except RingnavError as error:
            assert str(error).isprintable() and str(path) in str(error) and len(str(error)) < 600
            return None

    return request.param, path.read_bytes(), attempt


@given(st.floats(0, 1))
def test_a_cut_file_gives_only_whole_records_or_a_refusal(sample, share):
    name, content, attempt = sample
    whole, cut = attempt(content), content[: int(share * (len(content) - 2))]
    result = attempt(cut)
    if name == "a.rnx.gz":
        assert result is None
    elif name == "a.sp3":
        assert result is None or len(cut) >= len(content) - len("\nEOF\n")
    elif result and name == "stations.csv":
        # A last number that has lost some decimals is only reported.
        assert set(result[:-1]) <= set(whole)
    elif result:
        assert set(result) <= set(whole)


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(PIECES) | st.binary(max_size=2)),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_file_is_read_or_refused_in_one_line(sample, damages):
    name, content, attempt = sample
    whole = attempt(content)
    for share, length, piece in damages:
        start = int(share * len(content))
        content = content[:start] + piece + content[start + length :]
    result = attempt(content)
    if result and name in ("a.rtcm3", "a.fnav"):  # these have checksums
        assert set(result) <= set(whole)


def test_every_real_file_is_recognised_by_content_and_read_or_refused(data, tmp_path):
    refused = {}
    for path in sorted(path for pattern in REAL_FILES for path in data.glob(pattern)):
        packed = path.read_bytes()
        (nameless := tmp_path / "file").write_bytes(packed if path.suffix == ".gz" else gzip.compress(packed))
        content = read_content(nameless)
        assert (content.kind is Kind.TDM) == (path.parent.name == "tdm")
        try:
            assert parse_orbits(content) if content.holds_orbits else parse_ranges(content)
        except RingnavError as error:
            refused[path.name] = str(error)
    assert "has no header" in refused.pop("EGM96-truncated-21x21")
    assert sorted(refused) == [f"TDMExample{number}.txt" for number in (4, 6, 8)]
    assert len(read_stations(data / "ranges/stations.csv")) == 4
