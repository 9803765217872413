"""Noticing that the error model does not fit the ranges.

`integrity` answers faults, which are few and gross, or belong to one satellite. A wrong model shows
otherwise: many ranges of many satellites are a little too far out, or what should be a new bias with
each link comes back with the same value. Then a covariance promises too much. Where the ranges show by
how much, SISA is widened, and where they overwhelm the gate, no message is healthy.

Nothing here acts on an estimate, and on ranges that fit nothing here touches a message.
"""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from estimator.filtering.biases import OWN_SIGMA_M, laser_ends
from estimator.filtering.screening import GATE
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import inline, kernel

_STRAY, _GROSS = 4.0, 15.0  # in σ. Of sound ranges, 1 in 16,000 strays. A gross one is a fault
_RING_RANGES, _GROUND_RANGES = 40.0, 60.0  # remembered for each satellite, and for each station
_RING_SHARE, _LEAST_STRAYS, _GROUND_STRAYS = 0.025, 5.0, 12.0
_HOLD = 120  # ranges an end, or an hour. A filter that has just started over finds nothing amiss for a while
_NOISY = 2.2  # the mean of z² at a station
_GROUND_LINKS, _LEANING = 24.0, 3.0  # over so many links, the mean of (Σ z)² / n, which should be 1
_OFF = 4.0  # a ground link's bias, in its own σ
_PASSING_M = 0.3  # a link that is further off fails the gate, and does no more harm
_USUAL, _MOST_SURPRISE, _SURPRISED = 3.0, 14.0, 20.0  # of z² when ground links open: Page's cumulative sum
_FIRST_LINKS = 12  # from the ground: until then, little vouches for the constellation's place
_RING_LINKS, _LEAST_LASTING_M = 1000.0, 0.01  # over so many links, the bias that pairs keep
# With no force model, the constellation drifts further in a long outage than its covariance says. So the next
# links of a station that comes back may miss by so many σ. One that has never ranged has no such excuse.
_AWAY_NS, _EXCUSED_LINKS, _MOST_EXCUSED = 90 * gst.MINUTE, 2, 8.0
_RETELL_NS = 6 * gst.HOUR

# The columns of `ends`: running sums over an end's ranges. A satellite's are those of the ring.
_RANGES, _STRAYS, _STRAY_M, _SQUARES = range(4)
# The columns of `links`: a station's open link, then the biases of it and of the two before it.
_COUNT, _SUM_Z, _FAILED, _SIGMA_M, _EXCUSED, _BLAMED, _BIAS_M = range(7)
# The places in `whole`.
_RING_HOLD, _GROUND_HOLD, _SHARE, _SIZE_M, _LEANINGS, _PRODUCTS, _PRODUCT_SQUARES = range(7)
_SURPRISE, _SUSPECT, _OPENINGS = range(7, 10)
_CAUSES = range(7)
_RING, _GROUND, _RESTARTS, _STATION, _NOISE, _LINKS, _LASTING = _CAUSES


@dataclass
class Verdict:
    reason: str = ""  # why no message is healthy
    factor: float = 1.0  # on every σ
    least_radial_m: float = 0.0  # of a radial σ
    news: list[str] = field(default_factory=list)  # for the log


