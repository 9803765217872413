"""A small good file of each format, and a reader that lists the values which it gives."""

from dataclasses import asdict, replace
from functools import partial

import ncompress
import numpy as np

from navcore import gst
from navcore.formats.files.text import read_text
from navcore.formats.navigation import (
    read_ephemerides,
    read_service_data,
    stream_ephemerides,
    write_ephemerides,
)
from navcore.formats.products.antex import read_antex
from navcore.formats.products.clk import clk_products, write_clk
from navcore.formats.products.finals import read_finals
from navcore.formats.products.sp3 import read_sp3, write_sp3
from navcore.formats.ranges import read_ranges, write_ranges
from navcore.formats.tracking.stations import read_stations, write_stations
from navcore.measurement.header import Station
from navcore.measurement.rangelog import RangeLog
from navcore.message.inav import inav_twin
from tests.antennas import ANTEX_HEADER, antenna
from tests.broadcasts import NOON, SERVICE, clocks_of, orbits_of, whole

_MESSAGES = [whole("E01"), inav_twin(whole("E02", iodnav=8))]
_CLOCKS = clocks_of(*_MESSAGES, count=13, step_ns=5 * gst.MINUTE)
_LOG = RangeLog(
    ("E01", "E02", "NEMEA"),
    NOON + np.arange(3) * gst.MINUTE,
    *map(
        np.array,
        ([0, 0, 1], [1, 1, 2], [4.1e7 + 0.1, 4.2e7 + 0.2, 2.4e7 + 0.3], [0.001, 0.001, 0.05], [1, 1, 2]),
    ),
)
_FINALS = "".join(
    f"24 2{day:2d} {60340 + day}.00 I {0.06 - day / 1000:9.6f} 0.000012  0.221234 0.000023"
    f"  I{0.005 - day / 10_000:10.7f} 0.0000091\n"
    for day in range(1, 6)
)
_ANTEX = (
    ANTEX_HEADER + antenna("E01", "E210", (2016, 5, 24), (2024, 2, 3)) + antenna("E02", "E211", (2016, 5, 24))
)

_write_messages = partial(write_ephemerides, ephemerides=_MESSAGES, service=SERVICE)


def _text(text):
    return lambda path: path.write_text(text)


def _messages_as(name, change):
    def write(path):
        _write_messages(plain := path.with_name(name))
        path.write_bytes(change(plain.read_bytes()))

    return write


def _version_2(content):
    header, end, body = content.replace(b"3.04", b"2.11").partition(b"END OF HEADER")
    body = body.replace(b"\n    ", b"\n   ").replace(b"\nE0", b"\n ")
    return header + end + body.replace(b"2024 02 03 12 00 00", b"24  2  3 12  0  0.0")


def _chunked(content):
    chunks = (content[k : k + 50] for k in range(0, len(content), 50))
    reply = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
    return reply + b"".join(b"%x\r\n%s\r\n" % (len(chunk), chunk) for chunk in chunks)


def _messages(path, read=read_ephemerides):
    """A record may lack its transmission time, and nothing else."""
    messages = [replace(ephemeris, transmit_ns=None) for ephemeris in read(path)]
    service = read_service_data(path)
    return [*messages, *(item for item in (asdict(service) if service else {}).items() if item[1])]


def _cells(table, values):
    known = np.argwhere(np.isfinite(values[..., 0])).tolist()
    return [(int(table.times_ns[row]), table.satellites[k], *values[row, k].tolist()) for row, k in known]


def _sp3(path):
    orbits = read_sp3(path)
    clocks = _cells(orbits.clocks, orbits.clocks.offsets_s[..., None]) if orbits.clocks else []
    return _cells(orbits, orbits.positions_m) + clocks


def _clk(path):
    return [
        cell for product in clk_products(read_text(path), path) for cell in _cells(product, product.values)
    ]


def _antex(path):
    return [(a.prn, a.svn, a.first_ns, a.last_ns, a.ionosphere_free_m) for a in read_antex(path).antennas]


def _ranges(path):
    log = read_ranges(path)
    return list(zip(log.time_ns.tolist(), log.range_m.tolist(), strict=True))


def _finals(path):
    return [tuple(row) for row in read_finals(path).rows.tolist()]


SAMPLES = {
    "a.rnx": (_write_messages, _messages),
    "a.rnx.gz": (_write_messages, _messages),
    "a.rnx.Z": (_messages_as("plain.rnx", ncompress.compress), _messages),
    "a.24l": (_messages_as("plain.rnx", _version_2), _messages),
    "streamed.rnx": (_write_messages, partial(_messages, read=stream_ephemerides)),
    "a.rtcm3": (_write_messages, _messages),
    "chunked.rtcm3": (_messages_as("plain.rtcm3", _chunked), _messages),
    "a.fnav": (_write_messages, _messages),
    "a.sp3": (partial(write_sp3, orbits=replace(orbits_of(*_MESSAGES, hours=0), clocks=_CLOCKS)), _sp3),
    "a.clk": (partial(write_clk, clocks=_CLOCKS), _clk),
    "a.atx": (_text(_ANTEX), _antex),
    "finals.txt": (_text(_FINALS), _finals),
    "a.csv": (partial(write_ranges, log=_LOG), _ranges),
    "a.tdm": (partial(write_ranges, log=_LOG), _ranges),
    "stations.csv": (
        partial(write_stations, stations=[Station(name, (6378137.5, 10.25, -3.75)) for name in "AB"]),
        read_stations,
    ),
}
"""By the file's name: what writes it, and what reads it."""
