"""Copies of a stored log with other messages in them, which take no processes to make."""

from dataclasses import replace
from unittest.mock import patch

from ground_relay.collecting.gatherer import as_broadcast
from navcore import gst
from navcore.message.withdrawal import withdrawal
from navcore.wire import runlog
from navcore.wire.payloads import ephemeris_body, read_ephemeris
from navcore.wire.runlog import LogReader, LogWriter


def entries_of(log):
    reader = LogReader(log)
    return [(time_ns, topic, reader.unpack(topic, data)) for topic, time_ns, data in reader.packed()]


def messages_of(entries, satellite):
    bodies = (body["ephemeris"] for _, topic, body in entries if topic == "ephemeris")
    return [read_ephemeris(body) for body in bodies if body["satellite"] == satellite]


def write_log(path, entries, release=runlog.__version__):
    with patch.object(runlog, "__version__", release):
        writer = LogWriter(path)
    for time_ns, topic, body in entries:
        writer.add(time_ns, [(topic, body)])
    writer.flush()
    writer.close()
    return path


def served(run_id, message):
    """The entry of a device's message, on its bits. Raises ValueError where the relay would withhold it."""
    ephemeris = as_broadcast(ephemeris_body(message), message.transmit_ns)
    return message.transmit_ns, "ephemeris", {"run": run_id, "ephemeris": ephemeris}


def alert_for(message, after_ns):
    return replace(withdrawal(message), transmit_ns=message.transmit_ns + after_ns)


def with_device(entries, satellite, messages):
    """The run as it would have been with a device that sent `messages`, each 10 ms after its epoch."""
    header = next(body for _, topic, body in entries if topic == "header")
    verdict = next(body for _, topic, body in entries if topic == "verdict")
    epochs = {time_ns: body for time_ns, topic, body in entries if topic == "epoch"}
    joined = {"time_ns": header["start_ns"], "kind": "joined", "subject": satellite, "text": ""}
    made = [(header["start_ns"], "header", header | {"external": [satellite]})]
    made.append((header["start_ns"], "event", joined))
    made += [(time_ns, "epoch", body) for time_ns, body in epochs.items()]
    for message in messages:
        epoch = epochs[message.transmit_ns]
        heard = {"sequence": epoch["sequence"], "heard_unix_ns": epoch["sent_unix_ns"] + gst.SECOND // 100}
        own = {"node": satellite, "satellites": [satellite], "replica": None, "biases": None}
        made += [(message.transmit_ns, "verdict", verdict | own | heard), served(header["run"], message)]
    return [*made, *(entry for entry in entries if entry[1] == "end")]
