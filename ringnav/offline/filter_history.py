"""An estimator's innovations and states over a run, as columns.

They are found by running the estimator again, which gives the same bits. So a caller who does not ask for
them pays nothing.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from estimator.methods.custom.interface import MethodClass
from estimator.methods.selection import make_estimator
from navcore import gst
from navcore.measurement.epoch import Epoch
from ringnav.offline.range_source import RangeSource
from ringnav.offline.simulation import Columns

_TWINS_WITHIN_S = 2.0
_MOST_ROWS_OF_TEXT = 500_000  # beyond these, names are objects, which take 8 bytes and not about 100
_FIGURES = {"innovation_m": np.nan, "sigma_m": np.nan, "used": False}  # of a range that was never tested


class FilterHistory(NamedTuple):
    innovations: Columns
    states: Columns


def filter_history(source: RangeSource, own_method: MethodClass | None) -> FilterHistory:
    """Over a data network it is that of the settled state, which has heard every range."""
    header = replace(source.header, network=None)
    interval_ns, ends = header.settings.message_interval_s * gst.SECOND, np.array(header.ends)
    innovations, states, numbers = [], [], dict[tuple[str, str], int]()
    with threadpool_limits(1):
        estimator = make_estimator(header, own_method=own_method)
        for epoch in source.epochs():
            estimator.update(epoch)
            innovations.append(_for_each_range(epoch, estimator.innovations()))
            if epoch.time_ns % interval_ns == 0:
                keys, values, sigmas = estimator.states()
                key = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
                states.append((np.full(len(keys), epoch.time_ns), key, values, sigmas))

    time_ns, receiver, transmitter, *figures = map(np.concatenate, zip(*innovations, strict=True))
    by_range = {
        "time": gst.to_datetime64(time_ns),
        "receiver": ends[receiver],
        "transmitter": ends[transmitter],
    }
    none = *np.zeros((2, 0), np.int64), *np.zeros((2, 0))
    time_ns, key, value, sigma = map(np.concatenate, zip(none, *states, strict=True))
    names = np.array(list(numbers), str if len(key) <= _MOST_ROWS_OF_TEXT else object).reshape(-1, 2)
    kind, owner = names[key, 0], names[key, 1]
    return FilterHistory(
        by_range | dict(zip(_FIGURES, figures, strict=True)),
        {"time": gst.to_datetime64(time_ns), "kind": kind, "owner": owner, "value": value, "sigma": sigma},
    )


def _for_each_range(epoch: Epoch, tested: dict[str, Any]) -> tuple[Any, ...]:
    """With clocks the orbits see half the sum of a link's two ways, and both ranges get its innovation."""
    own = epoch.received_ns, epoch.receiver, epoch.transmitter
    theirs = tested["received_ns"], tested["receiver"], tested["transmitter"]
    if all(np.array_equal(*pair) for pair in zip(own, theirs, strict=True)):
        return *own, *(tested[name].copy() for name in _FIGURES)
    same = (own[1][:, None] == theirs[1]) & (own[2][:, None] == theirs[2])
    opposite = (own[1][:, None] == theirs[2]) & (own[2][:, None] == theirs[1])
    apart_s = np.abs(own[0][:, None] - theirs[0]) / gst.SECOND
    costs = np.where((same | opposite) & (apart_s <= _TWINS_WITHIN_S), apart_s + 1e-6 * opposite, np.inf)
    rows = np.argmin(np.column_stack([costs, np.full(len(epoch), 2 * _TWINS_WITHIN_S)]), axis=1)
    return *own, *(np.append(tested[name], blank)[rows] for name, blank in _FIGURES.items())
