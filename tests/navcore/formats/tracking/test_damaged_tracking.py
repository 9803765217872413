"""The laser formats and XML TDM on cut and damaged input: a result or one line, and never a crash."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.text import decode
from navcore.formats.tracking.catalogue import Catalogue
from navcore.formats.tracking.crd import parse_crd
from navcore.formats.tracking.passes import distinct_passes
from navcore.formats.tracking.sinex import parse_sinex
from navcore.formats.tracking.tdm import parse_tdm
from tests.navcore.formats.test_damage import PIECES
from tests.ranging_files import CRD, SINEX, XML_TDM


def points(text, path):
    return [
        (*point, *each.weather) for each in distinct_passes(parse_crd(text, path)) for point in each.points
    ]


def sites(text, path):
    sinex = parse_sinex(text, path)
    Catalogue(path, (), sinex).station("7839", gst.from_calendar(2024, 1, 1))
    return [*sinex.solutions, *sinex.eccentricities]


def ranges(text, path):
    return parse_tdm(text, path).tidy().range_m.tolist()


FORMATS = pytest.mark.parametrize(
    ("text", "parse"), [(CRD, points), (SINEX, sites), (XML_TDM, ranges)], ids=["crd", "sinex", "xml"]
)


def attempt(parse, content):
    try:
        return parse(decode(content, "the-file"), "the-file")
    except RingnavError as error:
        assert str(error).isprintable() and "the-file" in str(error) and len(str(error)) < 600
        return []


@FORMATS
def test_a_file_cut_anywhere_gives_only_whole_records_and_says_so(text, parse, caplog):
    whole = attempt(parse, text.encode())
    assert whole and not caplog.text
    for end in range(len(text)):
        caplog.clear()
        result = attempt(parse, text[:end].encode())
        assert set(result) <= set(whole) and (result in ([], whole) or "may be cut short" in caplog.text)


@FORMATS
@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(PIECES) | st.binary(max_size=2)),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_file_is_read_or_refused_in_one_line(text, parse, damages):
    content = text.encode()
    for share, length, piece in damages:
        start = int(share * len(content))
        content = content[:start] + piece + content[start + length :]
    attempt(parse, content)