class Misfit:
    STORED: ClassVar = {
        f"_misfit.{name}": name for name in ("ends", "links", "open_links", "pairs_m", "whole", "times_ns")
    }

    def __init__(self, header: RunHeader) -> None:
        self._names, self._satellites, self._laser = header.ends, len(header.initial), laser_ends(header)
        self._biases, self._filtering = header.settings.biases, header.settings.method != "batch"
        count, self._gap_ns = len(self._names), max(3 * gst.MINUTE, 3 * header.interval_ns)
        self._drifts = header.settings.method == "ekf"
        self.ends = np.zeros((count, 4))
        self.links = np.zeros((count, _BIAS_M + 3))
        self.open_links = np.zeros((count, self._satellites, 2), np.int64)  # the link, and its latest time
        self.pairs_m = np.zeros((2, self._satellites, self._satellites))  # of the open link, and the last
        self.whole = np.zeros(_OPENINGS + 1)
        self.times_ns = np.zeros(len(_CAUSES) + 1, dtype=np.int64)  # of each telling, then the last restart

    def record(self, ranges: Epoch, miss_m: Floats, z: Floats, rejected: Flags) -> None:
        """`miss_m` is what each range holds beyond the orbits and the biases that outlast its link."""
        given = ranges.received_ns, ranges.link, ranges.receiver, ranges.transmitter, ranges.sigma_m
        memory = self.ends, self.links, self.open_links, self.pairs_m, self.whole
        _record(*given, miss_m, z, rejected, self._laser, self._drifts, self._gap_ns, *memory)

    def ground_disagreed(self) -> None:
        """The filter is about to move the constellation to suit the stations, and then finds nothing amiss.

        If they have vouched for its place before, it is they that have changed.
        """
        if self.whole[_OPENINGS] > 0 and np.count_nonzero(self.links[:, _BLAMED]) > 1:
            self.whole[_GROUND_HOLD], self.whole[_SURPRISE] = _HOLD, _SURPRISED + _USUAL

    def started_over_again(self, time_ns: int) -> None:
        self.times_ns[-1] = time_ns

    def verdict(self, time_ns: int, link_sigma_m: float) -> Verdict:
        """`link_sigma_m` is what the model allows a ground link for its own bias."""
        verdict = Verdict()
        advice = "" if self._biases == "uncalibrated" else "; try --biases uncalibrated"
        for cause, seen in self._findings(time_ns, link_sigma_m, verdict).items():
            if time_ns - self.times_ns[cause] >= _RETELL_NS:
                self.times_ns[cause] = time_ns
                answer = "no message is healthy" if verdict.reason else "SISA is widened"
                verdict.news.append(f"{seen}, so {answer}{advice}")
        if verdict.reason:
            verdict.reason += f" than --biases {self._biases} and their sigma_m allow{advice}"
        return verdict

    def _findings(self, time_ns: int, link_sigma_m: float, verdict: Verdict) -> dict[int, str]:
        """What is seen, by its cause. Fills in `verdict`."""
        whole, found = self.whole.tolist(), {}
        if time_ns - self.times_ns[-1] < gst.HOUR // 2:
            found[_RESTARTS] = "the ranges contradicted the constellation again after the filter started over"
            verdict.reason = "the ranges miss by more"
        if len(self._names) > self._satellites:
            found |= self._on_the_ground(link_sigma_m, verdict)
        if whole[_RING_HOLD] > 0:
            found = {
                _RING: f"{100 * whole[_SHARE]:.0f} % of the ranges between satellites miss by some "
                f"{whole[_SIZE_M]:.2g} m, or over {_STRAY:g} σ: they have more bias or noise than is modelled"
            }
            verdict.reason = "ranges between satellites miss by more"
        # A mean of products, less four times its own σ.
        lasting = whole[_PRODUCTS] - 4 * math.sqrt(whole[_PRODUCT_SQUARES] / (2 * _RING_LINKS))
        least_m = OWN_SIGMA_M if self._biases == "link" else _LEAST_LASTING_M
        if lasting > least_m**2 and not verdict.reason:
            lasting_m = math.sqrt(whole[_PRODUCTS])
            found[_LASTING] = f"{lasting_m:.2g} m of a link's bias come back whenever its two satellites meet"
            verdict.least_radial_m = max(verdict.least_radial_m, 1.5 * lasting_m)
        return found

    def _on_the_ground(self, link_sigma_m: float, verdict: Verdict) -> dict[int, str]:
        names, stations, found = self._names[self._satellites :], slice(self._satellites, None), {}
        squares = self.ends[stations, _SQUARES] / _GROUND_RANGES
        if self.whole[_GROUND_HOLD] > 0:
            strays = self.ends[stations, _STRAYS]
            found[_GROUND] = (
                f"many ranges of {names[strays.argmax()]} miss by over {_STRAY:g} σ"
                if strays.max() > _GROUND_STRAYS / 2
                else "new ground links miss from their first range on, as if stations had unknown delays"
            )
            verdict.reason = "ground ranges miss by more"
        elif squares.max() > _NOISY:
            verdict.factor = math.sqrt(squares.max())
            name = names[squares.argmax()]
            found[_NOISE] = (
                f"the ranges of {name} scatter {verdict.factor:.1f} times as widely as their sigma_m"
            )
        if self._filtering and self.whole[_LEANINGS] > max(_LEANING, 2 * verdict.factor**2):
            verdict.factor = math.sqrt(self.whole[_LEANINGS])
            found[_LINKS] = "each ground link misses to one side, with more bias than is modelled"

        # One link that is off is a fault. Two of a station's last three, or two stations at once, are not.
        biases_m = np.abs(self.links[stations, _BIAS_M:])
        biases_m *= biases_m > _OFF * np.hypot(link_sigma_m, self.links[stations, _SIGMA_M, None] / 4)
        if not biases_m.any():
            return found
        if off_m := max(np.median(biases_m, axis=1).max(), np.sort(np.append(biases_m[:, 0], 0.0))[-2]):
            name = names[biases_m.sum(axis=1).argmax()]
            found[_STATION] = f"ground links have biases of {off_m:.2g} m, most of all those of {name}"
            verdict.least_radial_m = off_m if np.count_nonzero(biases_m[:, 0]) > 1 else min(off_m, _PASSING_M)
        return found


