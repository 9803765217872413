"""The one process of a run that holds the truth against the messages, for the relay's page to show."""

import math
import os
import secrets
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgpack
import numpy as np
import zmq

from navcore import gst
from navcore.measurement.header import RunHeader
from navcore.orbits.tabulated import TabulatedOrbits
from navcore.wire.address import Address
from navcore.wire.envelope import Body
from navcore.wire.keys import OPERATOR, RELAY, Security
from navcore.wire.transport import Deadline, Sockets, send
from ringnav.results.pooling import Pool
from ringnav.scoring.message_rows import flat_row, from_flat
from ringnav.scoring.received_errors import Reference, Upload, antennas_of, time_grid

_EVERY_S = 0.5  # at `max`, many message intervals are scored in one go
_MOST_INTERVALS = 40  # but no more than these, or memory would follow the machine's pace
_SAMPLED_AFTER_NS = gst.DAY
_FAST_INTERVALS = 5  # in one go
_SAMPLE_EVERY_MS = 250
_BACKLOG_MESSAGES = 20_000


class Interval(NamedTuple):
    first_ns: int
    end_ns: int
    messages: list[Body]  # each satellite's newest as it began, and the alerts that were sent in it


def run_scorer(
    run_id: str,
    header: RunHeader,
    truth: TabulatedOrbits,
    stream: Address,
    relay: Address,
    security: Security,
) -> None:
    """Sends the relay the errors over each message interval, once the next one's messages have begun.

    Of a long run that goes faster than the page can show, it takes a few intervals a second. The summary
    scores every moment, and to do that twice would slow the run.
    """
    os.nice(2)  # behind the estimators, but not so far that its backlog grows at `max`
    with Sockets(OPERATOR, security) as sockets:
        line = sockets.client(zmq.DEALER, relay, RELAY)
        line.connect(relay.url())
        source = sockets.client(zmq.SUB, stream, RELAY, rcvhwm=_BACKLOG_MESSAGES)
        source.subscribe("end")
        source.subscribe("ephemeris.")
        source.connect(stream.url())
        upload = Upload(header, truth)
        for intervals in _intervals(source, header):
            for score in scores(header, truth, upload, intervals):
                send(line, "score", {"run": run_id, **score})


def _intervals(source: zmq.Socket, header: RunHeader) -> Iterator[list[Interval]]:
    """The stream is that of the run's own relay, which has checked each message."""
    interval_ns = header.settings.message_interval_s * gst.SECOND
    newest: dict[str, Body] = {}
    ended: list[Body] = []  # by an alert in the present interval
    due: list[Interval] = []
    round_ns, rest = 0, Deadline(0)
    while source.recv() != b"end":
        message = msgpack.unpackb(source.recv())["ephemeris"]
        if message["transmit_ns"] % interval_ns:  # an alert
            ended += [newest[message["satellite"]]] if message["satellite"] in newest else []
        elif message["transmit_ns"] > round_ns:
            if newest:
                due.append(Interval(round_ns, round_ns + interval_ns, [*ended, *newest.values()]))
            ended = []
            round_ns = message["transmit_ns"]
            if due and (rest.passed or len(due) >= _MOST_INTERVALS):
                yield due
                if len(due) >= _FAST_INTERVALS and round_ns - header.start_ns > _SAMPLED_AFTER_NS:
                    yield from _samples(source, interval_ns)
                    return
                due, rest = [], Deadline(_EVERY_S)
        newest[message["satellite"]] = message


def _samples(source: zmq.Socket, interval_ns: int) -> Iterator[list[Interval]]:
    source.unsubscribe("ephemeris.")
    while True:
        source.subscribe(asked := f"latest.{secrets.token_hex(8)}".encode())
        while (frames := source.recv_multipart())[0] != asked:
            if frames[0] == b"end":
                return
        source.unsubscribe(asked)
        if messages := [entry["ephemeris"] for entry in msgpack.unpackb(frames[1])["messages"]]:
            round_ns = max(message["transmit_ns"] for message in messages) // interval_ns * interval_ns
            yield [Interval(round_ns, round_ns + interval_ns, messages)]
        source.poll(_SAMPLE_EVERY_MS)


def scores(
    header: RunHeader, truth: TabulatedOrbits, upload: Upload, intervals: Sequence[Interval]
) -> Iterator[Body]:
    """The fields of the wire's `score` for each interval."""
    grids = [time_grid(interval.first_ns, interval.end_ns - 1) for interval in intervals]
    reference = Reference(truth, header.satellites, np.concatenate(grids), antennas_of(header))
    messages = (message for interval in intervals for message in interval.messages)
    errors = reference.received(from_flat([flat_row(message, k) for k, message in enumerate(messages)]))
    values_m = {
        "sisre_orb_m": errors.sisre_orb_m,
        "upload_m": upload.errors(reference).sisre_orb_m,
    }
    if header.settings.whole_messages:
        values_m |= {"sisre_m": errors.whole_sisre_m, "clock_m": errors.clock_m}
        values_m |= {"time_offset_m": errors.time_offset_m, "position_m": errors.position_m}
    pool, places = Pool(len(grids)), np.repeat(np.arange(len(grids)), list(map(len, grids)))
    for name, values in values_m.items():
        pool.add_squares(name, places, values)
    pool.add_most("ratio", places, errors.worst_user_m / np.where(errors.sisa_m > 0, errors.sisa_m, np.nan))
    columns = {name: pool.rms(name) for name in values_m} | {"worst_ratio": pool.most("ratio")}
    if header.settings.whole_messages:
        pool.add("fix", places, errors.sky.fix_share)
        columns["fix_availability"] = pool.mean("fix")
    for interval, *figures in zip(intervals, *(column.tolist() for column in columns.values()), strict=True):
        known = (value if math.isfinite(value) else None for value in figures)
        yield {"time_ns": interval.end_ns, **dict(zip(columns, known, strict=True))}
