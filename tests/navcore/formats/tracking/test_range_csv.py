import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.ranges import read_ranges, write_ranges
from navcore.measurement.rangelog import NO_LINK, RangeLog
from tests.broadcasts import NOON

HEADER = "time,receiver,transmitter,range_m,sigma_m,link"
ROWS = [
    "2024-02-23T12:00:00,E04,E05,41977322.1790,0.001,1",
    "2024-02-23T12:00:00,E15,Tromsø,24375990.3984,0.05,25",
    "2024-02-23T12:00:31,E04,E05,41977308.4314,0.001,1",
]
CLEAN = "\n".join([HEADER, *ROWS, ""])
START = gst.from_calendar(2024, 2, 23, 12)
EXPECTED = [
    (START, "E04", "E05", 41977322.1790, 0.001, 1),
    (START, "E15", "TROMSØ", 24375990.3984, 0.05, 25),
    (START + 31 * gst.SECOND, "E04", "E05", 41977308.4314, 0.001, 1),
]


def rows(log):
    names = np.array(log.names)
    columns = (log.time_ns, names[log.receiver], names[log.transmitter], log.range_m, log.sigma_m, log.link)
    return list(zip(*(column.tolist() for column in columns), strict=True))


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "ranges.csv").write_text(text, "utf-8")
        return rows(read_ranges(tmp_path / "ranges.csv"))

    return read


def each_line(change):
    return "\n".join(",".join(change(line.split(","))) for line in CLEAN.splitlines())


SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces alone": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_line(lambda cells: (f'"{cell.replace(".", ",")}"' for cell in cells)),
    "thousands": re.sub(r"(\d\d)(\d{3})(\d{3}\.\d+)", r'"\1,\2,\3"', CLEAN),
    "thousands with points": re.sub(
        r"(\d\d)(\d{3})(\d{3},)", r"\1.\2.\3", CLEAN.replace(",", ";").replace(".", ",")
    ),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n "),
    "title": "Range log, by time and receiver\nsep=,\n\n" + CLEAN,
    "empty rows and comments": CLEAN.replace("\n", "\n,,,,,\n\n# a note\n"),
    "other order": each_line(reversed),
    "extra columns": each_line(lambda cells: ["x", *cells, '"a, b\nc"']),
    "unsorted and repeated": "\n".join([HEADER, *ROWS[::-1], ROWS[0], HEADER, ROWS[2]]),
    "spoken headings": CLEAN.replace(HEADER, "Time (GST),Receiver,Transmitter,Range [m],Sigma (m),Link"),
    "kilometres by name": re.sub(r"(\d{3})\.(\d{4})", r".\1\2", CLEAN).replace("range_m", "range_km"),
    "utc by name": CLEAN.replace("time", "time_utc").replace("12:00:00", "11:59:42").replace(":31", ":13"),
    "date apart": CLEAN.replace("time", "date,time").replace("23T", "23,"),
    "day first": CLEAN.replace("2024-02-23T", "23/02/2024 "),
    "short names": CLEAN.replace("E0", "e").replace(",1\n", ",1.0\n"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_log_is_the_same_however_it_was_saved(read, form):
    assert read(SAVED[form]) == EXPECTED


def test_a_repeated_row_is_reported(read, caplog):
    read(CLEAN + ROWS[0])
    assert "line 5 repeats an earlier row" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("2024-02-23T", "03/04/2024 "), "line 2: the time '03/04/2024 12:00:00' is ambiguous"),
        (
            re.sub(r"(\d{3})\.(\d{4})", r".\1\2", CLEAN),
            "line 2: a range of 41977.322179 m looks like kilometres",
        ),
        (CLEAN[:-12], "line 4: the row is cut short"),
        (CLEAN.replace("0.05", "0,05"), "line 3: the row has 7 columns"),
        (CLEAN.replace("0.05", '"1,050"'), "line 3: sigma_m '1,050' is ambiguous"),
        (CLEAN.replace("0.05", "0"), "line 3: sigma_m is 0"),
        (CLEAN.replace("0.05", "nan"), "line 3: sigma_m 'nan' is not a number"),
        (CLEAN.replace("0.05", "1_0"), "line 3: sigma_m '1_0' is not a number"),
        (CLEAN.replace("0.05", ""), "line 3: sigma_m is empty"),
        (CLEAN.replace(",24375", ",-24375"), "line 3: range_m is -24375990.3984"),
        (re.sub(r"(\d)(\d{5})\d\d\.\d+", r"\1.\2E+07", CLEAN), "line 2: .* has lost its last digits"),
        (CLEAN.replace(":31", ":00"), "line 4: E05 to E04 at .* has other values in .* line 2"),
        (CLEAN.replace("2024-02-23T12:00:31", "#REF!"), "line 4: the time '#REF!'"),
        (CLEAN.replace("Tromsø", "E15"), "line 3: E15 is at both ends"),
        (CLEAN.replace("Tromsø", "\x1b[31m"), r"line 3: '\\x1b"),
        (CLEAN.replace(",25\n", ',"25\n'), "line 3: a quotation mark is never closed"),
        (CLEAN.replace("sigma_m", "noise"), "line 1: the header has no sigma_m"),
        (CLEAN.replace("link", "Range_m"), "line 1: columns 4 and 6 both stand for range_m"),
        ("\n".join(ROWS), "has no header"),
        (HEADER, "holds no range"),
    ],
    ids=lambda value: value[:40] if "\n" not in value else "",
)
def test_a_doubtful_log_is_refused_with_its_line(read, text, cause):
    with pytest.raises(RingnavError, match=cause):
        read(text)


