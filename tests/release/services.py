"""A feed, a relay and one estimator for all satellites, each started by itself as in a deployment."""

import re
from contextlib import ExitStack, contextmanager

from tests.live import RINGNAV, eventually, live, started

METHODS = ("ekf", "batch", "dynamic")
SATELLITES = [f"E{number:02d}" for number in range(1, 10)]


@contextmanager
def lone_feed(state, scenario, method, speed):
    """Yields its address and its process."""
    options = "--method", method, "--speed", speed, "--bind", 0, "--state", state
    with started(*RINGNAV, "feed", scenario, *options) as feed:
        greeting = feed.stderr.readline()
        address = re.search(r"tcp://[\d.]+:\d+", greeting)
        assert address, greeting
        yield address[0], feed


@contextmanager
def deployed(folder, scenario, method, speed):
    """Yields the feed's address and the processes. They keep their files in feed/, relay/ and state/."""
    with ExitStack() as stack:
        address, feed = stack.enter_context(lone_feed(folder / "feed", scenario, method, speed))
        relay = stack.enter_context(live(folder / "relay", "relay", "--feed", address, "--bind", 0))
        options = "--feed", address, "--relay", relay.endpoints["relay"], "--state", folder / "state"
        estimator = stack.enter_context(started(*RINGNAV, "estimator", *SATELLITES, *options))
        yield address, [feed, relay.process, estimator]


def finish(processes):
    """Fails as soon as one process does, since the others would wait for it."""

    def over():
        for process in processes:
            assert process.poll() in (None, 0), process.stderr.read()
        return all(process.returncode == 0 for process in processes)

    eventually(over, "the end of the run")
