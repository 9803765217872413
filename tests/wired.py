"""A small run's wire messages, spelt out as docs/reference/protocol.md gives them and not by our encoders."""

import msgpack

from navcore.wire import envelope, payloads

START_NS = 2300 * 604_800 * 10**9
INTERVAL_NS = 30 * 10**9
SATELLITES = ["E01", "E02", "E03"]


def frames(topic, **body):
    return [topic.encode(), msgpack.packb({"version": 1, **body})]


def checked(topic, body):
    return envelope.unpack(frames(topic, **body))[1]


def ephemeris(satellite, sequence=0, **changes):
    time_ns = START_NS + sequence * INTERVAL_NS
    corrections = ("delta_n", "omega_dot", "idot", "cuc", "cus", "crc", "crs", "cic", "cis")
    return {
        "satellite": satellite,
        "toe_ns": time_ns - 60 * 10**9,
        "transmit_ns": time_ns,
        "iodnav": sequence,
        "sisa_m": 0.2,
        "health": 0,
        **{"sqrt_a": 5440.6, "e": 2e-4, "i0": 0.97, "omega0": 1.0, "omega": -2.0, "m0": 0.5},
        **dict.fromkeys(corrections, 0),
    } | changes


def header(**changes):
    return {
        "run": "r1",
        "start_ns": START_NS,
        "interval_ns": INTERVAL_NS,
        "epoch_count": 40,
        "initial": [ephemeris(satellite) for satellite in SATELLITES],
        "stations": [{"name": "Tromsø", "position_m": [2.1e6, 7.2e5, 5.96e6]}],
        "settings": {
            "method": "ekf",
            "backend": "structured",
            "range_model": "light-time",
            "biases": "link",
            "message_interval_s": 300,
            "window_s": 7200,
            "initial_sigma_m": 300.0,
        },
        "external": [],
        "speed": None,
        "lead_in": 0,
        "epochs_port": 1,
        "ack_every": 1,
    } | changes


def run(**changes):
    return payloads.read_run(checked("header", header(**changes)))


def epoch(number, **changes):
    time_ns = START_NS + number * INTERVAL_NS
    return {
        "run": "r1",
        "sequence": number,
        "time_ns": time_ns,
        "sent_unix_ns": None,
        "stations_off": [],
        "received_ns": [time_ns, time_ns - 1],
        "receiver": [0, 1],
        "transmitter": [1, 3],
        "range_m": [4.1e7 + number, 24_000_000],
        "sigma_m": [0.001, 0.05],
        "link": [7, 8],
    } | changes


def report(node, sequence, digest="same", **changes):
    replica = {"digest": digest, "platform": "here", "constellation_m": [0.0] * 9}
    messages = [{"ephemeris": ephemeris(node, sequence)}]
    body = {"run": "r1", "node": node, "sequence": sequence, "messages": messages, "replica": replica}
    return checked("report", body | changes)
