import json
from dataclasses import astuple

import numpy as np
import pytest

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.tracking.contact_plans import read_contacts, write_contacts

START_NS = gst.from_calendar(2025, 1, 1)
THREE = ("E01", "E02", "E11")
PLAN = """# a plan
m horizon +0
a range +0 +600 1 11 1
a range +0 +600 11 2 2
a contact +0 +600 1 1 100000
a contact -1 0 2 2 0
a contact +20 +30   1 2 1000  # in bytes
@ +100
a\tcontact +0 +50 11 1 125 0.5
@ +100
a contact +5 +6 2 11 10
a contact 2025/01/01-00:05:00 2025/01/01-00:06:00 11 2 10
"""
ROWS = [(20, 30, 0, 1, 8000, 0), (100, 150, 2, 0, 1000, 1), (205, 206, 1, 2, 80, 0), (318, 378, 2, 1, 80, 2)]


def rows_of(contacts):
    start_ns, end_ns, *middle, light_time_ns = astuple(contacts)
    columns = (start_ns - START_NS) / 1e9, (end_ns - START_NS) / 1e9, *middle, light_time_ns / 1e9
    return list(zip(*columns, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "plan").write_bytes(text.encode(encoding))
        return read_contacts(tmp_path / "plan", THREE, START_NS)

    return read


def test_ion_has_bytes_references_that_add_up_and_dates_in_utc(read):
    assert rows_of(read(PLAN)) == ROWS
    assert rows_of(read(PLAN.upper().replace("\n", "\r\n"), "utf-16")) == ROWS


def test_hdtn_has_bits_and_any_order(read):
    keys = "startTime", "endTime", "source", "dest", "rateBitsPerSec", "owlt"
    entries = [
        dict(zip(keys, (*r[:2], (1, 2, 11)[r[2]], (1, 2, 11)[r[3]], *r[4:]), strict=True)) for r in ROWS
    ]
    assert rows_of(read(json.dumps({"contacts": entries[::-1]}))) == ROWS


def test_a_written_plan_reads_back(read, tmp_path):
    write_contacts(tmp_path / "again", read(PLAN), THREE, START_NS)
    again = rows_of(read_contacts(tmp_path / "again", THREE, START_NS))
    assert [row[:5] for row in again] == [row[:5] for row in ROWS]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAN + "a contact +0 +9 1 7 10", "line 13: node '7' is unknown.*E01 E02 E11"),
        (PLAN + "a contact +9 +8 1 2 10", r"line 13: the contact ends at \+8, before it starts at \+9"),
        (PLAN + "a contact +0 +9 1 2", "line 13: a contact has START STOP FROM TO RATE"),
        (PLAN + "a contact +0 +9 1 2 nan", "line 13: 'nan' is not a rate"),
        (PLAN + "a contcat +0 +9 1 2 10", "line 13: 'contcat' is neither"),
        (PLAN + "@ 2025/13/01-00:00:00", "line 13: .* is not a time"),
        ("a contact +0 +9 1 2 10", "no contact at all for E11"),
        ("time,receiver\n", "holds no contact"),
        ('{"contacts": [{"source": 1}]}', "entry 1 of contacts: it has no startTime, endTime, dest"),
        ('{"contacts":\n[', "line 2: not valid JSON"),
        ('{"links": []}', 'whose "contacts" is a list'),
    ],
)
def test_a_mistake_is_named_with_its_place(read, text, message):
    with pytest.raises(RingnavError, match=message):
        read(text)


@pytest.mark.parametrize(("name", "nodes"), [("bench-cgr.ionrc", 4), ("cgr-test.ionrc", 9)])
def test_the_plans_of_ions_own_tests_are_read_whole(data, name, nodes):
    path = data / "contacts" / name
    contacts = read_contacts(path, [f"E0{k + 1}" for k in range(nodes)], START_NS)
    commands = [line.split() for line in path.read_text().splitlines() if line.startswith("a contact")]
    assert len(contacts) == len(commands)
    assert contacts.rate_bps.sum() == 8 * sum(int(words[6]) for words in commands)
    lengths_s = sorted(int(words[3]) - int(words[2]) for words in commands)
    np.testing.assert_array_equal(np.sort(contacts.end_ns - contacts.start_ns) / 1e9, lengths_s)
