import math
from contextlib import contextmanager

import pytest
import zmq

from ground_relay.collecting.gatherer import Gatherer
from ground_relay.collecting.intake import MOST_DROPS_TOLD, Intake
from ground_relay.collecting.state import RelayState
from navcore.wire.address import Address
from navcore.wire.keys import RELAY, Security
from navcore.wire.transport import Sockets, listen, wait
from tests import wired

HELLO = wired.frames("hello", node="E03", satellites=["E03"])


@contextmanager
def relay_with_a_device():
    """Gives a function that sends messages as E03, and returns the events that are on record then."""
    state = RelayState()
    state.apply("header", wired.checked("header", wired.header(external=["E03"])))
    with listen(Address.parse("0")) as listener, Sockets(RELAY, Security()) as sockets:
        intake, gatherer = Intake(sockets, listener, state), Gatherer(state.run, state, sockets.dropped)
        device = sockets.client(zmq.DEALER, Address.of(listener), RELAY)
        device.connect(Address.of(listener).url())

        def tell(*messages):
            mark = len(state.scores) + 1
            for frames in (*messages, wired.frames("score", run="r1", time_ns=mark)):
                device.send_multipart(frames)
            while len(state.scores) < mark:
                assert wait(intake.sources, 240)
                for entry in intake.hear(state.run, gatherer):
                    state.apply(*entry)
                for _, entries in gatherer.release():
                    for entry in entries:
                        state.apply(*entry)
            return [(event.kind, event.subject, event.text) for event in state.events]

        yield tell


def report(sequence=10, ephemeris=None, **changes):
    messages = [{"ephemeris": wired.ephemeris("E03", sequence, **ephemeris or {})}]
    body = {"run": "r1", "node": "E03", "sequence": sequence, "messages": messages}
    return wired.frames("report", **body | changes)


def test_a_device_joins_once_and_by_its_greeting_alone():
    forged = {"time_ns": 0, "kind": "joined", "subject": "E03", "text": ""}
    with relay_with_a_device() as tell:
        assert tell(report(events=[forged])) == []
        assert [event[:2] for event in tell(HELLO, HELLO)] == [("joined", "E03")]


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        (report(ephemeris={"crc": math.nan}), "epoch 10 is dropped (non-finite: messages.ephemeris.crc)"),
        (report(ephemeris={"iodnav": 1024}), "malformed: messages.ephemeris.iodnav"),
        (report(node=[1]), "malformed: node"),
        (report(11), "no message is due"),
        (report(run="r2"), "other-run: run"),
        ([b"report", b"\xc1"], "not msgpack"),
    ],
    ids=range(6),
)
def test_a_dropped_report_is_on_record_with_its_sender_and_its_field(frames, words):
    with relay_with_a_device() as tell:
        kind, subject, text = tell(HELLO, frames)[-1]
    assert (kind, subject) == ("dropped", "E03") and words in text


def test_a_flood_of_bad_reports_does_not_fill_the_record():
    with relay_with_a_device() as tell:
        assert len(tell(*[report(version=2)] * 100)) == MOST_DROPS_TOLD