@inline
def _count(sums: Floats, remembered: float, miss_m: float, z: float, rejected: bool) -> None:
    stray = abs(z) > _STRAY and not (rejected and abs(z) > _GROSS)
    for column in range(len(sums)):
        sums[column] *= 1 - 1 / remembered
    sums[_RANGES] += 1
    sums[_STRAYS] += stray
    sums[_STRAY_M] += abs(miss_m) if stray else 0.0
    sums[_SQUARES] += 1.0 if rejected else min(z * z, GATE**2)


@inline
def _follow_ground_link(
    link: Floats, opened: bool, miss_m: float, z: float, rejected: bool, whole: Floats
) -> None:
    # Links that a station opens together count as one.
    if opened and link[_COUNT] + link[_FAILED] > 0:
        if link[_COUNT] > 0:
            leaning = min(link[_SUM_Z] ** 2 / link[_COUNT], GATE**2)
            whole[_LEANINGS] += (leaning - whole[_LEANINGS]) / _GROUND_LINKS
        link[_BIAS_M + 2], link[_BIAS_M + 1] = link[_BIAS_M + 1], link[_BIAS_M]
        link[: _BIAS_M + 1] = 0.0
    if link[_FAILED] >= 3 and not rejected:
        link[_BIAS_M] = miss_m
    link[_FAILED] = link[_FAILED] + 1 if rejected else 0.0
    if not rejected:
        link[_COUNT] += 1
        link[_SUM_Z] += z
        if link[_COUNT] > 1:  # nothing checks the first
            link[_BIAS_M] += (miss_m - link[_BIAS_M]) / max(link[_COUNT], 8.0)
    elif link[_FAILED] >= 3:
        link[_BIAS_M] = miss_m


@inline
def _note_opening(link: Floats, station: int, z: float, whole: Floats) -> None:
    """By a link's first range that passes, or its third that fails. One station alone is a fault."""
    if (link[_COUNT] == 1 and link[_FAILED] == 0) or (link[_COUNT] == 0 and link[_FAILED] == 3):
        surprise = min(z * z, _MOST_SURPRISE) - _USUAL
        if surprise < 0 or whole[_SUSPECT] != station:
            whole[_SURPRISE] = min(max(whole[_SURPRISE] + surprise, 0.0), _SURPRISED + _USUAL)
        # At the start, the constellation would have moved to suit a wrong station. Which one is not known.
        whole[_OPENINGS] += 1
        if link[_FAILED] > 0 and whole[_OPENINGS] <= _FIRST_LINKS:
            whole[_SURPRISE] = _SURPRISED + _USUAL
        if surprise > 0:
            whole[_SUSPECT] = station


