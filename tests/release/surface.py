"""What a user can see of ringnav, listed from outside: once for the release, and by tests for today."""

import base64
import inspect
import json
import os
import re
import signal
import socket
import subprocess
import urllib.error
import urllib.request
from contextlib import contextmanager
from urllib.parse import urlsplit

import msgpack
import zmq
from mcap.reader import make_reader

import ringnav
from tests.live import PATIENCE_S, RINGNAV, eventually, live

SECRET = "let-me-in"
CHECKPOINT_HEAD = len(b"ringnav checkpoint\n") + 32  # the bytes before its msgpack map
_MAPS_OF_COUNTS = {"dropped", "events", "rejected_by_satellite", "unhealthy_reasons", "verdicts", "restarts"}


def commands(*words):
    """For each command, its arguments and its options, with their choices and defaults."""
    text = subprocess.run([*RINGNAV, *words, "--help"], capture_output=True, text=True, check=True).stdout

    def rows(title):
        section = re.search(rf"^{title}:\n((?: .*\n)+)", text, re.MULTILINE)
        return [row.strip() for row in re.split(r"^  (?=\S)", section[1], flags=re.M)[1:]] if section else []

    options = {}
    for row in rows("Options"):
        name, *value = re.split(r"\s{2,}", row)[0].split()
        default = re.search(r"\[default:\s+([^\s\]]+)\]", row)  # one of several words is prose
        options[name] = {
            "takes_value": bool(value),
            "choices": re.findall(r"\b[a-z][a-z-]+", value[0]) if value and "|" in value[0] else [],
            "default": default and default[1],
        }
    arguments = [{"required": "[required]" in row} for row in rows("Arguments")]
    found = {" ".join(["ringnav", *words]): {"arguments": arguments, "options": options}}
    for row in rows("Commands"):
        found |= commands(*words, row.split()[0])
    return found


def parameters(function):
    """Without the annotations, which name internal types."""
    return [
        {"name": p.name, "kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    functions = {name: getattr(ringnav, name) for name in ringnav.__all__}
    functions = {name: f for name, f in functions.items() if inspect.isfunction(f) or name == "Ephemeris"}
    methods = inspect.getmembers(ringnav.Ephemeris, inspect.isfunction)
    functions |= {f"Ephemeris.{name}": method for name, method in methods if not name.startswith("_")}
    return {name: parameters(function) for name, function in functions.items()}


def fields(value, path=""):
    """The dotted name of every key in nested maps and lists, but for keys that are themselves data."""
    if isinstance(value, list):
        return set().union(*(fields(item, path) for item in value))
    if not isinstance(value, dict) or path.rpartition(".")[2] in _MAPS_OF_COUNTS:
        return set()
    inner = {f"{path}.{key}".lstrip("."): item for key, item in value.items()}
    return set(inner).union(*(fields(item, name) for name, item in inner.items()))


def logged(folder):
    """The messages of each channel of a run's log, as the standard reader gives them."""
    channels = {}
    with (folder / "run.mcap").open("rb") as file:
        for _, channel, message in make_reader(file).iter_messages(log_time_order=False):
            channels.setdefault(channel.topic, []).append(msgpack.unpackb(message.data))
    return channels


@contextmanager
def standing_run(folder, *scenario):
    """A run that has served its first messages, and whose next epoch is hours away."""
    secrets = {"RINGNAV_WEB_TOKEN": SECRET, "RINGNAV_NTRIP_PASSWORD": SECRET}
    options = "--hours", 1, "--speed", 0.002, "--nodes", 1
    with live(folder, "run", *scenario, *options, env=os.environ | secrets) as run:
        eventually(lambda: re.search(r"^ringnav_messages_total [1-9]", run.get("/metrics")[1], re.MULTILINE))
        yield run
        run.process.send_signal(signal.SIGINT)
        assert run.finish().returncode == 130


def _post_outage(run, action, token):
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer {token}"}
    body = json.dumps({"action": action, "stations": ["NEMEA"]}).encode()
    request = urllib.request.Request(run.endpoints["web"] + "/outage", body, headers)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(request, timeout=PATIENCE_S) as response:
            return f"{response.status} {json.load(response)['stations_off']}"
    except urllib.error.HTTPError as error:
        return str(error.code)


def _ntrip_status(run, password):
    caster, login = urlsplit(run.endpoints["ntrip"]), base64.b64encode(f"user:{password}".encode()).decode()
    with socket.create_connection((caster.hostname, caster.port), PATIENCE_S) as line:
        line.sendall(f"GET /RINGNAV HTTP/1.0\r\nAuthorization: Basic {login}\r\n\r\n".encode())
        with line.makefile("rb") as answer:
            return answer.readline().decode().strip()


def routes(run):
    """What each route of a standing run answers."""
    metrics = run.get("/metrics")[1]
    labelled = re.findall(r"^(ringnav_\w+\{satellite)=", metrics, re.MULTILINE)
    return {
        "GET /health": sorted(run.health()),
        "GET /metrics": sorted(
            {*re.findall(r"^# TYPE (ringnav_.*)", metrics, re.MULTILINE), *(f"{m}}}" for m in labelled)}
        ),
        "POST /outage": [
            f"start: {_post_outage(run, 'start', SECRET)}",
            f"stop: {_post_outage(run, 'stop', SECRET)}",
            f"unknown action: {_post_outage(run, 'pause', SECRET)}",
            f"wrong token: {_post_outage(run, 'start', 'wrong')}",
        ],
        "NTRIP /RINGNAV": [
            f"right password: {_ntrip_status(run, SECRET)}",
            f"wrong password: {_ntrip_status(run, 'wrong')}",
        ],
    }


def wire(run):
    """The fields of each answer that a standing run gives on its four sockets."""
    heard = {}

    def connect(kind, name):
        sockets.append(line := context.socket(kind))
        line.rcvtimeo = PATIENCE_S * 1000
        line.connect(run.endpoints[name])
        return line

    def hear(line):
        topic, body = line.recv_multipart()
        heard[topic.decode()] = sorted(fields(msgpack.unpackb(body)))

    def ask(line, topic, **body):
        line.send_multipart([topic.encode(), msgpack.packb({"version": 1, **body})])
        hear(line)

    context, sockets = zmq.Context(), []
    try:
        feed = connect(zmq.DEALER, "feed")
        ask(feed, "hello", node="E01", satellites=["E01"])
        ask(feed, "backfill", first=0, count=1)
        ask(feed, "outage", action="stop", stations=[])
        ask(feed, "outage", action="stop", stations=["NOWHERE"])
        for name, topic in (("epochs", "head"), ("stream", "latest.mine")):
            (stream := connect(zmq.SUB, name)).subscribe(topic)
            hear(stream)
        ask(connect(zmq.DEALER, "relay"), "hello", node="E01", satellites=["E01"])
    finally:
        context.destroy(linger=0)
    return heard
