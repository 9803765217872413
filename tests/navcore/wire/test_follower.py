"""A follower against a feed of the test's own, which loses, repeats and reorders."""

import zmq

from navcore.wire.address import Address
from navcore.wire.follower import Follower
from navcore.wire.keys import Security
from navcore.wire.transport import Sockets, listen, subscriptions, wait
from tests import wired


def test_every_epoch_comes_once_and_in_order_whatever_the_stream_does():
    stream_order, got, asked, acknowledged = [2, 3, 3, 0, 9, 30, 10], [], [], []
    with (
        listen(Address.parse("0")) as control_port,
        listen(Address.parse("0")) as stream_port,
        Sockets("feed", Security()) as feed,
        Sockets("E01", Security()) as onboard,
    ):
        control, stream = feed.serve(zmq.ROUTER, control_port), feed.serve(zmq.XPUB, stream_port)
        follower = Follower(onboard, Address.of(control_port), ["E01"])
        while 40 not in acknowledged:
            ready = wait([control, stream, *follower.sources], 60)
            assert ready
            follower.hear(ready)
            got += [(epoch.sequence, epoch.range_m[0]) for epoch, _ in follower.epochs()]
            follower.hear(set())
            if follower.finished:
                follower.leave()
            if list(subscriptions(stream)):
                for number in stream_order:
                    stream.send_multipart(wired.frames("epoch", **wired.epoch(number)))
                # The last epochs are lost, and only this tells of them.
                stream.send_multipart(wired.frames("head", run="r1", next=40, dropped={}))
            for peer, _, _, kind, body, _ in feed.requests(control, ("hello", "ack", "backfill")):
                if kind == "hello":
                    header = wired.header(epochs_port=Address.of(stream_port).port)
                    control.send_multipart([peer, *wired.frames("header", **header)])
                elif kind == "ack":
                    acknowledged.append(body["next"])
                else:
                    asked += (numbers := range(body["first"], body["first"] + body["count"]))
                    for number in numbers:
                        control.send_multipart([peer, *wired.frames("epoch", **wired.epoch(number))])
    assert got == [(number, 4.1e7 + number) for number in range(40)]
    assert set(asked) >= set(range(40)) - set(stream_order) and len(asked) == len(set(asked))
    assert onboard.dropped["duplicate"] >= 1
