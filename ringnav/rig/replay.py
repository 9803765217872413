"""`ringnav replay`: a log or range files through the real processes, and a verdict on what comes out."""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

from navcore import __version__, gst
from navcore.errors import RingnavError
from navcore.measurement.header import RunHeader
from navcore.orbits.tabulated import TabulatedOrbits
from navcore.wire.payloads import Run, run_body
from navcore.wire.runlog import LogReader, is_log
from ringnav.live.launcher import Outcome, Programme, Setup, launch
from ringnav.offline.range_source import logged_source
from ringnav.report.closing import complete
from ringnav.results import run_folder
from ringnav.rig.agreement import Agreement
from ringnav.rig.comparison import Comparison, paired, platforms_in, release_of
from ringnav.rig.devices import check_truth, judge_devices, truth_beside
from ringnav.rig.evidence import Model, logged_messages
from ringnav.rig.junit import JUNIT, write_junit
from ringnav.rig.terms import Terms
from ringnav.scenario.briefing import Briefing
from ringnav.scoring.figures import Sums
from ringnav.scoring.long_spans import pieces
from ringnav.scoring.message_rows import ROW, to_rows
from ringnav.scoring.received_errors import antennas_of, sent_ns
from ringnav.scoring.spool import Spool
from sim_feed.plan.timeline import resolve
from sim_feed.publishing.recorded import Recorded, read_log


@dataclass(frozen=True, slots=True)
class Request:
    paths: Sequence[Path]
    initial: Path | None = None
    stations: Sequence[Path] = ()
    truth: Sequence[Path] = ()
    briefing: Briefing = field(default_factory=Briefing)
    from_ns: int = 0  # after the first epoch
    to_ns: int | None = None
    terms: Terms = field(default_factory=Terms)


def replay(request: Request, setup: Setup) -> tuple[Outcome, dict[str, Any]]:
    """Returns how the replay ended, and its summary, whose `replay` entry holds the verdict."""
    recording = _log_among(request)
    programme = _programme(request, recording)
    outcome = launch(programme, setup)
    played = outcome.recording()
    verdict = verdict_on(
        request, recording, outcome.folder / run_folder.LOG, played.epochs_done, programme.truth
    )
    summary = played.summary("replay", programme.truth, outcome.restarts, replay=verdict)
    if recording and programme.truth and summary.get("scored_from"):
        span_ns = gst.instant(summary["scored_from"]), gst.instant(summary["scored_to"])
        verdict["recorded_sisre_orb_m"] = _sisre_orb_m(recording, programme.truth, span_ns)
    write_junit(outcome.folder / JUNIT, verdict)
    complete(outcome.folder, summary, played.tally)
    return outcome, summary


def _log_among(request: Request) -> Path | None:
    """None for range files. Nothing is read from a pipe, which gives its content only once."""
    for given in request.paths:
        path = given / run_folder.LOG if given.is_dir() else given
        piped = path.exists() and not path.is_file()
        if piped or not (is_log(path) or path.suffix.lower() == ".mcap"):
            if request.initial is None:
                what = "is a pipe, from which a run's log cannot be played" if piped else "is not a run's log"
                raise RingnavError(f"{path} {what}, and a range file needs --initial")
        elif len(request.paths) > 1:
            raise RingnavError(f"{path} is a run's log, which is played alone: leave out the other files")
        elif request.initial or request.stations:
            raise RingnavError(
                f"{path} holds its own first guess and stations: leave out --initial and --stations"
            )
        else:
            return path.resolve() if path.is_relative_to("/dev") else path
    return None


def _programme(request: Request, recording: Path | None) -> Programme:
    about, switches = {}, list[tuple[int, list[str]]]()
    if recording:
        (source, switches), reader = read_log(recording), LogReader(recording)
        about = dict(reader.select(["about"])).get("about", {})
        if reader.cut:
            text = "%s is cut short or damaged: its first %d epochs are whole, and are played"
            logging.getLogger(__name__).warning(text, recording, source.header.epoch_count)
        source.header = request.briefing.apply(source.header)
    else:
        assert request.initial
        files = list(request.paths), request.initial, list(request.stations) or None
        logged = logged_source(*files, request.briefing)
        source, about = Recorded(logged.header, logged.epochs()), run_folder.storable(logged.about)
    lead_in, count = _span(request, source.header, recording or request.paths[0])
    header = source.header = replace(source.header, epoch_count=count)
    external = resolve(request.terms.external, header.satellites, "satellite")
    truth = truth_beside(recording, header, request.truth)
    check_truth(request.terms, truth, external)
    return Programme(
        source,
        about | {"ringnav": __version__},
        truth,
        inputs=[
            *request.paths,
            *filter(None, (recording, request.initial)),
            *request.stations,
            *request.truth,
        ],
        switches=switches,
        lead_in=lead_in,
        external=external,
        wait_s=request.terms.wait_s if external else None,
    )


