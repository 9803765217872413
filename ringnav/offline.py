"""`estimate` and `fit_arc`: an estimator over a whole log, in this process and with no sockets."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from estimator.methods import make_estimator, warm_up
from threadpoolctl import threadpool_limits

from navcore import gst
from navcore.ephemeris import Ephemeris
from navcore.epoch import RunHeader, Settings
from navcore.errors import RingnavError
from navcore.formats.rinex import RinexWriter
from navcore.formats.text import FilePath
from navcore.message import Bias, Event, Message, Output
from navcore.rangelog import RangeLog
from navcore.tabulated import TabulatedOrbits
from ringnav import run_folder
from ringnav.inputs import Initial, Ranges, Stations, load_log, whole_epochs
from ringnav.scoring import Orbits, load_truth
from ringnav.summary import Tally, build_summary

if TYPE_CHECKING:
    from estimator.batch import Arc


@dataclass(frozen=True, repr=False)
class Estimate:
    """The result of `estimate`."""

    messages: list[Message]  # each with its `ephemeris` and `status`, in the order of transmission
    events: list[Event]
    biases: list[Bias]  # as they stood at the end
    summary: dict[str, Any]  # the content of summary.json
    folder: Path | None

    @property
    def ephemerides(self) -> list[Ephemeris]:
        return [message.ephemeris for message in self.messages]

    def __repr__(self) -> str:
        return f"<Estimate: {len(self.messages)} messages, {self.summary['start']} to {self.summary['end']}>"


def estimate(
    ranges: Ranges,
    initial: Initial,
    stations: Stations = None,
    *,
    method: str = "ekf",
    range_model: str = "light-time",
    backend: str = "structured",
    biases: str = "link",
    window: str = "2h",
    truth: Orbits | None = None,
    out: FilePath | None = None,
    force: bool = False,
    notify: Callable[[str], None] | None = None,
) -> Estimate:
    """Turn ranges into navigation messages, as causally as a live run does.

    `ranges` is a CSV or TDM file, or columns by name as in the CSV. `initial` is a navigation or SP3
    file, or ephemerides. `stations` is a CSV file, or Earth-fixed metres by name. `truth` is used only
    to score the messages afterwards. With `out`, that run folder is written. `notify` is told of a wait.
    """
    settings = Settings(
        method, backend, range_model, biases, window_s=gst.parse_duration(window) // gst.SECOND
    )
    header, log = load_log(ranges, initial, stations, settings)
    header = whole_epochs(header, log)
    orbits = None if truth is None else _truth_for(header, truth)
    files = {
        role: os.fspath(source)
        for role, source in (("ranges", ranges), ("initial", initial), ("stations", stations))
        if isinstance(source, str | os.PathLike)
    }
    folder = None if out is None else run_folder.prepare(out, force, inputs=files.values())
    warm_up(
        settings, partial(notify, "Compiling the estimator. Later runs start at once.") if notify else None
    )

    since_ns = _first_ranged_ns(log)
    silent, tally, result = set(header.satellites), Tally(), Output()
    with ExitStack() as stack:
        # BLAS adds in another order on several threads, and is slower on matrices as small as ours.
        stack.enter_context(threadpool_limits(1))
        rinex = folder and stack.enter_context(RinexWriter(folder / run_folder.EPHEMERIS))
        estimator = make_estimator(header)
        for epoch in log.epochs(header):
            output = estimator.step(epoch)
            # A first guess may hold satellites that take no part. Each speaks from its first range on.
            silent = {name for name in silent if since_ns.get(name, np.inf) > epoch.time_ns}
            messages = [message for message in output.messages if message.ephemeris.satellite not in silent]
            result.events += (event for event in output.events if event.subject not in silent)
            result.messages += messages
            if rinex and messages:
                rinex.write(*(message.ephemeris for message in messages))

    for message in result.messages:
        tally.add_message(message)
    for event in result.events:
        tally.add_event(event)
    summary = build_summary(
        "estimate",
        header,
        tally,
        truth=orbits,
        satellites=[satellite for satellite in header.satellites if satellite in since_ns],
        biases=estimator.biases(),
        inputs=files,
        ranges=len(log),
    )
    if folder:
        run_folder.complete(folder, summary)
    return Estimate(result.messages, result.events, estimator.biases(), summary, folder)


def _first_ranged_ns(log: RangeLog) -> dict[str, int]:
    first_ns = np.full(len(log.names), log.time_ns[-1])
    for end in (log.receiver, log.transmitter):
        np.minimum.at(first_ns, end, log.time_ns)
    return dict(zip(log.names, first_ns.tolist(), strict=True))


def _truth_for(header: RunHeader, truth: Orbits) -> TabulatedOrbits:
    orbits = load_truth(truth)
    end_ns = header.start_ns + (header.epoch_count - 1) * header.interval_ns
    if orbits.times_ns[0] > end_ns or orbits.times_ns[-1] < header.start_ns:
        raise RingnavError(
            f"the truth covers {gst.isoformat(orbits.times_ns[0])} to {gst.isoformat(orbits.times_ns[-1])},"
            f" but the ranges {gst.isoformat(header.start_ns)} to {gst.isoformat(end_ns)}"
        )
    return orbits


def fit_arc(
    ranges: Ranges,
    initial: Initial,
    stations: Stations = None,
    *,
    range_model: str = "light-time",
    model_sigma_m: float = 0.05,
    unit_weights: bool = False,
) -> "Arc":
    """The paper's Gauss-Newton fit of one ephemeris for each ranged satellite to all of `ranges`.

    The inputs are those of `estimate`. `model_sigma_m` is added in quadrature to each range's σ, for
    what 15 parameters miss of a real orbit. The result has `ephemerides`, which are not rounded to
    bits, `iterations`, `residual_rms_m`, and a `reason` that is empty if the fit is good.
    """
    from estimator import batch

    header, log = load_log(ranges, initial, stations, Settings("batch", range_model=range_model))
    header = replace(header, initial=tuple(e for e in header.initial if e.satellite in log.names))
    with threadpool_limits(1):
        return batch.fit_arc(
            header, log.epochs(header), model_sigma_m=model_sigma_m, unit_weights=unit_weights
        )
