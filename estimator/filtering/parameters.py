"""The table of a filter's parameters. It alone writes to the state and the covariance.

An entry has a key, a prior, a process model and a lifetime. The key is a `Kind` and a number, and names up
to two ends of a range as its owner. The first entries may be blocks of 15, one for each satellite, which a
method moves through time. Every other parameter is a random walk, or the integral of another. The column of
a parameter that is retired is given to the next one that is added.
"""

import copy
import math
import zlib
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from estimator.filtering import covariance as algebra
from estimator.filtering import deferral
from estimator.filtering.covariance import Transition
from estimator.filtering.rows import Rows
from estimator.filtering.screening import Screened, screen
from estimator.filtering.simd import BLOCK, ROWS
from estimator.filtering.stateful import Stateful
from navcore import gst
from navcore.constants import Floats, Ints
from navcore.numerics.jit import inline, kernel

# The columns of `entries` and of `models`. RATE is the column of the parameter's derivative, or −1.
KIND, NUMBER, END, OTHER, USED_NS, RATE = range(6)
PRIOR, WALK, LIFETIME_S = range(3)  # a variance, the variance gained in a second, and a time
FREE = -1
_GROWTH_SHARE = 32  # the tail grows by one part in so many at least, since growing copies the covariance
_MOST_DEFERRED_S = 600.0

Owner = Callable[[Sequence[str], int, int], str]


def one_end(ends: Sequence[str], end: int, _: int) -> str:
    return ends[end] if end >= 0 else ""


class Kind:
    """What a parameter is. Users see `name`, and `owner` spells out an entry's END and OTHER."""

    by_code: ClassVar[dict[int, "Kind"]] = {}

    def __init__(self, name: str, owner: Owner = one_end) -> None:
        self.name, self.owner, self.code = name, owner, zlib.crc32(name.encode())
        Kind.by_code[self.code] = self


