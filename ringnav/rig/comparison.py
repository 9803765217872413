"""A replay's messages against the recorded ones, and a device's against its deadlines too."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from navcore import gst
from navcore.message.ephemeris import Ephemeris
from ringnav.results.recording import Recording
from ringnav.scoring.received_errors import sent_ns

Messages = dict[tuple[str, int], Ephemeris]
"""By satellite and transmission time."""


def messages_of(
    ephemerides: Iterable[Ephemeris], satellites: Sequence[str], first_ns: int, last_ns: int
) -> Messages:
    wanted = set(satellites)
    return {
        (e.satellite, sent_ns(e)): e
        for e in ephemerides
        if e.satellite in wanted and first_ns <= sent_ns(e) <= last_ns
    }


def compare(recorded: Messages, replayed: Messages, interval_ns: int) -> dict[str, Any]:
    """Positions are compared over each message's time on the air, where both messages are healthy."""
    pairs = [(message, replayed[key]) for key, message in recorded.items() if key in replayed]
    offsets_ns = np.array([0, interval_ns // 2, interval_ns])
    distances_m = [
        np.zeros(3)
        if a == b
        else np.linalg.norm(a.position(sent_ns(a) + offsets_ns) - b.position(sent_ns(a) + offsets_ns), axis=1)
        for a, b in pairs
        if a.healthy and b.healthy
    ]
    # An orbit that is no orbit has no position, and must fail any tolerance. JSON has no infinity.
    apart_m = np.minimum(np.nan_to_num(distances_m, nan=1e9), 1e9)
    return {
        "recorded": len(recorded),
        "identical": sum(a == b for a, b in pairs),
        "missing": len(recorded) - len(pairs),
        "healthy_only_when_recorded": sum(a.healthy and not b.healthy for a, b in pairs),
        "healthy_only_when_replayed": sum(b.healthy and not a.healthy for a, b in pairs),
        "difference_rms_m": math.sqrt(np.mean(apart_m**2)) if distances_m else None,
        "difference_max_m": float(apart_m.max()) if distances_m else None,
    }


def within(comparison: dict[str, Any], tolerance_m: float) -> bool:
    """A replay that is healthy while the recording is still settling has done no wrong."""
    lacking = comparison["missing"] + comparison["healthy_only_when_recorded"]
    return not lacking and (comparison["difference_max_m"] or 0) <= tolerance_m


def timing(replay: Recording, satellite: str, delivered: Messages, deadline_s: float) -> dict[str, Any]:
    """From an epoch leaving the feed to the device's report reaching the relay. Both are on this host."""
    run = replay.run
    due = [k for k in range(run.lead_in, replay.epochs_done) if run.messages_due(k)]
    answered = [k for k in due if (satellite, run.time_ns(k)) in delivered]
    # An epoch that the relay had to ask for again carries no time of sending.
    timed = [k for k in answered if k in replay.sent_unix_ns]
    latencies_s = [(replay.heard_unix_ns[satellite, k] - replay.sent_unix_ns[k]) / gst.SECOND for k in timed]
    return {
        "due": len(due),
        "missed_deadlines": len(due) - len(answered) + sum(not 0 <= s <= deadline_s for s in latencies_s),
        "latency_median_s": float(np.median(latencies_s)) if latencies_s else None,
        "latency_max_s": max(latencies_s, default=None),
    }
