"""Each link's own bias, and how widely those scatter.

A bias lives until its link has been silent for its lifetime, whatever other links its ends make meanwhile.
The lifetime is the longest silence after which a link has lately come back, so links that take turns keep
their biases, and a ring that never returns to a link carries none that have ended. Where links give one range
each, they need no parameter, and their bias is noise.
"""

import math
from typing import NamedTuple

import numpy as np

from estimator.filtering.parameters import END, LIFETIME_S, OTHER, PRIOR, Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.filtering.screening import Screened
from estimator.models.common_biases import COMMON_BIAS
from estimator.models.term import Ranges, Term, both_ends, sums_as_biases
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.message.status import Bias
from navcore.numerics.jit import inline, kernel

LINK_BIAS = Kind("link bias", both_ends)
LINK_SIGMA_M = 0.03
LASER_SIGMA_M = 0.02  # of a pass

_WALK = 0.002**2 / 3600  # m²/s
_LONGEST_LIFE_S = 1800.0  # also that of a laser pass, which is silent for minutes at a time
_LIFE_MEMORY_S = 7200.0
_MOST_LINKS_AN_END = 12
_RANGES_REMEMBERED, _FEW_REPEATED = 200.0, 0.02
ISL, GSR, LASER = range(3)  # inter-satellite links, and radio and laser links to the ground
_VARIANCE, _LEAST, _REMEMBERED, _LIFE_S, _REPEATED = range(5)


class Scatter(NamedTuple):
    """The σ of a link's bias at first and at least, and over how many links it is learnt."""

    first_m: float
    least_m: float
    remembered: float = math.inf


class Links(Term):
    kinds = (LINK_BIAS,)
    lasting = False

    def __init__(self, header: RunHeader, between_satellites: Scatter, to_ground: Scatter) -> None:
        """With a scatter of zero, a link has a bias only once the integrity monitor has given it one."""
        super().__init__(header)
        count = len(self._ends)
        self._classes = np.where(self._laser, LASER, np.arange(count) >= self._satellites).astype(np.int64)
        self._interval_s = header.interval_ns / gst.SECOND
        self.latest = np.full(
            (count, count, 2), -1
        )  # each pair's label and time, by receiver and transmitter
        scatters = between_satellites, to_ground, Scatter(LASER_SIGMA_M, LASER_SIGMA_M)
        lives_s = self._interval_s, 3 * self._interval_s, _LONGEST_LIFE_S
        self.classes = np.array(
            [
                (scatter.first_m**2, scatter.least_m**2, scatter.remembered, life_s, 1.0)
                for scatter, life_s in zip(scatters, lives_s, strict=True)
            ]
        )

    @property
    def variances(self) -> Floats:
        return self.classes[:, _VARIANCE]

    def sigma_m(self, link_class: int) -> float:
        return math.sqrt(self.classes.item(link_class, _VARIANCE))

    def heard_since(self, time_ns: int) -> Flags:
        """Which satellite has had a range from which."""
        return self.latest[: self._satellites, : self._satellites, 1] > max(time_ns, -1)

    def stations_of(self, satellite: int) -> list[int]:
        """Those that have ever had a link with it."""
        times_ns = np.maximum(self.latest[satellite, :, 1], self.latest[:, satellite, 1])
        return (self._satellites + np.flatnonzero(times_ns[self._satellites :] >= 0)).tolist()

    def give_scatter(self, sigma_m: float) -> None:
        """Let radio links have biases of their own, if they had none."""
        own = self.classes[:LASER, _VARIANCE]
        own[own == 0] = sigma_m**2

    def add_to(self, rows: Rows, ranges: Ranges, table: Parameters) -> None:
        epoch, classes, count = ranges.epoch, (self._classes, self.classes), rows.count
        ends, wanted, variance = (
            (epoch.receiver, epoch.transmitter),
            np.empty(count, np.int64),
            np.empty(count),
        )
        given = epoch.link, *ends, table.time_ns, self._interval_s
        _recognise(*given, *classes, self.latest, (wanted, variance, ranges.repeated))
        columns, missing = table.use(LINK_BIAS, epoch.link)
        if missing:  # only then is the room needed
            ended = table.expired(LINK_BIAS)
            _learn_from_ended(ended, table.entries, table.models, table.state, table.lower, *classes)
            table.retire(ended)
            table.fill(columns, LINK_BIAS, wanted, ends, variance, _WALK)
            if self.classes.item(ISL, _LIFE_S) > self._interval_s:
                self._hurry(table)
        place = rows.reserve(1)
        _finish(
            columns,
            ranges.high,
            variance,
            *classes,
            table.models,
            (rows.variance, rows.tail_columns, rows.tail_partials),
            place,
        )

    def _hurry(self, table: Parameters) -> None:
        """With too many links open, all end sooner."""
        if len(links := table.of_kind(LINK_BIAS)) > _MOST_LINKS_AN_END * len(self._ends):
            table.models[links, LIFETIME_S] *= 0.9
            self.classes[ISL, _LIFE_S] *= 0.9

    def learn(self, rows: Rows, ranges: Ranges, screened: Screened, table: Parameters) -> None:
        if self.classes.item(ISL, _REPEATED) < _FEW_REPEATED:
            lone = (ranges.high < self._satellites) & ~ranges.repeated
            _learn_from_lone(screened.w[lone], screened.precision[lone], self.classes)

    def inflate_link(self, table: Parameters, receiver: int, transmitter: int, sigma_m: float) -> None:
        """Let the bias of the link that these two ends have open be so far off."""
        label, owners = self.latest[receiver, transmitter, :1].copy(), np.array([[receiver], [transmitter]])
        columns = table.add(LINK_BIAS, label, (owners[0], owners[1]), 0.0, _WALK, 3 * self._interval_s)
        table.inflate(columns, sigma_m**2)

    def biases(self, table: Parameters) -> list[Bias]:
        """Each open link's, with the common bias."""
        links, common = table.of_kind(LINK_BIAS), table.of_kind(COMMON_BIAS)
        if not (len(common) and self.classes[ISL, _VARIANCE]):
            return []
        mix, pairs = np.eye(len(table.state))[links], table.entries[links, END : OTHER + 1]
        for row, link_class in zip(mix, self._classes[pairs.max(axis=1)].tolist(), strict=True):
            row[common[link_class : link_class + 1]] = 1.0
        return sums_as_biases(table, [both_ends(self._ends, *pair) for pair in pairs.tolist()], mix)