def _span(request: Request, header: RunHeader, path: Path) -> tuple[int, int]:
    """The first epoch of the span, and the one after its last."""
    first, count = -(-request.from_ns // header.interval_ns), header.epoch_count
    if request.to_ns is not None:
        count = min(count, -(-request.to_ns // header.interval_ns))
    if first >= count:
        length = gst.format_duration(header.epoch_count * header.interval_ns)
        raise RingnavError(f"--from and --to leave no epoch of {path}, which is {length} long")
    return first, count


def _sent(
    log: Path, satellites: Collection[str], span_ns: tuple[int, int], statuses: bool
) -> Iterator[Model]:
    models = logged_messages(log, satellites, statuses)
    return (model for model in models if span_ns[0] <= sent_ns(model.ephemeris) <= span_ns[1])


def _sisre_orb_m(log: Path, truth: TabulatedOrbits, span_ns: tuple[int, int]) -> float | None:
    header = LogReader(log).run().header
    messages = (model.ephemeris for model in _sent(log, header.satellites, (0, span_ns[1]), False))
    spool, sums = Spool(ROW), Sums(header.satellites)
    while batch := list(islice(messages, 10_000)):
        spool.add(to_rows(batch, spool.count))
    for reference, rows in pieces(spool, truth, header.satellites, span_ns, antennas_of(header)):
        sums.add(reference.received(rows))
    return sums.figures().sisre_orb_m


def _given(header: RunHeader) -> dict[str, Any]:
    """All that the messages depend on, apart from the ranges."""
    return run_body(Run("", replace(header, epoch_count=1)))


def verdict_on(
    request: Request, recording: Path | None, log: Path, epochs: int, truth: TabulatedOrbits | None
) -> dict[str, Any]:
    """The summary's entry for the first `epochs` of the replay in `log`."""
    run, then = LogReader(log).run(), LogReader(recording).run() if recording else None
    header, span_ns = run.header, (run.time_ns(run.lead_in), run.time_ns(epochs - 1))
    ours = set(header.satellites).difference(run.external, then.external if then else ())
    same_settings = then is not None and _given(then.header) == _given(header)
    release, tolerance_m = recording and release_of(recording), request.terms.tolerance_m or 0
    other_release = release not in (None, __version__)
    comparison = Comparison(header.settings)
    agreement = Agreement(header, tolerance_m) if same_settings and other_release else None
    sides = (_sent(path, ours, span_ns, bool(agreement)) if path else () for path in (recording, log))
    for recorded, replayed in paired(*sides):
        old, new = recorded.ephemeris, replayed and replayed.ephemeris
        comparison.add(old, new)
        if agreement:
            agreement.add(recorded, replayed, comparison.apart(old, new) if new and old.healthy else None)
    other_platform = recording is not None and platforms_in(recording) != platforms_in(log)
    counts, first = comparison.counts, comparison.first_difference
    identical = counts["identical"] == counts["recorded"] > 0

    repeated: bool | None = None
    if agreement:
        fault = agreement.finish()
        repeated, first = identical or (not fault and (bool(agreement.compared) or None)), fault or first
    elif same_settings and counts["recorded"]:
        near = other_platform and comparison.within(tolerance_m)
        repeated = identical or (near and (bool(comparison.pairs) or None))
    # Messages of another point of the satellite, or with no clock, are no model for a device's.
    alike = (
        then
        and then.header.antenna_m == header.antenna_m
        and then.header.settings.clocks == header.settings.clocks
    )
    rig = judge_devices(log, request.terms, truth, recording if alike else None)
    verdicts = [repeated if same_settings else bool(comparison.pairs) or None, rig["passed"]]
    return {
        "source": run_folder.storable(" ".join(map(str, request.paths))),
        "from": gst.isoformat(span_ns[0]),
        "recorded_settings": asdict(then.header.settings) if then else None,
        "recorded_sisre_orb_m": None,
        "same_settings": same_settings,
        "other_platform": other_platform,
        "recorded_release": release,
        "within_sisa": agreement and agreement.entries(),
        "identical": identical,
        "repeated": repeated,
        "estimators": comparison.entries()
        | {
            "first_difference": first
            and {"time": gst.isoformat(first[0]), "satellite": first[1], "text": first[2]}
        },
        **rig,
        "passed": False if False in verdicts else any(verdicts) or None,
    }
