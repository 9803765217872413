"""Every parser on cut and damaged input: a result or one line of refusal, and never a crash."""

import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from navcore.errors import RingnavError
from navcore.formats.detect import Kind, read_content
from navcore.formats.navigation import parse_orbits
from navcore.formats.ranges import parse_ranges
from navcore.formats.tracking.stations import read_stations
from tests.navcore.formats.samples import SAMPLES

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


@pytest.fixture(scope="module", params=SAMPLES)
def sample(request, tmp_path_factory):
    """A good file's content and values, and a reader of other content that gives None for a refusal."""
    write, read = SAMPLES[request.param]
    write(path := tmp_path_factory.mktemp("damage") / request.param)
    whole = set(read(path))
    assert whole

    def attempt(content):
        path.write_bytes(content)
        try:
            return read(path)
        except RingnavError as error:
            assert str(error).isprintable() and str(path) in str(error) and len(str(error)) < 600
            return None

    return request.param, path.read_bytes(), whole, attempt


def test_a_cut_file_gives_only_whole_records_or_a_refusal(sample):
    name, content, whole, attempt = sample
    for size in {
        *range(0, len(content), 1 + len(content) // 80),
        *range(len(content) - 20, len(content) - 1),
    }:
        if not (result := attempt(content[:size])):
            continue
        # These can tell that they are cut, though SP3 may do without its EOF.
        assert name not in ("a.rnx.gz", "a.sp3") or content[size:].strip() in (b"", b"EOF")
        # A station's last number that has lost some decimals is only reported.
        assert set(result[:-1] if name == "stations.csv" else result) <= whole


@settings(max_examples=80)
@given(
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(PIECES) | st.binary(max_size=2)),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_file_is_read_or_refused_in_one_line(sample, damages):
    name, content, whole, attempt = sample
    for share, length, piece in damages:
        start = int(share * len(content))
        content = content[:start] + piece + content[start + length :]
    result = attempt(content)
    if result and name in ("a.rtcm3", "chunked.rtcm3", "a.fnav"):  # these have checksums
        assert set(result) <= whole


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
