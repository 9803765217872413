"""A satellite's place in `ringnav replay --external`, taken with pyzmq and msgpack alone.

    python device.py E05 tcp://127.0.0.1:7700 tcp://127.0.0.1:7702

It speaks all that a device needs of the protocol. For an estimator it has the simplest there is: it
ignores the ranges and sends the last ground upload again, referred to a new toe. Put yours in `estimate`.
"""

import math
import sys

import msgpack
import zmq

SECOND_NS = 10**9
WEEK_NS = 604_800 * SECOND_NS
MU, EARTH_RATE = 3.986004418e14, 7.2921151467e-5


def estimate(upload, epoch, interval_ns):
    """The message for this epoch. A real estimator would also have taken in every epoch before it."""
    toe_ns = epoch["time_ns"] - 60 * SECOND_NS
    since_s = (toe_ns - upload["toe_ns"]) / SECOND_NS
    motion = math.sqrt(MU) / upload["sqrt_a"] ** 3 + upload["delta_n"]
    # Ω₀ is the node's longitude at the start of toe's week.
    weeks_s = (toe_ns // WEEK_NS - upload["toe_ns"] // WEEK_NS) * 604_800
    node = upload["omega0"] + upload["omega_dot"] * since_s - EARTH_RATE * weeks_s
    return upload | {
        "toe_ns": toe_ns,
        "transmit_ns": epoch["time_ns"],
        "iodnav": epoch["time_ns"] // interval_ns % 1024,
        "sisa_m": 3.12,
        "health": 0,
        "m0": math.remainder(upload["m0"] + motion * since_s, math.tau),
        "omega0": math.remainder(node, math.tau),
        "i0": upload["i0"] + upload["idot"] * since_s,
    }


def send(socket, topic, **body):
    socket.send_multipart([topic.encode(), msgpack.packb({"version": 1, **body})])


def receive(socket):
    topic, body = socket.recv_multipart()
    return topic.decode(), msgpack.unpackb(body)


def epochs(context, feed, host, header, satellite):
    """Every epoch once and in order. Each is acknowledged when the caller has done with it."""
    stream = context.socket(zmq.SUB)
    stream.connect(f"{host}:{header['epochs_port']}")
    stream.subscribe("")
    held, wanted, published, count = {}, 0, 0, header["epoch_count"]
    while wanted < count:
        source = zmq.select([stream, feed], [], [])[0][0]
        topic, body = receive(source)
        if topic == "head":
            published = max(published, body["next"])
            count = body.get("epoch_count", count)  # with live ranges, the end is known only now
        elif topic == "epoch" and body["sequence"] >= wanted:
            held[body["sequence"]] = body
            published = max(published, body["sequence"] + 1)
        while wanted in held:
            yield held.pop(wanted)
            wanted += 1
        if wanted < published:
            send(feed, "backfill", first=wanted, count=1)
        send(feed, "ack", node=satellite, next=wanted)
    stream.close()


def main(satellite, feed_address, relay_address):
    context = zmq.Context()
    feed, relay = context.socket(zmq.DEALER), context.socket(zmq.DEALER)
    feed.connect(feed_address)
    relay.connect(relay_address)
    for socket in (feed, relay):
        send(socket, "hello", node=satellite, satellites=[satellite])
    topic, header = receive(feed)
    if topic != "header":
        sys.exit(header["text"])
    upload = next(ephemeris for ephemeris in header["initial"] if ephemeris["satellite"] == satellite)
    interval_ns = header["settings"]["message_interval_s"] * SECOND_NS

    for epoch in epochs(context, feed, feed_address.rpartition(":")[0], header, satellite):
        if epoch["time_ns"] % interval_ns == 0:
            messages = [{"ephemeris": estimate(upload, epoch, interval_ns)}]
            send(
                relay,
                "report",
                run=header["run"],
                node=satellite,
                sequence=epoch["sequence"],
                messages=messages,
            )
    context.destroy(linger=2000)


if __name__ == "__main__":
    main(*sys.argv[1:])
