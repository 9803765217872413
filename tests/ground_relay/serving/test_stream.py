import time

import zmq

from ground_relay.collecting.state import RelayState
from ground_relay.serving.stream import BACKLOG_MESSAGES, Stream
from navcore.wire import transport
from navcore.wire.address import Address
from navcore.wire.keys import Security
from navcore.wire.transport import Sockets, listen, wait


def test_a_stalled_subscriber_is_kept_a_bounded_backlog_and_another_misses_nothing(monkeypatch):
    monkeypatch.setattr(transport, "_UNANSWERED_MS", 200)  # which must not apply to one that is alive
    count, event = 5 * BACKLOG_MESSAGES, {"time_ns": 0, "kind": "test", "subject": "", "text": "x" * 2000}
    with listen(Address.parse("0")) as port, Sockets("relay", Security()) as sockets:
        stream, address = Stream(sockets, port, RelayState()), Address.of(port)
        stalled, lively = (sockets.client(zmq.SUB, address, "relay", rcvhwm=1, rcvbuf=4096) for _ in range(2))
        hang_ups = sockets.monitor(stalled, zmq.EVENT_DISCONNECTED)
        for token, client in enumerate((stalled, lively)):
            client.connect(address.url())
            for topic in ("event", "end", f"latest.{token}"):
                client.subscribe(topic)
            while client not in wait([stream.socket, client], 60):
                stream.greet()
            client.recv_multipart()

        for _ in range(count // 100):
            for _ in range(100):
                stream.publish("event", event)
            assert all(lively.poll(60_000) and lively.recv_multipart()[0] == b"event" for _ in range(100))

        time.sleep(1.5)
        kept = 0
        while True:
            while not stalled.poll(100):
                stream.publish("end", {})
            if (topic := stalled.recv_multipart()[0]) == b"end":
                break
            assert topic == b"event"
            kept += 1
        assert not hang_ups.poll(0)
    # The kernel's buffers hold some megabytes too.
    assert BACKLOG_MESSAGES // 2 < kept < 2 * BACKLOG_MESSAGES