@inline
def _follow_pair(pairs_m: Floats, to: int, origin: int, opened: bool, miss_m: float, whole: Floats) -> None:
    if opened:
        product = pairs_m[0, to, origin] * pairs_m[1, to, origin]
        if product != 0:
            whole[_PRODUCTS] += (product - whole[_PRODUCTS]) / _RING_LINKS
            whole[_PRODUCT_SQUARES] += (product**2 - whole[_PRODUCT_SQUARES]) / _RING_LINKS
        pairs_m[1, to, origin] = pairs_m[0, to, origin]
    pairs_m[0, to, origin] = miss_m


@inline
def _judge_ring(ends: Floats, satellites: int, whole: Floats) -> None:
    """The strays of the two worst satellites do not count: those may be their orbits' doing."""
    ranges = strays = strays_m = worst = second = 0.0
    for satellite in range(satellites):
        own = ends[satellite, _STRAYS]
        ranges, strays = ranges + ends[satellite, _RANGES] / 2, strays + own / 2
        strays_m += ends[satellite, _STRAY_M] / 2
        worst, second = max(worst, own), max(second, min(worst, own))
    if strays - worst - (second if satellites > 8 else 0.0) > max(_RING_SHARE * ranges, _LEAST_STRAYS):
        whole[_RING_HOLD], whole[_SHARE], whole[_SIZE_M] = _HOLD, strays / ranges, strays_m / strays


@kernel
def _record(
    times_ns: Ints,
    link: Ints,
    receiver: Ints,
    transmitter: Ints,
    sigma_m: Floats,
    miss_m: Floats,
    z: Floats,
    rejected: Flags,
    laser: Flags,
    drifts: bool,
    gap_ns: int,
    ends: Floats,
    links: Floats,
    open_links: Ints,
    pairs_m: Floats,
    whole: Floats,
) -> None:
    satellites, in_ring = open_links.shape[1], False
    for k in range(len(link)):
        to, origin = receiver[k], transmitter[k]
        low, high = min(to, origin), max(to, origin)
        last = open_links[to, origin] if high < satellites else open_links[high, low]
        opened = last[0] != link[k] or times_ns[k] - last[1] > gap_ns
        if high < satellites:
            _count(ends[to], _RING_RANGES, miss_m[k], z[k], rejected[k])
            _count(ends[origin], _RING_RANGES, miss_m[k], z[k], rejected[k])
            in_ring, whole[_RING_HOLD] = True, max(whole[_RING_HOLD] - 1 / satellites, 0.0)
            if rejected[k]:
                continue
            _follow_pair(pairs_m, to, origin, opened, miss_m[k], whole)
        elif not laser[high]:
            excused = links[high, _EXCUSED]
            _follow_ground_link(links[high], opened, miss_m[k], z[k], rejected[k], whole)
            if opened:
                heard_ns = open_links[high, :, 1].max()
                returns = drifts and heard_ns > 0 and times_ns[k] - heard_ns > _AWAY_NS
                links[high, _EXCUSED] = _EXCUSED_LINKS if returns else max(excused - 1, 0)
            answerable = not links[high, _EXCUSED] or abs(z[k]) > _MOST_EXCUSED
            if answerable:
                _note_opening(links[high], high, z[k], whole)
            links[high, _SIGMA_M], links[high, _BLAMED] = sigma_m[k], answerable and rejected[k]
            # A bias that has jumped fails on and on, and is one fault.
            if links[high, _FAILED] <= 2:
                _count(ends[high], _GROUND_RANGES, miss_m[k], z[k], rejected[k])
            left = max(whole[_GROUND_HOLD] - 1 / (len(ends) - satellites - laser.sum()), 0.0)
            amiss = ends[high, _STRAYS] > _GROUND_STRAYS or whole[_SURPRISE] > _SURPRISED
            whole[_GROUND_HOLD] = _HOLD if amiss else left
        last[0], last[1] = link[k], times_ns[k]
    if in_ring:
        _judge_ring(ends, satellites, whole)
