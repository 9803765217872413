"""The rows of a filter's design matrix H, with their innovations and noise."""

import numpy as np

from estimator.filtering.simd import BLOCK
from navcore.constants import Floats, Ints


class Rows:
    """A row has partials by the blocks of up to two satellites, and by any number of other parameters.

    Only the first `count` rows and the first `terms` of the other parameters are in use, and a block or a
    column of −1 stands for none.
    """

    def __init__(self, count: int, width: int = 8) -> None:
        self.count, self.terms = count, 0
        self.blocks = np.full((count, 2), -1, dtype=np.int64)
        self.partials = np.zeros((count, 2, BLOCK))
        self.tail_columns = np.full((count, width), -1, dtype=np.int64)
        self.tail_partials = np.ones((count, width))
        self.innovation = np.zeros(count)
        self.variance = np.zeros(count)

    def emptied(self, count: int) -> "Rows":
        """`count` rows with no term, in this space if it is large enough."""
        if count > len(self.blocks):
            return Rows(count, self.tail_columns.shape[1])
        self.count, self.terms = count, 0
        self.tail_columns.fill(-1)
        return self

    def reserve(self, terms: int) -> int:
        """Make room in every row for so many more parameters. Returns the place of the first."""
        first, self.terms = self.terms, self.terms + terms
        if (lacking := self.terms - self.tail_columns.shape[1]) > 0:
            self.tail_columns = np.pad(self.tail_columns, ((0, 0), (0, lacking)), constant_values=-1)
            self.tail_partials = np.pad(self.tail_partials, ((0, 0), (0, lacking)))
        return first

    def add(self, columns: Ints, partials: Floats | float = 1.0) -> None:
        """Give each row one more parameter."""
        place = self.reserve(1)
        self.tail_columns[: self.count, place] = columns
        self.tail_partials[: self.count, place] = partials

    def part(self, rows: slice, first_term: int | None = None) -> "Rows":
        """A copy of some rows. With `first_term`, it has only the other parameters from that place on."""
        part = Rows(0)
        for name in ("blocks", "partials", "tail_columns", "tail_partials", "innovation", "variance"):
            setattr(part, name, getattr(self, name)[: self.count][rows].copy())
        part.count, part.terms = len(part.blocks), self.terms
        if first_term is not None:
            part.blocks[:], part.tail_columns[:, :first_term] = -1, -1
        return part

    @property
    def sparse(self) -> tuple[Ints, Floats, Ints, Floats]:
        return self.blocks, self.partials, self.tail_columns, self.tail_partials
