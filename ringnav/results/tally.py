"""What a summary and a report need of a run's messages and events. Its memory does not grow with the run."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from navcore import gst
from navcore.measurement.header import RunHeader
from navcore.message.ephemeris import Ephemeris
from navcore.message.status import FINDING, Event, Message
from navcore.orbits.tabulated import TabulatedOrbits
from navcore.wire import payloads
from navcore.wire.envelope import Body
from ringnav.results.baselines import LONG_LOSS_NS, Losses
from ringnav.results.data_ages import DataAges
from ringnav.results.run_scores import RunScores, Span
from ringnav.scoring.message_rows import ROW, flat_row, from_flat, from_rows
from ringnav.scoring.spool import Rows, Spool

_MEASURES = ("sigma_radial_m", "sigma_horizontal_m", "residual_rms_m", "normalised_rms", "used", "rejected")
READING = np.dtype(
    [
        ("satellite", "S8"),
        ("sent_ns", np.int64),
        ("arriving", bool),  # from its first ranges, or its first after a silence, until it is healthy
        ("reason", np.int32),  # why it is unhealthy, as a place among the reasons, or -1
        ("weight", float),  # the ranges behind its residuals, or 0 if those say nothing
        *((name, float) for name in (*_MEASURES, "sigma_clock_m", "sigma_time_m")),
    ]
)
"""The numbers in one message's status."""

_BATCH = 4096
_MOST_EVENTS = 5000
_MOST_FINDINGS = 2000
_MOST_REASONS = 1000  # distinct texts; a reason may hold a figure
_DOMINATING = 10  # times the usual σ of an innovation
_STEPS_A_DECADE = 20
_measures = itemgetter(*_MEASURES)


