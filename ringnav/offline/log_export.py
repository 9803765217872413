"""A run's log as people analyse it: an MCAP file with JSON channels, or a tidy table as CSV or Parquet."""

import io
import json
import logging
import math
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from mcap.writer import Writer

from navcore import __version__, gst
from navcore.errors import RingnavError
from navcore.formats.files.output import extension, write_chunks, write_lines
from navcore.formats.files.table import text_cell
from navcore.message.ephemeris import CLOCK_TERMS, PARAMETERS
from navcore.wire.envelope import Body
from navcore.wire.runlog import UNIX_ORIGIN_NS, LogReader, is_log
from ringnav.scoring.sources import LOG, in_folder

VERSION = 1
_ROWS_IN_A_GROUP = 20_000
_JSON_TYPES = {dict: "object", list: "array", str: "string", bool: "boolean", int: "integer", float: "number"}


class _Table(NamedTuple):
    topic: str
    columns: dict[str, str]  # the kind of each: "time", or Arrow's name for its type
    row: Callable[[Body], Body]  # by column; what is absent is empty


def _message_row(body: Body) -> Body:
    e = body["ephemeris"]
    clocked = "af0" in e
    times = {
        "time": e["transmit_ns"],
        "toe": e["toe_ns"],
        "toc": (e.get("toc_ns") or e["toe_ns"]) if clocked else None,
    }
    return e | times | {"healthy": e["health"] == 0}


_TABLES = {
    "messages": _Table(
        "ephemeris",
        {"time": "time", "satellite": "string", "healthy": "bool", "health": "int64", "iodnav": "int64"}
        | {"sisa_m": "double", "toe": "time", **dict.fromkeys(PARAMETERS, "double")}
        | {"toc": "time", **dict.fromkeys(CLOCK_TERMS, "double")},
        _message_row,
    ),
    "status": _Table(
        "status",
        {"time": "time", "satellite": "string", "reason": "string", "used": "int64", "rejected": "int64"}
        | dict.fromkeys(("sigma_radial_m", "sigma_horizontal_m", "sigma_clock_m", "sigma_time_m"), "double")
        | dict.fromkeys(("residual_rms_m", "normalised_rms", "since_ground_s"), "double")
        | {"alert": "bool"},
        lambda body: (
            {"alert": False} | body["status"] | {"time": body["time_ns"], "satellite": body["satellite"]}
        ),
    ),
    "events": _Table(
        "event",
        {
            "time": "time",
            "kind": "string",
            "subject": "string",
            "text": "string",
            "fault": "string",
            "size": "double",
        },
        lambda body: body | {"time": body["time_ns"]},
    ),
}


def is_run(source: Path) -> bool:
    """A folder or a log. Nothing is read from a pipe, which gives its content only once."""
    return source.is_dir() or (source.is_file() and is_log(source))


def export(source: Path, target: Path) -> str:
    """Say what was written. A table is that of status or of events if `target`'s name says so."""
    log, kind = in_folder(source, LOG) if source.is_dir() else source, extension(target)
    if kind not in (".mcap", ".csv", ".parquet"):
        raise RingnavError(
            f"{target}: a log becomes .mcap, .csv or .parquet; for others, convert the run's ephemeris.rnx"
        )
    if target.exists() and target.samefile(log):
        raise RingnavError(f"{target} is the input too: choose another name")
    if target.name == LOG and target.exists():
        raise RingnavError(f"{target} is a run's own log: choose another name")
    (reader := LogReader(log)).run()
    if kind == ".mcap":
        write_chunks(target, _json_log(reader))
        written = f"{reader.extent.counts.total()} messages in JSON channels"
    else:
        name = (
            "status"
            if "status" in (word := target.name.lower())
            else "events"
            if "event" in word
            else "messages"
        )
        table = _TABLES[name]
        rows = (table.row(body) for _, body in reader.select([table.topic]))
        if kind == ".csv":
            write_lines(target, _csv(table, rows))
        else:
            write_chunks(target, _parquet(table, rows, target))
        written = f"the table of {name}, with {reader.extent.counts[table.topic]} rows,"
    if reader.cut:
        logging.getLogger(__name__).warning(
            "%s is cut short or damaged: what is whole of it is converted", log
        )
    return written


def _csv(table: _Table, rows: Iterator[Body]) -> Iterator[str]:
    forms: dict[str, Callable[[Any], str]] = {"time": gst.isoformat, "string": text_cell, "bool": json.dumps}
    cells = [(name, forms.get(kind, repr)) for name, kind in table.columns.items()]
    yield ",".join(table.columns) + "\n"
    for row in rows:
        yield ",".join(["" if row.get(name) is None else form(row[name]) for name, form in cells]) + "\n"


