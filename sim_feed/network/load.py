"""A warning that the contacts cannot carry the ranges, since the run is then slow as well as poor."""

import logging
import math

import numpy as np

from navcore import gst
from navcore.measurement.contacts import Contacts

_BUSY = 0.8  # of the contacts' capacity. They are less busy if it is a partition that holds the ranges back
_WINDOWS = 2  # in a row


class Load:
    def __init__(self, window_epochs: int) -> None:
        self._window_epochs, self._epochs, self._overloaded = window_epochs, 0, 0
        self._sums = np.zeros(4)

    def add(self, contacts: Contacts, needed_bits: float, sent_bits: int) -> None:
        """`needed_bits` would bring the epoch's batches to every satellite."""
        lengths_s = (contacts.end_ns - contacts.start_ns) / gst.SECOND
        self._sums += np.array([needed_bits, sent_bits, lengths_s @ contacts.rate_bps, lengths_s.sum()])
        self._epochs += 1
        if self._epochs % self._window_epochs or self._overloaded >= _WINDOWS:
            return
        (needed, sent, capacity, open_s), self._sums = self._sums.tolist(), np.zeros(4)
        self._overloaded = self._overloaded + 1 if needed > capacity > 0 and sent > _BUSY * capacity else 0
        if self._overloaded == _WINDOWS:
            logging.getLogger(__name__).warning(
                "the contacts carry %.0f bit/s, and these ranges need at least %d bit/s. So the data grow"
                " ever older and the run ever slower: a short --lifetime, such as 20m, bounds both",
                *(capacity / open_s, math.ceil(needed / open_s)),
            )