@pytest.mark.parametrize("name", ["log.csv", "log.tdm.gz"])
@given(st.integers(1, 60), st.integers(0, 2**32))
def test_a_log_comes_back_to_the_bit(tmp_path_factory, name, count, seed):
    random = np.random.default_rng(seed)
    receiver = random.integers(0, 3, count)
    log = RangeLog(
        ("E01", "E36", "EA0", "TROMSØ", 'A "B", C', "=1+1"),
        NOON + random.integers(0, 200 * gst.SECOND, count),
        receiver,
        (receiver + random.integers(1, 6, count)) % 6,
        random.integers(10**10, 6 * 10**11, count) / 10**4,
        random.choice([0.001, 0.05, 1.234, 1e-5], count),
        random.integers(NO_LINK, 4, count),
    ).tidy()
    write_ranges(path := tmp_path_factory.getbasetemp() / name, log)
    assert rows(read_ranges(path)) == rows(log)


def test_a_name_is_no_formula_in_a_spreadsheet(read, tmp_path):
    read(CLEAN.replace("Tromsø", "=cmd()"))
    write_ranges(tmp_path / "out.csv", read_ranges(tmp_path / "ranges.csv"))
    assert ",'=CMD()," in (tmp_path / "out.csv").read_text()


def test_the_column_kind_marks_two_way_ranges(tmp_path, caplog):
    def kinds(*cells):
        lines = [f"2024-02-03T12:00:0{k},E01,E02,4e7,0.001,{cell}" for k, cell in enumerate(cells)]
        (tmp_path / "a.csv").write_text(
            "\n".join(["time,rx,tx,range,sigma,Kind", *lines]).replace("4e7", "40000000")
        )
        return read_ranges(tmp_path / "a.csv").two_way

    assert kinds("two-way", "One way", "", " TWO_WAY ", "2-way").tolist() == [True, False, False, True, True]
    assert kinds("one-way", "") is None
    with pytest.raises(RingnavError, match="line 3: kind 'three-way' is not one-way or two-way"):
        kinds("one-way", "three-way")
    assert kinds("ring", "ground") is None and "so the column is ignored" in caplog.text
