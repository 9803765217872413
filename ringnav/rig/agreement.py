"""Whether a replay agrees with the log of another release, whose estimator gave other numbers.

Two messages that are both healthy must agree within what their SISA allow. The releases may differ in
when they are healthy, but not for much of the log without a cause that the replay can name.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from navcore import gst
from navcore.measurement.header import RunHeader
from navcore.message.ephemeris import Ephemeris
from navcore.message.status import Status
from ringnav.results.terminal_text import length_text
from ringnav.rig.deviations import Deviation
from ringnav.rig.evidence import Model
from ringnav.scoring.received_errors import sent_ns

_SISAS = 3.0
_MOST_LOST_SHARE = 1 / 3  # of the recording's healthy messages
_SETTLING_NS = 30 * gst.MINUTE  # by which one release may first turn healthy later than another
_GROUND_LOST_S = 900.0  # from then on SISA grows, and the releases pass the health limit at other times


class Agreement:
    def __init__(self, header: RunHeader, tolerance_m: float) -> None:
        """A difference within `tolerance_m` is allowed whatever the SISA."""
        self._header, self._tolerance_m = header, tolerance_m
        self._out_of_service = {upload.satellite for upload in header.initial if not upload.healthy}
        self._waiting: dict[int, list[tuple[Model, Model, Deviation]]] = defaultdict(list)
        self._settled_ns: dict[str, int] = {}  # by when each satellite must have turned healthy
        self._healthy = self._lost = 0
        self._first_lost: tuple[int, str, str] | None = None
        self.compared, self._worst_share = 0, 0.0
        self._fault: tuple[int, str, str] | None = None

    def add(self, recorded: Model, replayed: Model | None, apart: Deviation | None) -> None:
        """`apart` is the replayed message less the recorded one, if that is healthy."""
        then, time_ns = recorded.ephemeris, sent_ns(recorded.ephemeris)
        if time_ns % (self._header.settings.message_interval_s * gst.SECOND) and not then.healthy:
            return  # an alert, which another release may send at another epoch
        if replayed is None:
            self._blame(then, "is missing")
        elif (then.toe_ns, then.iodnav) != (replayed.ephemeris.toe_ns, replayed.ephemeris.iodnav):
            self._blame(then, "has another toe or IODnav")
        elif apart and not then.sisa_m:
            self._blame(then, "was recorded as healthy with no SISA")
        elif apart:
            self._count_health(recorded, replayed)
            self._waiting[time_ns].append((recorded, replayed, apart))
            for earlier_ns in [t for t in self._waiting if t < time_ns - gst.HOUR]:
                self._judge(self._waiting.pop(earlier_ns))

    def finish(self) -> tuple[int, str, str] | None:
        """The first disagreement: its time, its satellite, and what it is."""
        while self._waiting:
            self._judge(self._waiting.popitem()[1])
        if not self._fault and self._first_lost and self._lost > _MOST_LOST_SHARE * self._healthy:
            time_ns, satellite, reason = self._first_lost
            text = (
                f"is the first of {self._lost} that are unhealthy now, of {self._healthy} that were healthy"
            )
            return time_ns, satellite, f"{text} ({reason})"
        return self._fault

    def entries(self) -> dict[str, Any]:
        return {"compared": self.compared, "worst_share": self._worst_share}

    def _blame(self, message: Ephemeris, text: str) -> None:
        fault = sent_ns(message), message.satellite, text
        self._fault = min(self._fault or fault, fault)

    def _count_health(self, recorded: Model, replayed: Model) -> None:
        then, time_ns = recorded.ephemeris, sent_ns(recorded.ephemeris)
        self._healthy += 1
        settled_ns = self._settled_ns.setdefault(then.satellite, time_ns + _SETTLING_NS)
        # The recording must bear the cause out, or else a log that has lost its ranges would pass.
        unranged = _lacks_ranges(replayed.status) and _lacks_ranges(recorded.status)
        if replayed.ephemeris.healthy:
            self._settled_ns[then.satellite] = 0
        elif not (unranged or time_ns < settled_ns or then.satellite in self._out_of_service):
            self._lost += 1
            reason = replayed.status.reason if replayed.status else ""
            self._first_lost = self._first_lost or (time_ns, then.satellite, reason)

    def _judge(self, pairs: list[tuple[Model, Model, Deviation]]) -> None:
        """The messages of one moment, of which the recorded ones are healthy."""
        shared_m = _time_difference_m([pair for pair in pairs if pair[1].ephemeris.healthy] or pairs)
        for recorded, replayed, apart in pairs:
            then, now = recorded.ephemeris, replayed.ephemeris
            own = apart._replace(clock_m=apart.clock_m - shared_m)
            if now.healthy:
                range_m, limit_m = own.worst_user_m, _SISAS * math.hypot(then.sisa_m or 0, now.sisa_m or 0)
                allowing = "their SISA allow"
                self.compared += 1
                self._worst_share = max(self._worst_share, range_m / limit_m)
            elif replayed.status:
                # An unhealthy estimate promises nothing, so it can speak only against a gross error.
                range_m = own.beyond(replayed.status).worst_user_m
                limit_m = max(_SISAS * (then.sisa_m or 0), self._header.settings.health_limit_m)
                allowing = "beyond the replay's uncertainty, the health limit allows"
            else:
                continue
            if range_m > limit_m and np.fmax(apart.position_m, apart.largest_clock_m) > self._tolerance_m:
                text = f"differs by {length_text(range_m)} in the worst user's range"
                self._blame(then, f"{text}, and {allowing} {length_text(limit_m)}")


def _lacks_ranges(status: Status | None) -> bool:
    """Whether the satellite has had no range since its last message, or the constellation no ground."""
    if status is None:
        return False
    no_ground = status.since_ground_s is None or status.since_ground_s > _GROUND_LOST_S
    return no_ground or not status.used + status.rejected


def _time_difference_m(pairs: list[tuple[Model, Model, Deviation]]) -> float:
    """What all clocks share is in no SISA. It is excused as far as the constellation's time is uncertain."""
    recorded, replayed, _ = pairs[0]
    sigmas_m = [model.status.sigma_time_m or 0 for model in (recorded, replayed) if model.status]
    most_m = _SISAS * math.hypot(*sigmas_m)
    return float(
        np.nan_to_num(np.clip(np.median([apart.clock_m[0] for *_, apart in pairs]), -most_m, most_m))
    )
