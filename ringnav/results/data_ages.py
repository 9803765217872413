"""How old the data were that a network brought, and how much it carried: `network` in the summary."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from navcore import gst
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.measurement.network import LINKS, RANGE_BITS

_MOST_POINTS = 1000


class DataAges:
    """An age is that of the newest batch which one satellite has of another, when a message is due.

    A satellite counts from its first range on, as a first guess may hold some that take no part.
    """

    def __init__(self, header: RunHeader) -> None:
        self._header = header
        self._ranged = np.zeros(len(header.ends), bool)
        self._ages = Counter[int]()  # in epochs
        self._sent_bits = self._contact_s = 0.0
        self._most_parts, self._messages, self._stride = 1, 0, 1
        self.curve: list[
            tuple[int, float, float]
        ] = []  # the time, and the median and greatest age in seconds

    def add(self, epoch: Epoch) -> None:
        header, hearing = self._header, epoch.hearing
        if hearing is None:
            return
        self._ranged[epoch.receiver] = self._ranged[epoch.transmitter] = True
        self._sent_bits += hearing.sent_bits
        self._contact_s += hearing.contact_s
        ranged = self._ranged[: len(header.initial)]
        if epoch.time_ns % (header.settings.message_interval_s * gst.SECOND) or ranged.sum() < 2:
            return
        ages = epoch.sequence + 1 - hearing.heard[np.outer(ranged, ranged) & ~np.eye(len(ranged), dtype=bool)]
        self._ages.update(ages.tolist())
        self._most_parts = max(self._most_parts, len(set(hearing.part[ranged].tolist())))
        if self._messages % self._stride == 0:
            interval_s = header.interval_ns / gst.SECOND
            self.curve.append(
                (epoch.time_ns, float(np.median(ages)) * interval_s, int(ages.max()) * interval_s)
            )
        self._messages += 1
        if len(self.curve) > _MOST_POINTS:
            self.curve, self._stride = self.curve[::2], 2 * self._stride

    def entries(self) -> dict[str, Any]:
        """`rate_bps` is what a contact carried on average, in each direction, while it was open."""
        if not (network := self._header.network):
            return {}
        interval_s, ages = self._header.interval_ns / gst.SECOND, sorted(self._ages)
        up_to = np.cumsum([self._ages[age] for age in ages])
        return {
            "network": {
                "contacts": network.contacts,
                "hop_s": network.hop_ns / gst.SECOND,
                "link_rate_bps": network.rate_bps if network.contacts == LINKS else None,
                "loss": network.loss,
                "lifetime_s": network.lifetime_ns / gst.SECOND,
                "range_bits": RANGE_BITS,
                "age_median_s": ages[np.searchsorted(up_to, up_to[-1] / 2)] * interval_s if ages else None,
                "age_max_s": ages[-1] * interval_s if ages else None,
                "rate_bps": self._sent_bits / self._contact_s if self._contact_s else 0.0,
                "most_parts": self._most_parts,
            }
        }


def age_text(age_s: float | None) -> str:
    return "-" if age_s is None else gst.format_duration(round(age_s * gst.SECOND))


def carrier_text(network: Mapping[str, Any]) -> str:
    """From the summary's entry."""
    rate_bps = network["link_rate_bps"]
    over = f"the links at {rate_bps:,.0f} bit/s" if rate_bps else f"the plan {Path(network['contacts']).name}"
    lost = f", and {100 * network['loss']:g} % lost on a hop" if network["loss"] else ""
    return f"over {over}, with a hop of {network['hop_s']:g} s{lost}"
