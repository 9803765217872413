"""The example device, sending the messages of a JSON file: scripted_device.py FILE SATELLITE FEED RELAY."""

import json
import runpy
import sys
from pathlib import Path

script = json.loads(Path(sys.argv[1]).read_text())
example = runpy.run_path(str(Path(__file__).parents[3] / "docs/examples/device.py"))["main"].__globals__
send, greetings = example["send"], []


def send_as_scripted(socket, topic, **body):
    greetings.append(topic)
    # Its first greeting is for the feed, and its second for the relay.
    if not (greetings == ["hello", "hello"] and script.get("no hello")):
        send(socket, topic, **body)


example["send"] = send_as_scripted
example["estimate"] = lambda upload, epoch, interval_ns: script[str(epoch["time_ns"])]
example["main"](*sys.argv[2:])
