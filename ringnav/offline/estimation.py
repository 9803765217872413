"""`estimate` and `fit_arc`: an estimator over a whole log, in this process and with no sockets."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from estimator.methods.custom.interface import MethodClass
from estimator.methods.custom.loading import load
from estimator.methods.selection import warm_up
from navcore import gst
from navcore.formats.files.text import FilePath, as_paths
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import Settings
from navcore.message.status import Event, Output
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.arguments import checked, given, usual
from ringnav.offline.constellation import Constellation
from ringnav.offline.estimate_result import Estimate
from ringnav.offline.filter_history import filter_history
from ringnav.offline.inputs import Initial, load_log
from ringnav.offline.range_source import RangeSource, range_source
from ringnav.offline.ranging.geometry import by_first_guess
from ringnav.offline.ranging.sources import Ranges, Stations, paths_of
from ringnav.offline.record import OfflineRecord
from ringnav.offline.simulation import Simulation
from ringnav.report.closing import complete
from ringnav.results import run_folder
from ringnav.results.summary import OutageSpan, Tally, build_summary
from ringnav.scenario.choices import Keywords, from_python
from ringnav.scoring.navigation_score import Orbits, truth_for
from sim_feed.network.routing import planned_outages

if TYPE_CHECKING:
    from estimator.methods.batch import Arc


@checked
def estimate(
    ranges: Ranges | Simulation,
    initial: Initial | None = None,
    stations: Stations = None,
    *,
    scenario: FilePath | Mapping[str, Any] | Simulation | None = None,
    method: str | MethodClass = usual("ekf"),
    range_model: str = usual("light-time"),
    backend: str = usual("structured"),
    biases: str = usual("link"),
    window: str = usual("2h"),
    clocks: str = usual("synchronised"),
    antenna: FilePath | None = None,
    earth: FilePath | None = None,
    health_limit: float = usual(6.0),
    station_tides: bool = usual(False),
    troposphere: str = usual("none"),
    terminal_offset: str | Sequence[float] = usual((0.0, 0.0, 0.0)),
    unmonitored: str | None = usual("30m"),
    ignore_upload_health: bool = usual(False),
    contacts: FilePath | None = None,
    hop: str = usual("1s"),
    rate: float = usual(100_000.0),
    loss: float = usual(0.0),
    lifetime: str = usual("2d"),
    truth: Orbits | None = None,
    out: FilePath | None = None,
    force: bool = False,
) -> Estimate:
    """Turn ranges into navigation messages, as causally as a live run does.

    `ranges` is the result of `simulate`, which brings its first guess, stations, settings and truth. Or it
    is a CSV, TDM or CRD file, a list of those, or columns by name as in the CSV. `initial` is a navigation
    or SP3 file, or ephemerides. `stations` is a CSV or SINEX file, a list of those, or Earth-fixed metres
    by name. `scenario` gives the settings that no keyword does. `method` may be a class of the user's own,
    with `update(epoch)` and `predict(satellite, times_ns)`. `truth` is used only to score the messages
    afterwards. With `out`, that run folder is written.
    """
    choices = from_python(given(locals(), Keywords.__annotations__))
    source = range_source(ranges, initial, stations, scenario, choices)
    header, about = source.header, run_folder.storable(source.about)
    truth_files = [] if truth is None or isinstance(truth, TabulatedOrbits) else as_paths(truth)
    orbits = source.truth if truth is None else truth_for(header, truth_files or truth)
    inputs = {"ranges": ranges, "initial": initial, "stations": stations, "scenario_file": scenario}
    files = {
        f"{role}_{number}" if number > 1 else role: path
        for role, value in inputs.items()
        for number, path in enumerate(paths_of(value), 1)
    }
    warm_up(header.settings)
    constellation = Constellation(header, planned_outages(about), source.ranged)
    folder = None if out is None else run_folder.prepare(out, force, inputs=files.values())
    about["inputs"] = run_folder.storable(files)
    if folder and orbits is not None:
        from sim_feed.truth.store import save_truth  # it brings pydantic

        save_truth(folder / run_folder.TRUTH, orbits)

    tally, result = Tally(), Output()
    tally.ages = constellation.ages
    # BLAS adds in another order on several threads, and is slower on matrices as small as ours.
    with threadpool_limits(1), OfflineRecord(folder, header, about) if folder else nullcontext() as record:
        for epoch, output in _steps(constellation, source):
            result.messages += output.messages
            result.events += output.events
            if record:
                record.add(epoch, output)
        if record:
            record.finish(constellation.replica)
    estimator = constellation.estimator()

    for message in result.messages:
        tally.add_message(message)
    for event in result.events:
        tally.add_event(event)
    summary = build_summary(
        "estimate",
        replace(header, stations=tuple(s for s in header.stations if not s.laser or s.name in source.ranged)),
        tally,
        truth=orbits,
        satellites=[satellite for satellite in header.satellites if satellite in source.ranged],
        outages=[OutageSpan(o["label"], o["start_ns"], o["end_ns"]) for o in about.pop("outages", ())],
        biases=estimator.biases(),
        **about,
        truth_files=run_folder.storable(truth_files),
        choices=run_folder.storable(choices),
        ranges=source.count,
        cost=constellation.meter.entries(constellation.replica),
    )
    if folder:
        complete(folder, summary, tally)
    _tell_of_bad_values(result.events, header.settings.method)
    history = partial(filter_history, source, load(header.settings.method))
    found = result.messages, result.events, estimator.biases()
    return Estimate(*found, summary, folder, header, orbits, history, estimator.covariance())


def _tell_of_bad_values(events: Sequence[Event], method: str) -> None:
    """A NaN in a user's method raises nothing, and a caller may never look at the events."""
    if first := next((e for e in events if e.kind == "unhealthy" and e.text.startswith(f"{method}.")), None):
        text = "%s, first for %s at %s. Such messages are unhealthy"
        logging.getLogger(__name__).warning(text, first.text, first.subject, gst.isoformat(first.time_ns))


def _steps(constellation: Constellation, source: RangeSource) -> Iterator[tuple[Epoch, Output]]:
    """A first guess may hold satellites that take no part, so each speaks only from its first range on."""
    ends, silent = source.header.ends, set(() if source.planned else source.header.satellites)
    for epoch, output in map(constellation.step, source.epochs()):
        if silent:
            silent.difference_update(
                ends[end] for end in (*epoch.receiver.tolist(), *epoch.transmitter.tolist())
            )
            output = Output(
                [message for message in output.messages if message.ephemeris.satellite not in silent],
                [event for event in output.events if event.subject not in silent],
            )
        yield epoch, output


@checked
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
    from estimator.methods import batch

    header, log = load_log(ranges, initial, stations, Settings("batch", range_model=range_model))
    header = replace(header, initial=tuple(e for e in header.initial if e.satellite in log.names))
    with threadpool_limits(1):
        fit = partial(batch.fit_arc, model_sigma_m=model_sigma_m, unit_weights=unit_weights)
        if log.two_way is None:
            return fit(header, log.epochs(header))
        # A round trip's terms depend a little on the orbits, so the second fit takes them from the first.
        for _ in range(2):
            plain = replace(log, range_m=log.range_m - by_first_guess(log, header)[1])
            arc = fit(header, plain.epochs(header))
            header = replace(header, initial=arc.ephemerides)
        return arc