class _Sink(io.BufferedIOBase):
    """A file for a library's writer, from which we take what has been written as it comes."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []
        self._size = 0

    def writable(self) -> bool:
        return True

    def write(self, content: Any) -> int:
        self._parts.append(part := bytes(content))
        self._size += len(part)
        return len(part)

    def tell(self) -> int:
        return self._size

    def taken(self) -> list[bytes]:
        parts, self._parts = self._parts, []
        return parts


def _parquet(table: _Table, rows: Iterator[Body], target: Path) -> Iterator[bytes]:
    try:
        import pyarrow
        from pyarrow.parquet import ParquetWriter
    except ImportError:
        raise RingnavError(
            f"{target}: Parquet needs pyarrow: install ringnav[parquet], or write .csv"
        ) from None

    fields = [(name, "timestamp[ns]" if kind == "time" else kind) for name, kind in table.columns.items()]
    schema = pyarrow.schema(fields, metadata={"ringnav": __version__, "version": str(VERSION), "time": "GST"})
    times = [name for name, kind in table.columns.items() if kind == "time"]
    dated = (row | {name: row[name] and row[name] + UNIX_ORIGIN_NS for name in times} for row in rows)
    with ParquetWriter(sink := _Sink(), schema) as writer:
        while group := list(islice(dated, _ROWS_IN_A_GROUP)):
            writer.write_table(pyarrow.Table.from_pylist(group, schema))
            yield from sink.taken()
    yield from sink.taken()


def _plain(value: Any, depth: int = 12) -> Any:
    """For JSON, without the fields that have no value. One that a device adds can hold anything at all."""
    if not depth or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, dict):
        fields = ((str(key), _plain(each, depth - 1)) for key, each in value.items())
        return {key: each for key, each in fields if each is not None}
    if isinstance(value, list):
        return [_plain(each, depth - 1) for each in value]
    return value if value is None or type(value) in _JSON_TYPES else str(value)


def _widen(schema: Body, values: list[Any]) -> None:
    """Let `schema` describe `values` too."""
    kinds = {_JSON_TYPES.get(kind, "null") for kind in set(map(type, values))}
    schema["type"] = kinds | schema.get("type", set())
    if "array" in kinds:
        _widen(schema.setdefault("items", {}), list(chain(*(v for v in values if type(v) is list))))
    maps = [value for value in values if type(value) is dict] if "object" in kinds else []
    for key in dict.fromkeys(chain(*maps)):
        _widen(schema.setdefault("properties", {}).setdefault(key, {}), [m[key] for m in maps if key in m])


def _settled(schema: Body) -> Body:
    """Empty for what Foxglove refuses: a field of several types or of none, and a list of lists."""
    kinds = schema["type"] - ({"integer"} if "number" in schema["type"] else set())
    if len(kinds) != 1 or "null" in kinds:
        return {}
    if "object" in kinds:
        fields = {key: _settled(each) for key, each in schema.get("properties", {}).items()}
        return {"type": "object", "properties": {key: each for key, each in fields.items() if each}}
    if "array" in kinds:
        items = _settled(schema["items"])
        return {"type": "array", "items": items} if items and "items" not in items else {}
    return {"type": min(kinds)}


def _json_log(reader: LogReader) -> Iterator[bytes]:
    """The schemas are gathered from the log in a first pass, so they have the fields that this run used."""
    schemas: dict[str, Body] = {}
    entries = iter(reader)
    while batch := list(islice(entries, 1000)):
        for topic in dict.fromkeys(topic for topic, _ in batch):
            _widen(schemas.setdefault(topic, {}), [_plain(body) for kind, body in batch if kind == topic])
    count = reader.extent.counts.total()  # a run that is going adds more

    writer = Writer(sink := _Sink())  # type: ignore[arg-type]
    writer.start(library=f"ringnav {__version__}")
    writer.add_metadata("ringnav-json", {"version": str(VERSION), "time": "GST"})
    channels = {}
    for topic, schema in schemas.items():
        text = json.dumps({"title": topic, **_settled(schema)}).encode()
        channels[topic] = writer.register_channel(
            topic, "json", writer.register_schema(f"ringnav.{topic}", "jsonschema", text)
        )
    for topic, time_ns, data in islice(reader.packed(), count):
        text = json.dumps(_plain(reader.unpack(topic, data)), separators=(",", ":")).encode()
        log_time, number = time_ns + UNIX_ORIGIN_NS, reader.extent.counts[topic] - 1
        writer.add_message(channels[topic], log_time, text, log_time, number)
        yield from sink.taken()
    writer.finish()
    yield from sink.taken()
