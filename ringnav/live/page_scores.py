"""The one process of a run that holds the truth against the messages, for the relay's page to show."""

import os

import zmq

from navcore import gst
from navcore.measurement.header import RunHeader
from navcore.message.ephemeris import Ephemeris
from navcore.orbits.tabulated import TabulatedOrbits
from navcore.wire.address import Address
from navcore.wire.keys import OPERATOR, RELAY, Security
from navcore.wire.transport import Deadline, Sockets, send
from ringnav.live.subscriber import listen
from ringnav.scoring.received_errors import ageing_errors, by_satellite, receiver_errors, sent_ns, time_grid

_EVERY_S = 0.5  # at `max`, many message intervals are scored in one go
_MOST_MESSAGES = 1000  # but no more than these, or memory would follow the machine's pace


def run_scorer(
    run_id: str,
    header: RunHeader,
    truth: TabulatedOrbits,
    stream: Address,
    relay: Address,
    security: Security,
) -> None:
    """Sends the relay SiSRE_orb over each message interval, once the next one's messages have begun."""
    os.nice(2)  # behind the estimators, but not so far that its backlog grows at `max`
    interval_ns = header.settings.message_interval_s * gst.SECOND
    messages: list[Ephemeris] = []
    scored_ns, rest = 0, Deadline(0)
    with Sockets(OPERATOR, security) as sockets:
        line = sockets.client(zmq.DEALER, relay, RELAY)
        line.connect(relay.url())
        for ephemeris in listen(stream, set(), OPERATOR, security, Deadline()):
            messages.append(ephemeris)
            now_ns = sent_ns(ephemeris)
            scored_ns = scored_ns or now_ns
            if now_ns <= scored_ns or not (rest.passed or len(messages) >= _MOST_MESSAGES):
                continue
            times_ns = time_grid(scored_ns, now_ns - 1)
            errors = receiver_errors(messages, truth, times_ns, header.satellites)
            ageing = ageing_errors(header.initial, truth, times_ns)
            for end_ns in range(scored_ns + interval_ns, now_ns + 1, interval_ns):
                own_m, upload_m = (
                    e.between(end_ns - interval_ns, end_ns - 1).figures().sisre_orb_m
                    for e in (errors, ageing)
                )
                send(
                    line,
                    "score",
                    {"run": run_id, "time_ns": end_ns, "sisre_orb_m": own_m, "upload_m": upload_m},
                )
            messages = [message for group in by_satellite(messages).values() for message in group[-2:]]
            scored_ns, rest = now_ns, Deadline(_EVERY_S)
