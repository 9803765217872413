"""Orbits that go on by the force model alone, from a fit to where they have been.

That is what satellites could do with no ranges at all, and so the fair baseline for an outage.
"""

import numpy as np

from navcore import gst
from navcore.constants import Floats
from navcore.earth.frames import Sky, to_celestial, view_at
from navcore.orbits.forces import EMPIRICAL, EMPIRICAL_SIGMA, GALILEO, STATE_SIZE, fly
from navcore.orbits.orbit import LENGTH_M
from navcore.orbits.tabulated import TabulatedOrbits

STEP_NS = 5 * gst.MINUTE
_STEP_S, _DAY_S = STEP_NS / gst.SECOND, 86_400.0
_FINE = 10  # integration steps to a row: the filter's 30 s
_ROWS_AT_ONCE = 36  # within the reach of a `Sky`'s table
_MARGIN_ROWS = 6  # for interpolation

# The σ of a position. Errors are correlated in time, so it is larger than that of any one position.
_SIGMA_M = 0.2
_STATE_SIGMA = np.concatenate([[1e4] * 3, [10.0] * 3, EMPIRICAL_SIGMA])
_STATE_NUDGE = np.concatenate([[1.0] * 3, [1e-4] * 3, np.ones(len(GALILEO))])
# The σ of the EOP's errors: the pole in metres at `LENGTH_M`, then its and UT1's rates in metres a day.
_UNTABLED_SIGMA, _TABLED_SIGMA = np.array([50, 50, 0.25, 0.25, 1.6]), np.array([5, 5, 1e-3, 1e-3, 1e-3])
_ITERATIONS = 4


class Coast:
    """Ask for times in rising order: only the latest stretch is kept, and going back starts again."""

    _kept_m: Floats

    def __init__(
        self, sky: Sky, satellites: tuple[str, ...], first_ns: int, arc_m: Floats, start: Floats
    ) -> None:
        """`arc_m` is (times, satellites, 3): Earth-fixed centres of mass `STEP_NS` apart, or NaN.

        `start` is a guess of each Earth-fixed position and velocity at `first_ns`, good to some kilometres.
        """
        self.satellites, self._sky, self._first_ns = satellites, sky, first_ns
        self._start = np.zeros((len(satellites), STATE_SIZE))
        self._start[:, :EMPIRICAL], self._start[:, EMPIRICAL:] = (
            to_celestial(view_at(sky, first_ns), start),
            GALILEO,
        )
        self._turn = np.zeros(len(_TABLED_SIGMA))
        self._fit(arc_m)
        self._rewind()

    def orbits(self, first_ns: int, last_ns: int) -> TabulatedOrbits:
        """A table that covers these times, from the arc's start on. It costs memory by their span alone."""
        first = max((first_ns - self._first_ns) // STEP_NS - _MARGIN_ROWS, 0)
        end = max((last_ns - self._first_ns) // STEP_NS, first + _MARGIN_ROWS) + _MARGIN_ROWS + 1
        if first < self._flown - len(self._kept_m):
            self._rewind()
        pieces = [self._kept_m]
        while self._flown < end:
            pieces.append(self._fly(self._states, self._turn, self._flown, _ROWS_AT_ONCE, _FINE))
            self._flown += _ROWS_AT_ONCE
            if self._flown <= first:
                pieces = []
        self._kept_m = np.concatenate(pieces)[first - self._flown :]
        return TabulatedOrbits(
            self.satellites, self._first_ns + STEP_NS * np.arange(first, self._flown), self._kept_m
        )

    def _rewind(self) -> None:
        self._states, self._flown = self._start.copy(), 0
        self._kept_m = np.empty((0, len(self.satellites), 3))

    def _fly(self, states: Floats, turn: Floats, first: int, rows: int, steps: int) -> Floats:
        """Positions at so many rows from `first`, where `states` are. They are left at the row after."""
        pieces, rates = [], turn[2:] / (LENGTH_M * _DAY_S)
        for row in range(first, first + rows, _ROWS_AT_ONCE):
            count = min(first + rows - row, _ROWS_AT_ONCE)
            angles = np.append(turn[:2], 0.0) / LENGTH_M + rates * row * _STEP_S
            table, place_s = self._sky.at(self._first_ns + row * STEP_NS)
            flown_m = fly(states, table, place_s, tuple(angles), tuple(rates), _STEP_S / steps, count * steps)
            pieces.append(flown_m[:, :-1:steps].transpose(1, 0, 2))
        return np.concatenate(pieces)

    def _partials(self, rows: int) -> tuple[Floats, Floats]:
        """The positions' partials by each satellite's state and by the EOP errors. Coarse steps suffice."""

        def flown_m(nudge: Floats | float = 0.0, turn: Floats | float = 0.0) -> Floats:
            return self._fly(self._start + nudge, self._turn + turn, 0, rows, 1)

        plain_m = flown_m()
        own = np.stack([flown_m(nudge=nudge) - plain_m for nudge in np.diag(_STATE_NUDGE)], axis=-1)
        shared = np.stack([flown_m(turn=turn) - plain_m for turn in np.eye(len(self._turn))], axis=-1)
        return own / _STATE_NUDGE, shared

    def _fit(self, arc_m: Floats) -> None:
        """Gauss-Newton with priors, in units of their σ. The partials hardly change, and are made once."""
        count, known = len(self.satellites), np.isfinite(arc_m)
        turn_sigma = _TABLED_SIGMA if self._sky.earth else _UNTABLED_SIGMA
        own, shared = self._partials(len(arc_m))
        scaled = (
            np.concatenate([own * _STATE_SIGMA, shared * turn_sigma], axis=-1) * known[..., None] / _SIGMA_M
        )
        designs = scaled.transpose(1, 0, 2, 3).reshape(count, -1, scaled.shape[-1])
        size = count * STATE_SIZE + len(turn_sigma)
        columns = [
            np.r_[k * STATE_SIZE : (k + 1) * STATE_SIZE, count * STATE_SIZE : size] for k in range(count)
        ]
        normal, moved = np.eye(size), np.zeros(size)
        for design, own_columns in zip(designs, columns, strict=True):
            normal[np.ix_(own_columns, own_columns)] += design.T @ design
        scale = 1 / np.sqrt(np.diag(normal))
        for _ in range(_ITERATIONS):
            residuals = np.nan_to_num(arc_m - self._fly(self._start.copy(), self._turn, 0, len(arc_m), _FINE))
            pull = -moved
            for k, design in enumerate(designs):
                pull[columns[k]] += design.T @ residuals[:, k].ravel() / _SIGMA_M
            change = scale * np.linalg.solve(normal * np.outer(scale, scale), scale * pull)
            moved += change
            self._start += change[: count * STATE_SIZE].reshape(count, -1) * _STATE_SIGMA
            self._turn += change[count * STATE_SIZE :] * turn_sigma
