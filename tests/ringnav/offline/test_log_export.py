import csv
import json
import sys
from datetime import datetime

import pytest
from mcap.reader import make_reader

from navcore.errors import RingnavError
from navcore.wire.runlog import LogReader, LogWriter
from ringnav.offline.log_export import export
from tests import wired

FORMULA = '=HYPERLINK("x"), Tromsø'
STATUS = {"reason": FORMULA, "used": 3, "rejected": 0, "digest": "d", "sigma_radial_m": 0.1 + 0.2}
CLOCK = {"toc_ns": wired.START_NS, "af0": -1e-4, "af1": 0, "af2": 0, "bgd_e5a_s": 0, "bgd_e5b_s": 0}


@pytest.fixture
def folder(tmp_path):
    writer = LogWriter(tmp_path / "run.mcap")
    writer.add(wired.START_NS, [("header", wired.header()), ("about", {"odd": [b"\0", float("nan")]})])
    for number, changes in ((0, {"sisa_m": None, "health": 16}), (10, CLOCK)):
        time_ns = wired.START_NS + number * wired.INTERVAL_NS
        entries = [
            ("epoch", wired.epoch(number)),
            ("ephemeris", {"run": "r1", "ephemeris": wired.ephemeris("E02", number, **changes)}),
            ("status", {"satellite": "E02", "time_ns": time_ns, "status": STATUS}),
            ("event", {"time_ns": time_ns, "kind": "lost", "subject": "-1", "text": FORMULA}),
        ]
        writer.add(time_ns, entries)
    writer.flush()
    writer.close()
    return tmp_path


def rows_of(folder, name):
    export(folder, folder / name)
    with (folder / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_each_table_has_a_row_for_each_entry_and_text_stays_text(folder):
    first, second = rows_of(folder, "out.csv")
    assert [first[key] for key in ("time", "healthy", "sisa_m", "af0")] == [
        "2024-02-04T00:00:00",
        "false",
        "",
        "",
    ]
    assert (second["toe"], float(second["af0"]), float(second["omega"])) == ("2024-02-04T00:04:00", -1e-4, -2)
    status = rows_of(folder, "status.csv")[1]
    assert (status["reason"], float(status["sigma_radial_m"])) == ("'" + FORMULA, 0.1 + 0.2)
    assert [(row["subject"], row["text"]) for row in rows_of(folder, "my-Events.csv")] == [
        ("'-1", "'" + FORMULA)
    ] * 2


def test_parquet_has_types_and_the_text_as_it_was(folder):
    parquet = pytest.importorskip("pyarrow.parquet")
    for name in ("messages", "status"):
        export(folder / "run.mcap", folder / f"{name}.parquet")
    first, second = parquet.read_table(folder / "messages.parquet").to_pylist()
    assert (first["healthy"], first["sisa_m"], first["toc"]) == (False, None, None)
    assert (second["time"], second["af0"]) == (datetime(2024, 2, 4, 0, 5), -1e-4)
    assert parquet.read_table(folder / "status.parquet")["reason"].to_pylist() == [FORMULA] * 2


def test_json_channels_hold_every_entry_under_a_schema_of_plain_types(folder):
    export(folder, target := folder / "json.mcap")
    with target.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_summary().chunk_indexes
        read = [(json.loads(s.data), c.topic, json.loads(m.data)) for s, c, m in reader.iter_messages()]
    assert [topic for _, topic, _ in read] == [topic for topic, _ in LogReader(folder / "run.mcap")]
    schema, _, body = [entry for entry in read if entry[1] == "ephemeris"][-1]
    assert body["ephemeris"] == wired.ephemeris("E02", 10, **CLOCK)
    fields = schema["properties"]["ephemeris"]["properties"]
    assert fields.keys() == body["ephemeris"].keys() and fields["sisa_m"] == {"type": "number"}
    assert read[2][0]["properties"]["range_m"] == {"type": "array", "items": {"type": "number"}}
    with pytest.raises(RingnavError, match="JSON channels"):
        LogReader(target).run()


def test_what_cannot_be_written_gets_a_line_and_leaves_nothing(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    for name, words in (("a.parquet", r"ringnav\[parquet\]"), ("a.sp3", r"\.csv"), ("run.mcap", "input too")):
        with pytest.raises(RingnavError, match=words):
            export(folder, folder / name)
    assert [path.name for path in folder.iterdir()] == ["run.mcap"]
