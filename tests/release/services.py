"""A feed, a relay and one estimator for all satellites, each started by itself as in a deployment."""

import re
import subprocess
from contextlib import ExitStack, contextmanager

from tests.live import RINGNAV, eventually, live, started

METHODS = ("ekf", "batch", "dynamic")
SATELLITES = [f"E{number:02d}" for number in range(1, 10)]


@contextmanager
def _feed(state, *arguments, **options):
    with started(*RINGNAV, "feed", *arguments, "--bind", 0, "--state", state, **options) as feed:
        said = ""
        while not (address := re.search(r"tcp://[\d.]+:\d+", said)):
            said += (line := feed.stderr.readline())
            assert line, said
        yield address[0], feed


def lone_feed(state, scenario, method, speed):
    """Yields its address and its process."""
    return _feed(state, scenario, "--method", method, "--speed", speed)


@contextmanager
def _followers(folder, address):
    with ExitStack() as stack:
        relay = stack.enter_context(live(folder / "relay", "relay", "--feed", address, "--bind", 0))
        options = "--feed", address, "--relay", relay.endpoints["relay"], "--state", folder / "state"
        yield relay.process, stack.enter_context(started(*RINGNAV, "estimator", *SATELLITES, *options))


@contextmanager
def deployed(folder, scenario, method, speed):
    """Yields the feed's address and the processes. They keep their files in feed/, relay/ and state/."""
    with (
        lone_feed(folder / "feed", scenario, method, speed) as (address, feed),
        _followers(folder, address) as followers,
    ):
        yield address, [feed, *followers]


@contextmanager
def deployed_live(folder, inputs, lines, last=False):
    """Yields the processes, of which the first is a feed that has been sent `lines` of ranges."""
    options = "--ranges", "-", "--initial", inputs / "initial.rnx", "--stations", inputs / "stations.csv"
    settings = "--method", "dynamic", "--clocks", "estimated", "--biases", "terminal", "--earth", "auto"
    feeding = _feed(folder / "feed", *options, *settings, "--epoch-wait", "1h", stdin=subprocess.PIPE)
    with feeding as (address, feed):
        send(feed, lines, last)
        with _followers(folder, address) as followers:
            yield [feed, *followers]


def send(feed, lines, last=False):
    feed.stdin.write(lines)
    feed.stdin.flush()
    if last:
        feed.stdin.close()


def finish(processes):
    """Fails as soon as one process does, since the others would wait for it."""

    def over():
        for process in processes:
            assert process.poll() in (None, 0), process.stderr.read()
        return all(process.returncode == 0 for process in processes)

    eventually(over, "the end of the run")
