"""Whether the links can hold the constellation's shape. It explains a wide SISA, and decides nothing."""

import numpy as np

from navcore.constants import Flags


def weakness(linked: Flags) -> str:
    """`linked[a, b]` says that one satellite has lately ranged to another."""
    linked, ranging = linked | linked.T, (linked | linked.T).any(axis=1)
    reach = (linked | np.eye(len(linked), dtype=bool))[np.ix_(ranging, ranging)].astype(float)
    for _ in range(len(linked).bit_length()):
        reach = np.minimum(reach @ reach, 1.0)
    if (parts := len(np.unique(reach, axis=0))) > 1:
        return f"the links cannot hold the constellation's shape, as they leave it in {parts} parts"
    if ranging.sum() > 3 and linked.sum(axis=1).max() <= 2:
        return "the links cannot hold the constellation's shape, as no satellite has more than two partners"
    return ""
