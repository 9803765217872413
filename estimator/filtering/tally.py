"""The columns of the table in which each satellite's ranges are counted between two messages."""

USED, REJECTED, SQUARES, NORMALISED_SQUARES = range(4)
