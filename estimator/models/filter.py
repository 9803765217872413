"""A table of parameters with the terms that own them. It knows no fault policy."""

from collections.abc import Iterator
from typing import NamedTuple

from estimator.filtering.covariance import products
from estimator.filtering.parameters import Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.filtering.screening import Screened
from estimator.filtering.stateful import Stateful
from estimator.models.delay_changes import DelayChanges
from estimator.models.links import Links
from estimator.models.stations import Stations
from estimator.models.term import Ranges, Terms
from navcore.constants import Floats, Ints
from navcore.numerics.jit import kernel

_MOST_ROWS = 64  # at once, as testing each against the others costs the cube of their number


class Tested(NamedTuple):
    """An epoch's ranges, held against a filter that has not yet taken them in."""

    ranges: Ranges
    rows: Rows
    screened: Screened


class Filter(Stateful):
    table: Parameters
    terms: Terms

    @property
    def links(self) -> Links:
        return vars(self.terms)["links"]

    @property
    def stations(self) -> Stations:
        return vars(self.terms)["stations"]

    @property
    def delay_changes(self) -> DelayChanges:
        return vars(self.terms)["delay_changes"]

    @property
    def pull(self) -> float:
        """See `Motion.pull`."""
        return 0.0

    def review(self) -> None:
        """This can move the whole state, so it comes before any part of a range is modelled."""
        for term in self.terms.that("review"):
            term.review(self.table)

    def add_terms(self, rows: Rows, ranges: Ranges) -> int:
        """Complete the rows. Returns the place of their first term that is `lasting`."""
        first = first_lasting = rows.terms
        for term in self.terms.that("add_to"):
            term.add_to(rows, ranges, self.table)
            first_lasting = first_lasting if term.lasting else rows.terms
        _subtract(self.table.state, rows.tail_columns, rows.tail_partials, first, rows.count, rows.innovation)
        return first_lasting

    def tested(self, ranges: Ranges, rows: Rows) -> Iterator[Tested | None]:
        """The epoch, in parts if it is large. `absorb` each before asking for the next.

        None if the covariance has broken down.
        """
        parts, linearised = -(-rows.count // _MOST_ROWS), self.table.state
        linearised = linearised.copy() if parts > 1 else linearised
        for k in range(parts):
            some, own = ranges, rows
            if parts > 1:
                part = slice(k * rows.count // parts, (k + 1) * rows.count // parts)
                some, own = ranges.part(part), rows.part(part)
                moved = self.table.state[: len(linearised)] - linearised
                own.innovation -= products(moved[None], *own.sparse, own.count)[:, 0]
            screened = self.table.screen(own)
            yield screened and Tested(some, own, screened)

    def absorb(self, tested: Tested) -> None:
        self.table.update(tested.rows, tested.screened)
        for term in self.terms.that("learn"):
            term.learn(tested.rows, tested.ranges, tested.screened, self.table)

    def inflate(self, kind: Kind, end: int, sigma_m: float, walk: float = 0.0) -> None:
        for term in self.terms.that("inflate"):
            if kind in term.kinds:
                term.inflate(self.table, kind, end, sigma_m, walk)


@kernel
def _subtract(
    state: Floats, columns: Ints, partials: Floats, first: int, count: int, innovation: Floats
) -> None:
    for k in range(count):
        for term in range(first, columns.shape[1]):
            if columns[k, term] >= 0:
                innovation[k] -= partials[k, term] * state[columns[k, term]]