class Tally:
    def __init__(self, ephemerides: Iterable[Ephemeris] = ()) -> None:
        self.count = 0  # of messages
        self.reasons = Counter[str]()
        self._reason_places: dict[str, int] = {}
        self.events = Counter[str]()
        self.rejected = Counter[str]()
        self.notable: list[Event] = []  # the first events, apart from rejected ranges
        self.findings: list[Event] = []  # the integrity monitor's first ones
        self.alerts = 0
        self.model_error: str | None = None  # the text of the latest `misfit` event
        self.sigma_time_m: float | None = None  # the latest
        self.losses: Losses = {}
        self.scored: RunScores | None = None
        self.ages: DataAges | None = None  # of a data network
        self._messages, self._readings = Spool(ROW), Spool(READING)
        self._new_messages: list[tuple[Any, ...]] = []
        self._new_readings: list[tuple[Any, ...]] = []
        self._latest: tuple[str, int, bool] | None = None
        self._tracked: set[str] = set()  # those that have been healthy since they last went without ranges
        self._sigmas = Counter[int]()  # of the innovations, on a logarithmic scale
        for ephemeris in ephemerides:
            self.add_ephemeris(payloads.ephemeris_body(ephemeris))

    def add_message(self, message: Message) -> None:
        self.add_ephemeris(payloads.ephemeris_body(message.ephemeris))
        self.add_status(payloads.status_body(message.status))

    def add_ephemeris(self, body: Body) -> None:
        """`body` is an ephemeris as the wire carries it."""
        self._new_messages.append(row := flat_row(body, self.count))
        self.count, self._latest = self.count + 1, (body["satellite"], row[2], not body["health"])
        if len(self._new_messages) >= _BATCH:
            self._flush()

    def add_status(self, body: Body, ours: bool = True) -> None:
        """Add the status of the ephemeris that was added last. A device's ephemeris may have none."""
        if self._latest is None:
            return
        satellite, sent_ns, healthy = self._latest
        used, since_ground_s, sigma_time_m = body["used"], body["since_ground_s"], body.get("sigma_time_m")
        arriving = bool(used) and satellite not in self._tracked
        self.alerts += (alert := bool(body.get("alert")))
        if not (used or alert):
            self._tracked.discard(satellite)
        elif healthy:
            self._tracked.add(satellite)
        place = -1
        if not healthy:
            known = len(self.reasons) < _MOST_REASONS or body["reason"] in self.reasons
            self.reasons[reason := body["reason"] if known else "other reasons"] += 1
            place = self._reason_places.setdefault(reason, len(self._reason_places))
        if ours and since_ground_s is None:
            self.losses[None] = sent_ns
        elif ours and since_ground_s * gst.SECOND >= LONG_LOSS_NS:
            self.losses[sent_ns - round(since_ground_s * 1000) * 10**6] = sent_ns
        if ours and sigma_time_m is not None:
            self.sigma_time_m = sigma_time_m
        self._new_readings.append(
            (
                satellite,
                sent_ns,
                arriving,
                place,
                healthy * used,
                *_measures(body),
                body.get("sigma_clock_m"),
                sigma_time_m,
            )
        )

    def add_event(self, event: Event) -> None:
        self.events[event.kind] += 1
        if event.kind == FINDING and len(self.findings) < _MOST_FINDINGS:
            self.findings.append(event)
        if event.kind == "misfit":
            self.model_error = event.text
        if event.kind == "rejected":
            self.rejected[event.subject] += 1
        elif len(self.notable) < _MOST_EVENTS:
            self.notable.append(event)

    def _flush(self) -> None:
        self._messages.add(from_flat(self._new_messages))
        readings = np.array(self._new_readings, READING)
        readings["weight"][~np.isfinite(readings["residual_rms_m"] + readings["normalised_rms"])] = 0
        self._readings.add(readings)
        sigmas_m = _innovation_sigmas_m(readings[readings["weight"] > 0])
        steps = np.round(_STEPS_A_DECADE * np.log10(sigmas_m[(sigmas_m > 0) & np.isfinite(sigmas_m)]))
        self._sigmas.update(steps.astype(int).tolist())
        self._new_messages, self._new_readings = [], []

    @property
    def messages(self) -> Spool:
        self._flush()
        return self._messages

    @property
    def ephemerides(self) -> list[Ephemeris]:
        """All messages in one list, which suits only short runs."""
        return [ephemeris for rows in self.messages for ephemeris in from_rows(rows)]

    def score(
        self,
        header: RunHeader,
        truth: TabulatedOrbits,
        satellites: Sequence[str],
        end_ns: int,
        real_earth: bool,
        spans: Iterable[Span] = (),
    ) -> RunScores:
        """The result is kept as `scored`, because scoring takes longer than all the rest of a report."""
        self.scored = RunScores(
            header, self.messages, self.count, self.losses, truth, satellites, end_ns, spans, real_earth
        )
        return self.scored

    def reasons_since(self, first_ns: int) -> Counter[str]:
        """Why the messages from this time on were unhealthy. Those of the start-up are in `reasons` too."""
        self._flush()
        counts = np.zeros(len(self._reason_places), np.int64)
        for rows in self._readings:
            places = rows["reason"][(rows["sent_ns"] >= first_ns) & (rows["reason"] >= 0)]
            counts += np.bincount(places, minlength=len(counts))
        return +Counter(dict(zip(self._reason_places, counts.tolist(), strict=True)))

    def readings(self) -> Iterator[Rows]:
        """The statuses, a day at a time.

        Residuals have weight only in a healthy message, unless a satellite's first ranges dominate them.
        Their innovations are as large as its initial error, and they count at both ends of the link.
        """
        self._flush()
        steps = sorted(self._sigmas)
        up_to = np.cumsum([self._sigmas[step] for step in steps])
        usual_m = (
            10 ** (steps[np.searchsorted(up_to, up_to[-1] / 2)] / _STEPS_A_DECADE) if steps else math.inf
        )
        for rows in self._readings:
            with_arrival = np.isin(rows["sent_ns"], rows["sent_ns"][rows["arriving"]])
            rows["weight"][with_arrival & (_innovation_sigmas_m(rows) > _DOMINATING * usual_m)] = 0
            yield rows


def _innovation_sigmas_m(readings: Rows) -> np.ndarray:
    """About how large the estimator expected the residuals to be."""
    with np.errstate(all="ignore"):
        return readings["residual_rms_m"] / readings["normalised_rms"]
