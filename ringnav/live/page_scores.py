"""The one process of a run that holds the truth against the messages, for the relay's page to show."""

import math
import os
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
from ringnav.scoring.message_rows import flat_row, from_flat, to_rows
from ringnav.scoring.received_errors import Reference, antennas_of, time_grid

_EVERY_S = 0.5  # at `max`, many message intervals are scored in one go
_MOST_INTERVALS = 40  # but no more than these, or memory would follow the machine's pace
_THINNED_AFTER = 300  # intervals. The page pools its points anyway, and the summary scores every moment.
_BACKLOG_MESSAGES = 20_000


class Interval(NamedTuple):
    first_ns: int
    end_ns: int
    messages: list[Body]  # each satellite's newest as it began


def run_scorer(
    run_id: str,
    header: RunHeader,
    truth: TabulatedOrbits,
    stream: Address,
    relay: Address,
    security: Security,
) -> None:
    """Sends the relay the errors over a message interval, once the next one's messages have begun.

    When a long run goes faster than the page can follow, that is for a sample of its intervals.
    """
    os.nice(2)  # behind the estimators, but not so far that its backlog grows at `max`
    interval_ns = header.settings.message_interval_s * gst.SECOND
    newest: dict[str, Body] = {}
    due: list[Interval] = []
    round_ns, rest = 0, Deadline(0)
    with Sockets(OPERATOR, security) as sockets:
        line = sockets.client(zmq.DEALER, relay, RELAY)
        line.connect(relay.url())
        for message in _messages(sockets, stream):
            if (sent_ns := message["transmit_ns"]) > round_ns:
                number = (round_ns - header.start_ns) // interval_ns
                if newest and (rest.passed or number % (number // _THINNED_AFTER + 1) == 0):
                    due.append(Interval(round_ns, round_ns + interval_ns, list(newest.values())))
                round_ns = sent_ns
                if due and (rest.passed or len(due) >= _MOST_INTERVALS):
                    for score in scores(header, truth, due):
                        send(line, "score", {"run": run_id, **score})
                    due, rest = [], Deadline(_EVERY_S)
            newest[message["satellite"]] = message


def _messages(sockets: Sockets, stream: Address) -> Iterator[Body]:
    """From the run's own relay, which has checked each. To do so again would cost more than scoring."""
    source = sockets.client(zmq.SUB, stream, RELAY, rcvhwm=_BACKLOG_MESSAGES)
    source.subscribe("ephemeris.")
    source.subscribe("end")
    source.connect(stream.url())
    while source.recv() != b"end":
        yield msgpack.unpackb(source.recv())["ephemeris"]


def scores(header: RunHeader, truth: TabulatedOrbits, intervals: Sequence[Interval]) -> Iterator[Body]:
    """The fields of the wire's `score` for each interval."""
    grids = [time_grid(interval.first_ns, interval.end_ns - 1) for interval in intervals]
    reference = Reference(truth, header.satellites, np.concatenate(grids), antennas_of(header))
    messages = (message for interval in intervals for message in interval.messages)
    errors = reference.received(from_flat([flat_row(message, k) for k, message in enumerate(messages)]))
    values_m = {
        "sisre_orb_m": errors.sisre_orb_m,
        "upload_m": reference.ageing(to_rows(header.initial)).sisre_orb_m,
    }
    if header.settings.whole_messages:
        values_m |= {"sisre_m": errors.whole_sisre_m, "clock_m": errors.clock_m}
        values_m |= {"time_offset_m": errors.time_offset_m, "position_m": errors.position_m}
    pool, places = Pool(len(grids)), np.repeat(np.arange(len(grids)), list(map(len, grids)))
    for name, values in values_m.items():
        pool.add_squares(name, places, values)
    for interval, *figures_m in zip(intervals, *(pool.rms(name).tolist() for name in values_m), strict=True):
        known = (value if math.isfinite(value) else None for value in figures_m)
        yield {"time_ns": interval.end_ns, **dict(zip(values_m, known, strict=True))}
