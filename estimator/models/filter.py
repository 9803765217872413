"""A table of parameters with the terms that own them. It knows no fault policy."""

from typing import NamedTuple

from estimator.filtering.parameters import Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.filtering.screening import Screened
from estimator.filtering.stateful import Stateful
from estimator.models.links import Links
from estimator.models.stations import Stations
from estimator.models.term import Ranges, Terms
from navcore.constants import Floats, Ints
from navcore.numerics.jit import kernel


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

    def add_terms(self, rows: Rows, ranges: Ranges) -> int:
        """Complete the rows. Returns the place of their first term that is `lasting`."""
        first = first_lasting = rows.terms
        for term in self.terms:
            term.add_to(rows, ranges, self.table)
            first_lasting = first_lasting if term.lasting else rows.terms
        _subtract(self.table.state, rows.tail_columns, rows.tail_partials, first, rows.count, rows.innovation)
        return first_lasting

    def absorb(self, tested: Tested) -> None:
        self.table.update(tested.rows, tested.screened)
        for term in self.terms:
            term.learn(tested.rows, tested.ranges, tested.screened, self.table)

    def inflate(self, kind: Kind, end: int, sigma_m: float, walk: float = 0.0) -> None:
        for term in self.terms:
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