@kernel
def _recognise(
    link: Ints,
    receiver: Ints,
    transmitter: Ints,
    time_ns: int,
    interval_s: float,
    class_of: Ints,
    classes: Floats,
    latest: Ints,
    filled: tuple[Ints, Floats, Flags],
) -> None:
    """Fill in each link's label, or −1 if it needs no parameter, its variance, and whether it is repeated."""
    (wanted, variance, repeated), kept = filled, math.exp(-interval_s / _LIFE_MEMORY_S)
    classes[ISL, _LIFE_S] *= kept
    classes[GSR, _LIFE_S] = max(kept * classes[GSR, _LIFE_S], 3 * interval_s)
    for k in range(len(link)):
        last, own = latest[receiver[k], transmitter[k]], classes[class_of[max(receiver[k], transmitter[k])]]
        silence_s = (time_ns - last[1]) / gst.SECOND
        again = last[0] == link[k] and silence_s <= _LONGEST_LIFE_S
        if again:
            own[_LIFE_S] = max(own[_LIFE_S], silence_s)
        own[_REPEATED] += (again - own[_REPEATED]) / _RANGES_REMEMBERED
        last[0], last[1], variance[k] = link[k], time_ns, own[_VARIANCE]
        repeated[k] = again or own[_VARIANCE] == 0
        wanted[k] = -1 if own[_VARIANCE] == 0 or (own[_REPEATED] < _FEW_REPEATED and not again) else link[k]


@kernel
def _finish(
    columns: Ints,
    high: Ints,
    variance: Floats,
    class_of: Ints,
    classes: Floats,
    models: Floats,
    filled: tuple[Floats, Ints, Floats],
    place: int,
) -> None:
    """Give each link its lifetime. The bias of one that has no parameter is noise."""
    noise, tail_columns, tail_partials = filled
    for k in range(len(columns)):
        tail_columns[k, place], tail_partials[k, place] = columns[k], 1.0
        if columns[k] >= 0:
            models[columns[k], LIFETIME_S] = classes[class_of[high[k]], _LIFE_S]
        else:
            noise[k] += variance[k]


@inline
def _learn(classes: Floats, link_class: int, seen: float, square: float) -> None:
    """A step up the likelihood of the scatter.

    The ranges have `seen` that share of one link's variance, and `square` should be 1 on average.
    """
    own, ground = classes[link_class], classes[GSR]
    before = own[_VARIANCE]
    if seen > 0 and before > 0:
        # The less the ranges see of a bias, the longer a step has to be.
        step = seen * (min(square, 9.0) - 1) / (own[_REMEMBERED] * max(seen, 0.3))
        own[_VARIANCE] = max(before * math.exp(step), own[_LEAST])
        # Links to the ground are few, so they follow the others until they show otherwise.
        if link_class == ISL:
            learns = math.isfinite(ground[_REMEMBERED])
            following = ground[_VARIANCE] * own[_VARIANCE] / before if learns else own[_VARIANCE]
            ground[_VARIANCE] = max(following, ground[_LEAST])


@kernel
def _learn_from_ended(
    ended: Ints, entries: Ints, models: Floats, state: Floats, lower: Floats, class_of: Ints, classes: Floats
) -> None:
    for column in ended:
        link_class, prior = class_of[max(entries[column, END], entries[column, OTHER])], models[column, PRIOR]
        seen = 1 - lower[column, column] / prior
        _learn(classes, link_class, seen, state[column] ** 2 / (seen * prior))


@kernel
def _learn_from_lone(w: Floats, precision: Floats, classes: Floats) -> None:
    for k in range(len(w)):
        _learn(classes, ISL, classes[ISL, _VARIANCE] * precision[k], w[k] ** 2)
