"""`ringnav replay`: a log or a range file through the real processes, and a verdict on what comes out."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from navcore import __version__, gst
from navcore.errors import RingnavError
from navcore.measurement.header import RunHeader
from navcore.orbits.tabulated import TabulatedOrbits
from navcore.wire.runlog import is_log
from ringnav.live.launcher import Outcome, Programme, Setup, launch
from ringnav.offline.inputs import load_inputs
from ringnav.report.closing import complete
from ringnav.results import run_folder
from ringnav.results.recording import Recording
from ringnav.rig.comparison import compare, messages_of, timing, within
from ringnav.scenario.choices import Choices, chosen_settings, equipped
from ringnav.scoring.navigation_score import truth_for
from ringnav.scoring.received_errors import receiver_errors, time_grid
from sim_feed.plan.timeline import resolve
from sim_feed.publishing.recorded import Recorded, read_log
from sim_feed.truth.store import load_truth


@dataclass(frozen=True, slots=True)
class Request:
    path: Path
    initial: Path | None = None
    stations: Path | None = None
    truth: Sequence[Path] = ()
    choices: Choices = field(default_factory=dict)
    from_ns: int = 0  # after the first epoch
    to_ns: int | None = None
    external: Sequence[str] = ()
    wait_s: float = 60.0
    deadline_s: float = 1.0
    tolerance_m: float = 0.05


def replay(request: Request, setup: Setup) -> tuple[Outcome, dict[str, Any]]:
    """Returns how the replay ended, and its summary, whose `replay` entry holds the verdict."""
    programme, recording = _programme(request)
    outcome = launch(programme, setup)
    played = outcome.recording()
    verdict = _verdict(request, recording, played)
    summary = played.summary("replay", programme.truth, outcome.restarts, replay=verdict)
    if recording and programme.truth and summary.get("scored_from"):
        times_ns = time_grid(gst.instant(summary["scored_from"]), gst.instant(summary["scored_to"]))
        errors = receiver_errors(
            recording.ephemerides, programme.truth, times_ns, played.run.header.satellites
        )
        verdict["recorded_sisre_orb_m"] = errors.figures().sisre_orb_m
    complete(outcome.folder, summary, played.tally)
    return outcome, summary


def _programme(request: Request) -> tuple[Programme, Recording | None]:
    path = request.path / run_folder.LOG if request.path.is_dir() else request.path
    recording, switches = None, list[tuple[int, list[str]]]()
    if is_log(path) or path.suffix.lower() == ".mcap":
        if request.initial or request.stations:
            raise RingnavError(
                f"{path} holds its own first guess and stations: leave out --initial and --stations"
            )
        (source, switches), recording = read_log(path), Recording.read(path)
        if recording.cut:
            text = "%s is cut short or damaged: its first %d epochs are whole, and are played"
            logging.getLogger(__name__).warning(text, path, source.header.epoch_count)
        settings = chosen_settings(request.choices, source.header.settings)
        source.header = replace(source.header, settings=settings)
    elif request.initial is None:
        raise RingnavError(f"{path} is not a run's log, and a range file needs --initial")
    else:
        source = Recorded(
            *load_inputs(path, request.initial, request.stations, chosen_settings(request.choices))
        )
    lead_in, count = _span(request, source.header, path)
    header = source.header = equipped(replace(source.header, epoch_count=count), request.choices)
    external = resolve(request.external, header.satellites, "satellite")
    programme = Programme(
        source,
        (recording.state.about if recording else {}) | {"ringnav": __version__},
        _truth(request, header, path.with_name(run_folder.TRUTH) if recording else None),
        inputs=[path, *filter(None, (request.initial, request.stations)), *request.truth],
        switches=switches,
        lead_in=lead_in,
        external=external,
        wait_s=request.wait_s if external else None,
    )
    return programme, recording


def _span(request: Request, header: RunHeader, path: Path) -> tuple[int, int]:
    """The first epoch of the span, and the one after its last."""
    first, count = -(-request.from_ns // header.interval_ns), header.epoch_count
    if request.to_ns is not None:
        count = min(count, -(-request.to_ns // header.interval_ns))
    if first >= count:
        length = gst.format_duration(header.epoch_count * header.interval_ns)
        raise RingnavError(f"--from and --to leave no epoch of {path}, which is {length} long")
    return first, count


def _truth(request: Request, header: RunHeader, stored: Path | None) -> TabulatedOrbits | None:
    if request.truth:
        return truth_for(header, request.truth)
    return load_truth(stored) if stored and stored.exists() else None


def _verdict(request: Request, recording: Recording | None, played: Recording) -> dict[str, Any]:
    run, header = played.run, played.run.header
    span_ns = run.time_ns(run.lead_in), run.time_ns(played.epochs_done - 1)
    interval_ns = header.settings.message_interval_s * gst.SECOND
    recorded = recording.ephemerides if recording else []

    def compared(satellites: Sequence[str]) -> dict[str, Any]:
        then, now = (messages_of(each, satellites, *span_ns) for each in (recorded, played.ephemerides))
        return compare(then, now, interval_ns)

    devices = {}
    for satellite in run.external:
        delivered = messages_of(played.ephemerides, [satellite], *span_ns)
        device = compared([satellite]) | timing(played, satellite, delivered, request.deadline_s)
        devices[satellite] = device | {
            "passed": within(device, request.tolerance_m) and not device["missed_deadlines"]
        }
    theirs = {*run.external, *(recording.run.external if recording else ())}
    ours = compared([satellite for satellite in header.satellites if satellite not in theirs])
    same_settings = recording is not None and recording.run.header.settings == header.settings
    other_platform = recording is not None and recording.platforms != played.platforms
    identical = ours["identical"] == ours["recorded"]
    repeated = identical or not same_settings or (other_platform and within(ours, request.tolerance_m))
    return {
        "source": run_folder.storable(str(request.path)),
        "from": gst.isoformat(span_ns[0]),
        "recorded_settings": asdict(recording.run.header.settings) if recording else None,
        "recorded_sisre_orb_m": None,
        "same_settings": same_settings,
        "other_platform": other_platform,
        "identical": identical and ours["recorded"] > 0,
        "estimators": ours,
        "deadline_s": request.deadline_s,
        "tolerance_m": request.tolerance_m,
        "devices": devices,
        "passed": repeated and all(device["passed"] for device in devices.values()),
    }
