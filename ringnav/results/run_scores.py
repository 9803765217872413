"""A whole run against its truth, in one pass: the summary's figures and the report's curves."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.results.baselines import Losses, WithoutGround, long_losses
from ringnav.results.error_curves import ErrorCurves
from ringnav.results.pooling import Bins
from ringnav.results.world_map import WorldMap
from ringnav.scoring.figures import OrbitErrors, Sums
from ringnav.scoring.long_spans import Headline, RunIntegrity, pieces
from ringnav.scoring.navigation_score import default_skip_ns
from ringnav.scoring.received_errors import Reference, Upload, antennas_of
from ringnav.scoring.spool import Rows, Spool

Span = tuple[int, int]
"""A first and a last time, both included."""


class SpanScores:
    """Our figures over a span, and the SiSRE_orb of the baselines."""

    def __init__(self, satellites: Sequence[str]) -> None:
        self.own = Sums(satellites)
        self._others: dict[str, Floats] = {}  # the squares and their count

    def add_other(self, name: str, squares_m2: float, count: float) -> None:
        self._others[name] = self._others.get(name, np.zeros(2)) + np.array([squares_m2, count])

    def other_m(self, name: str) -> float | None:
        squares_m2, count = self._others.get(name, (0.0, 0.0))
        return math.sqrt(squares_m2 / count) if count else None


class RunScores:
    """`spans` are those whose figures are wanted beside the headline's."""

    def __init__(
        self,
        header: RunHeader,
        messages: Spool,
        count: int,
        losses: Losses,
        truth: TabulatedOrbits,
        satellites: Sequence[str],
        end_ns: int,
        spans: Iterable[Span] = (),
        real_earth: bool = True,
    ) -> None:
        self.header, self.truth, self.satellites = header, truth, tuple(satellites)
        span_ns, interval_ns = end_ns - header.start_ns, header.settings.message_interval_s * gst.SECOND
        first_ns = header.start_ns + default_skip_ns(span_ns)
        self.headline, self.ageing = Headline(satellites, first_ns, end_ns), Sums(satellites)
        self.integrity = RunIntegrity(header, satellites)
        self.curves = ErrorCurves(Bins.over(header.start_ns, span_ns, interval_ns), len(satellites), count)
        self.world = WorldMap(end_ns - first_ns, interval_ns)
        self.spans = {span: SpanScores(satellites) for span in spans}
        self.upload_ahead_until_ns: int | None = None
        self._overtaken = False
        lost = long_losses(header, losses, end_ns)
        self._lost = WithoutGround(header, messages, lost, real_earth) if lost else None
        self._coasting = Sums(satellites, users=False)
        if self._lost:
            self._lost_span = min(max(self._lost.first_ns, first_ns), self._lost.last_ns), self._lost.last_ns
            self.spans.setdefault(self._lost_span, SpanScores(satellites))
        upload = Upload(header, truth)
        for reference, rows in pieces(
            messages, truth, satellites, (header.start_ns, end_ns), antennas_of(header)
        ):
            self._add(reference, rows, upload.errors(reference))
        self.integrity.finish(messages, truth, (header.start_ns, end_ns))

    def _add(self, reference: Reference, rows: Rows, ageing: OrbitErrors) -> None:
        errors, times_ns, headline = reference.received(rows), reference.times_ns, self.headline
        scored = errors.between(headline.first_ns, headline.last_ns)
        headline.add(scored)
        self.integrity.offer(errors)
        self.ageing.add(ageing.between(headline.first_ns, headline.last_ns))
        self.curves.add(errors, scored)
        self.world.add(scored)
        others_m = {"ageing": ageing.sisre_orb_m}
        if self._lost:
            others_m["eop"] = self._lost.eop_error_m(times_ns)[:, None]
            if coasting := self._lost.coasting(reference):
                self._coasting.add(coasting.between(*self._lost_span))
                others_m["coasting"] = coasting.sisre_orb_m
        self._add_to_spans(errors, others_m)
        if not self._overtaken:
            self._compare_with_upload(times_ns, errors.sisre_orb_m, ageing.sisre_orb_m)
        if (errors.has_truth.any(axis=1) & (errors.message < 0).all(axis=1)).any():
            others_m["flagged"] = reference.received(rows, heed_health=False).sisre_orb_m
        for name, values_m in others_m.items():
            self.curves.over_time.add_squares(name, self.curves.bins.index(times_ns), values_m)

    def _add_to_spans(self, errors: OrbitErrors, others_m: dict[str, Floats]) -> None:
        times_ns = errors.times_ns
        met = [span for span in self.spans if span[0] <= times_ns[-1] and times_ns[0] <= span[1]]
        by_time = {
            name: (np.nansum(values_m**2, axis=1), np.isfinite(values_m).sum(axis=1))
            for name, values_m in others_m.items()
            if met
        }
        for first_ns, last_ns in met:
            scores, inside = self.spans[first_ns, last_ns], (times_ns >= first_ns) & (times_ns <= last_ns)
            scores.own.add(errors.between(first_ns, last_ns))
            for name, (squares_m2, counts) in by_time.items():
                scores.add_other(name, squares_m2[inside].sum(), counts[inside].sum())

    def _compare_with_upload(self, times_ns: Ints, own_m: Floats, upload_m: Floats) -> None:
        """Find until when the last upload is better than the messages."""
        both = np.isfinite(own_m + upload_m)
        own_m2, upload_m2 = (np.where(both, values_m**2, 0.0).sum(axis=1) for values_m in (own_m, upload_m))
        overtaken = np.logical_or.accumulate(own_m2 < upload_m2)
        self._overtaken = bool(overtaken[-1])
        if len(ahead_ns := times_ns[both.any(axis=1) & ~overtaken]):
            self.upload_ahead_until_ns = int(ahead_ns[-1])

    def entries(self) -> dict[str, Any]:
        """For summary.json."""
        clocks = self.header.settings.whole_messages
        entries = self.headline.entries(clocks) | {"ageing_upload": self.ageing.figures().entries(clocks)}
        entries |= self.integrity.headline()
        if self.upload_ahead_until_ns is not None:
            entries["upload_ahead_until"] = gst.isoformat(self.upload_ahead_until_ns)
        if self._lost:
            scores = self.spans[self._lost_span]
            entries["without_ground"] = {
                "lost": gst.isoformat(self._lost.first_ns),
                "scored_from": gst.isoformat(self._lost_span[0]),
                "scored_to": gst.isoformat(self._lost_span[1]),
                **scores.own.figures().entries(clocks),
                "no_ranges": self._coasting.figures().entries(clocks=False),
                "floor_sisre_orb_m": scores.other_m("eop"),
            }
        return entries