class Parameters(Stateful):
    def __init__(
        self,
        time_ns: int,
        satellites: int = 0,
        block: Sequence[Kind] = (),
        backend: algebra.Algebra | None = None,
    ) -> None:
        """Each of `satellites` gets a block, whose 15 parameters have the kinds `block`."""
        self._first, self._algebra = satellites * BLOCK, backend or algebra.Algebra()
        self.time_ns = time_ns
        self.state = np.zeros(self._first)
        self.lower = np.zeros((self._first, self._first))  # the covariance, with zeros above the diagonal
        # The covariance of the blocks may lag by so long: see `deferral`. To read it, `catch_up` first.
        self.ahead, self.deferred_s = np.zeros((satellites, ROWS, BLOCK)), 0.0
        self.entries = np.full((self._first, 6), FREE, dtype=np.int64)
        self.entries[:, KIND] = [kind.code for kind in block] * satellites
        self.entries[:, NUMBER] = self.entries[:, END] = np.arange(self._first) // BLOCK
        self.models = np.zeros((self._first, 3))

    def blocks(self, state: Floats | None = None) -> Floats:
        """The satellites' part of the state, or of another vector like it."""
        return (self.state if state is None else state)[: self._first].reshape(-1, BLOCK)

    def find(self, kind: Kind, numbers: Ints) -> Ints:
        """The column of each key, or −1."""
        columns = np.empty(len(numbers), np.int64)
        _find(self.entries, self._first, kind.code, numbers, -1, columns)
        return columns

    def of_kind(self, *kinds: Kind) -> Ints:
        found = self.entries[:, KIND] == kinds[0].code
        for kind in kinds[1:]:
            found |= self.entries[:, KIND] == kind.code
        return found.nonzero()[0]

    def keys(self, ends: Sequence[str]) -> dict[int, tuple[str, str]]:
        """The kind and the owner of each column that is in use."""
        return {
            column: (Kind.by_code[code].name, Kind.by_code[code].owner(ends, end, other))
            for column, (code, _, end, other) in enumerate(self.entries[:, :USED_NS].tolist())
            if code != FREE
        }

    def use(self, kind: Kind, numbers: Ints) -> tuple[Ints, int]:
        """As `find`, and their lifetimes start anew. Also counts the distinct keys that are missing.

        A negative number stands for no key.
        """
        columns = np.empty(len(numbers), np.int64)
        return columns, _find(self.entries, self._first, kind.code, numbers, self.time_ns, columns)

    def add(
        self,
        kind: Kind,
        numbers: Ints,
        owners: tuple[Ints, Ints],
        variance: Floats | float,
        walk: float = 0.0,
        lifetime_s: float = math.inf,
    ) -> Ints:
        """As `use`. A parameter that is missing is added, with the value zero and independent of all."""
        columns, missing = self.use(kind, numbers)
        if missing:
            variances = variance if isinstance(variance, np.ndarray) else np.full(len(numbers), variance)
            self.fill(columns, kind, numbers, owners, variances, walk, lifetime_s)
        return columns

    def fill(
        self,
        columns: Ints,
        kind: Kind,
        numbers: Ints,
        owners: tuple[Ints, Ints],
        variances: Floats,
        walk: float,
        lifetime_s: float = math.inf,
    ) -> None:
        """Add the parameters for which `use` has left −1 in `columns`."""
        keys, model = (kind.code, numbers, *owners, self.time_ns), (variances, walk, lifetime_s)
        while lacking := _open(self.entries, self.models, self.lower, self._first, keys, model, columns):
            self._grow(max(lacking, (len(self.state) - self._first) // _GROWTH_SHARE))

    def _grow(self, count: int) -> None:
        self.state, self.lower = np.pad(self.state, (0, count)), np.pad(self.lower, (0, count))
        self.entries = np.pad(self.entries, ((0, count), (0, 0)), constant_values=FREE)
        self.models = np.pad(self.models, ((0, count), (0, 0)))

    def expired(self, kind: Kind) -> Ints:
        """Those that were not used in this epoch, nor within their lifetime."""
        return _expired(self.entries, self.models, self._first, kind.code, self.time_ns)

    def retire(self, columns: Ints) -> None:
        _retire(self.entries, self.models, self.state, self.lower, columns)

    def reset(self, columns: Ints, variance: Floats | float) -> None:
        """Forget what is known of some parameters, apart from their values."""
        self.lower[columns], self.lower[:, columns] = 0.0, 0.0
        self.lower[columns, columns] = self.models[columns, PRIOR] = variance

    def shift(self, columns: Ints | slice | int, change: Floats | float) -> None:
        self.state[columns] += change

    def inflate(self, columns: Ints, variance: Floats | float) -> None:
        self.lower[columns, columns] += variance
        self.models[columns, PRIOR] += variance

    def inflate_blocks(self, roots: Floats) -> None:
        """Add to each satellite's block the outer products of its rows in `roots`."""
        self.catch_up()
        algebra.add_noise(self.lower, roots)

    def inflate_along(self, directions: Floats, covariance: Floats) -> None:
        """Let the state be off by any sum of the rows of `directions`, whose factors have `covariance`."""
        self.catch_up()
        algebra.add_along(self.lower, directions, covariance)

    def add_copy(self, to: int, origin: int, factor: float = 1.0) -> None:
        """Add a multiple of one parameter to another."""
        _add_copy(self.state, self.lower, to, origin, factor)

    def constrain(self, columns: Ints, precision: Floats, mix: Floats | None = None) -> None:
        """Measure each parameter as zero, or each row of `mix` times them.

        A prior on parameters that do not move is one more measurement. So it can be given late, and a
        negative `precision` takes so much of it back.
        """
        self.catch_up()
        mix = np.eye(len(columns)) if mix is None else mix
        cross = mix @ self.rows_of(columns)
        spread = np.eye(len(mix)) + precision[:, None] * (cross[:, columns] @ mix.T)
        gain = np.linalg.solve(spread, np.diag(precision)) @ cross
        self.state -= (mix @ self.state[columns]) @ gain
        self.lower -= np.tril(cross.T @ gain)

    def set_priors(self, columns: Ints, variances: Floats) -> None:
        """Make it as if these parameters, which do not move, had had other priors all along.

        Unlike `constrain`, this keeps the digits of a variance that falls from metres to a millimetre.
        """
        self.catch_up()
        rows = self.rows_of(columns)
        inverse = algebra.inverse(before := rows[:, columns])
        after = algebra.inverse(inverse + np.diag(1 / variances - 1 / self.models[columns, PRIOR]))
        gains, values = inverse @ rows, after @ (inverse @ self.state[columns])
        gains[:, columns] = np.eye(len(columns))
        self.state += (values - self.state[columns]) @ gains
        self.inflate_along(gains, after - before)
        for column, row in zip(columns.tolist(), after @ gains, strict=True):
            self.lower[column, : column + 1], self.lower[column:, column] = row[: column + 1], row[column:]
        self.state[columns], self.models[columns, PRIOR] = values, variances

    def merge(self, columns: Ints, others: Ints, kept: float, taken: float) -> None:
        """Each parameter becomes `kept` times itself plus `taken` times another, which becomes zero."""
        _merge(self.state, self.lower, self.models, columns, others, kept, taken)

    def fade(self, columns: Ints, kept: float) -> None:
        """Multiply some parameters by `kept`, as a step of a Gauss-Markov process does."""
        _fade(self.state, self.lower, columns, kept)

    def predict(self, time_ns: int, motion: Callable[[Floats], Transition] | None = None) -> None:
        """Move on to `time_ns`. `motion` moves the state that it is handed, and returns its F and Q."""
        step_s, self.time_ns = (time_ns - self.time_ns) / gst.SECOND, time_ns
        if motion:
            transition = motion(self.state)
            if transition.dense.size and self.deferred_s + 2 * step_s < _MOST_DEFERRED_S:
                roots = deferral.defer(self.ahead, transition.dense, transition.noise_roots)
                transition = Transition(self.ahead[:, :0], transition.shears, transition.shear_factors, roots)
                self.deferred_s += step_s
            else:
                self.catch_up()
            self._algebra.predict(self.lower, transition)
        _walk(self.entries, self.models, self.state, self.lower, self._first, step_s)

    def catch_up(self) -> None:
        """Give the covariance the transitions that were deferred."""
        if self.deferred_s:
            no_shears = np.zeros((0, 2), np.int64), np.zeros(0)
            self._algebra.predict(self.lower, Transition(self.ahead, *no_shears, self.ahead[:, :0].copy()))
            self.ahead[:], self.deferred_s = 0.0, 0.0

    def carried(self, change: Floats) -> Floats:
        """A change of the state that was taken from the covariance, as of now. It is moved in place."""
        if self.deferred_s:
            deferral.carry(self.ahead, change)
        return change

    def screen(self, rows: Rows) -> Screened | None:
        """Test each row against the others. None if the covariance has broken down."""
        earlier = rows
        if self.deferred_s:
            earlier = copy.copy(rows)
            earlier.partials = deferral.earlier_partials(self.ahead, rows.blocks, rows.partials, rows.count)
        return screen(self._algebra.innovation_covariance(self.lower, earlier), rows)

    def update(self, rows: Rows, screened: Screened) -> None:
        """Take in the rows that `screen` has just passed."""
        change = np.zeros(len(self.state))
        self._algebra.update(change, self.lower, rows, screened.whitener)
        self.state += self.carried(change)

    def rows_of(self, columns: Ints) -> Floats:
        """Those rows of the whole covariance."""
        return algebra.whole_rows(self.lower, columns)


@inline
def _place(entries: Ints, first: int, code: int, number: int) -> int:
    for column in range(first, len(entries)):
        if entries[column, NUMBER] == number and entries[column, KIND] == code:
            return column
    return -1


@kernel
def _find(entries: Ints, first: int, code: int, numbers: Ints, used_ns: int, columns: Ints) -> int:
    missing = 0
    for k in range(len(numbers)):
        columns[k] = _place(entries, first, code, numbers[k]) if numbers[k] >= 0 else -1
        if columns[k] >= 0 and used_ns >= 0:
            entries[columns[k], USED_NS] = used_ns
        elif columns[k] < 0 <= numbers[k]:
            is_first = True
            for earlier in range(k):
                is_first &= numbers[earlier] != numbers[k]
            missing += is_first
    return missing


@kernel
def _open(
    entries: Ints, models: Floats, lower: Floats, first: int, keys: tuple, model: tuple, columns: Ints
) -> int:
    """Give free columns to the keys that have none. Returns at least 1 if there are too few."""
    (code, numbers, ends, others, time_ns), (variance, walk, lifetime_s), lacking = keys, model, 0
    for k in range(len(numbers)):
        if columns[k] < 0 <= numbers[k]:
            column = _place(entries, first, code, numbers[k])
            if column < 0:
                column = _place(entries, first, FREE, FREE)
                if column < 0:
                    is_first = True
                    for earlier in range(k):
                        is_first &= numbers[earlier] != numbers[k]
                    lacking += is_first
                    continue
                entry, own = entries[column], models[column]
                entry[KIND], entry[NUMBER], entry[END], entry[OTHER] = code, numbers[k], ends[k], others[k]
                entry[USED_NS], lower[column, column] = time_ns, variance[k]
                own[PRIOR], own[WALK], own[LIFETIME_S] = variance[k], walk, lifetime_s
            columns[k] = column
    return lacking


@kernel
def _expired(entries: Ints, models: Floats, first: int, code: int, time_ns: int) -> Ints:
    columns, count = np.empty(len(entries) - first, np.int64), 0
    for column in range(first, len(entries)):
        silent_s = (time_ns - entries[column, USED_NS]) / gst.SECOND
        if entries[column, KIND] == code and silent_s > 0 and silent_s >= models[column, LIFETIME_S]:
            columns[count] = column
            count += 1
    return columns[:count]


@kernel
def _retire(entries: Ints, models: Floats, state: Floats, lower: Floats, columns: Ints) -> None:
    for column in columns:
        entries[column], models[column], state[column] = FREE, 0.0, 0.0
        lower[column, :column], lower[column:, column] = 0.0, 0.0


@kernel
def _fade(state: Floats, lower: Floats, columns: Ints, kept: float) -> None:
    for column in columns:
        state[column] *= kept
        for j in range(column + 1):
            lower[column, j] *= kept
        for i in range(column, len(lower)):
            lower[i, column] *= kept


@kernel
def _add_copy(state: Floats, lower: Floats, to: int, origin: int, factor: float) -> None:
    algebra.shear(lower, to, origin, factor)
    state[to] += factor * state[origin]


@kernel
def _merge(
    state: Floats, lower: Floats, models: Floats, columns: Ints, others: Ints, kept: float, taken: float
) -> None:
    _fade(state, lower, columns, kept)
    for k in range(len(columns)):
        column, other = columns[k], others[k]
        _add_copy(state, lower, column, other, taken)
        models[column, PRIOR] = kept**2 * models[column, PRIOR] + taken**2 * models[other, PRIOR]
        models[other, PRIOR] = 0.0
    _fade(state, lower, others, 0.0)


@kernel
def _walk(entries: Ints, models: Floats, state: Floats, lower: Floats, first: int, step_s: float) -> None:
    for column in range(first, len(state)):
        rate = entries[column, RATE]
        if rate >= 0:
            _add_copy(state, lower, column, rate, step_s)
    for column in range(first, len(state)):
        lower[column, column] += models[column, WALK] * step_s
        models[column, PRIOR] += models[column, WALK] * step_s
        rate = entries[column, RATE]
        if rate >= 0:
            lower[column, column] += models[rate, WALK] * step_s**3 / 3
            lower[max(column, rate), min(column, rate)] += models[rate, WALK] * step_s**2 / 2
