"""The example device, sending the messages of a JSON file: scripted_device.py FILE SATELLITE FEED RELAY."""

import json
import runpy
import sys
from pathlib import Path

script = json.loads(Path(sys.argv[1]).read_text())
example = runpy.run_path(str(Path(__file__).parents[3] / "docs/examples/device.py"))["main"].__globals__
send, epochs, greetings, sockets = example["send"], example["epochs"], [], []


def send_as_scripted(socket, topic, **body):
    greetings.append(topic)
    sockets.append(socket)
    # Its first greeting is for the feed, and its second for the relay.
    if not (greetings == ["hello", "hello"] and script.get("no hello")):
        send(socket, topic, **body)


def epochs_with_alerts(context, feed, host, header, satellite):
    for epoch in epochs(context, feed, host, header, satellite):
        due = epoch["time_ns"] % (header["settings"]["message_interval_s"] * 10**9) == 0
        if not due and (alert := script.get(str(epoch["time_ns"]))):
            report = {"run": header["run"], "node": satellite, "sequence": epoch["sequence"]}
            send(sockets[1], "report", **report, messages=[{"ephemeris": alert}])
        yield epoch


example["send"], example["epochs"] = send_as_scripted, epochs_with_alerts
example["estimate"] = lambda upload, epoch, interval_ns: script[str(epoch["time_ns"])]
example["main"](*sys.argv[2:])
