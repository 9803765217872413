"""Real ringnav processes for tests to start, watch and end."""

import json
import shutil
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress

import psutil
import pytest

from navcore.formats.messages.rinex import read_rinex
from navcore.wire.runlog import LogReader

RINGNAV = [sys.executable, "-m", "ringnav"]
PATIENCE_S = 240


def require(*command):
    if not shutil.which(command[0]) or subprocess.run(command, capture_output=True).returncode:
        pytest.skip(f"`{' '.join(command)}` is missing or not permitted here")


def eventually(probe, what="the condition"):
    """What `probe` gives, once that is true. The limit only keeps a broken run from hanging the suite."""
    deadline = time.monotonic() + PATIENCE_S
    while not (answer := probe()):
        assert time.monotonic() < deadline, f"{what} never came"
        time.sleep(0.05)
    return answer


@contextmanager
def started(*command, **options):
    """A process that is ended, with its children, however the test ends."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(list(map(str, command)), **pipes | options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for member in [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()


class LiveRun:
    """`ringnav run`, `replay` or `relay`, while it is going."""

    def __init__(self, process, folder):
        self.process, self.folder = process, folder
        eventually(self._is_up, "endpoints.json")

    def _is_up(self):
        assert self.process.poll() is None, self.process.stderr.read()
        return (self.folder / "endpoints.json").exists() and (self.folder / "run.mcap").exists()

    @property
    def endpoints(self):
        return json.loads((self.folder / "endpoints.json").read_text())

    def pid(self, name):
        return eventually(lambda: self.endpoints["processes"].get(name), name)

    def get(self, path):
        """The status and the text of a page of the relay's."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(self.endpoints["web"] + path, timeout=PATIENCE_S) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def health(self):
        return json.loads(self.get("/health")[1])

    def reach(self, epochs):
        eventually(lambda: self.health()["epochs"] >= epochs, f"epoch {epochs}")

    def finish(self):
        out, err = self.process.communicate(timeout=PATIENCE_S)
        return subprocess.CompletedProcess(self.process.args, self.process.returncode, out, err)


@contextmanager
def live(folder, *arguments, **options):
    with started(*RINGNAV, *arguments, "--out", folder, **options) as process:
        yield LiveRun(process, folder)


def entries(folder, topic):
    log = folder / "run.mcap"  # which is empty until the feed has answered
    return [body for kind, body in LogReader(log) if kind == topic] if log.stat().st_size else []


def events(folder, *kinds):
    return [(event["kind"], event["subject"]) for event in entries(folder, "event") if event["kind"] in kinds]


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def messages_in(folder):
    return sorted(read_rinex(folder / "ephemeris.rnx"), key=lambda e: (e.transmit_ns, e.satellite))


def scenario_file(folder, text):
    (path := folder / "scenario.toml").write_text(text)
    return path


def gone(processes):
    def is_gone(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(is_gone, processes))


def assert_one_line(result, *words):
    assert result.returncode not in (0, 3)
    assert len(result.stderr.splitlines()) == 1, result.stderr
    assert all(str(word) in result.stderr for word in words), result.stderr
