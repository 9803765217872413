"""The verdict on the devices of a run, from its log."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from navcore import gst
from navcore.errors import RingnavError
from navcore.measurement.header import RunHeader
from navcore.message.ephemeris import Ephemeris
from navcore.message.withdrawal import withdrawal
from navcore.orbits.tabulated import TabulatedOrbits
from navcore.wire.runlog import LogReader
from ringnav.results import run_folder
from ringnav.rig import alerts, rules
from ringnav.rig.comparison import Comparison
from ringnav.rig.deviations import moments, time_offsets_m, true_points
from ringnav.rig.evidence import Evidence, Model, Models, by_time_due, estimated_models, logged_messages
from ringnav.rig.junit import JUNIT, write_junit
from ringnav.rig.rules import Finding, Offence
from ringnav.rig.signals import unwarned
from ringnav.rig.terms import TRUTH, Terms
from ringnav.scoring.navigation_score import default_skip_ns
from ringnav.scoring.received_errors import antennas_of, receiver_errors, time_grid
from ringnav.scoring.sources import in_folder, load_truth, truth_for

_MOST_POINTS = 300


def check_truth(terms: Terms, truth: TabulatedOrbits | None, satellites: Iterable[str]) -> None:
    """Refuse `--judge truth` before anybody waits for its verdict."""
    if terms.judge == TRUTH and truth is None:
        raise RingnavError("--judge truth needs a truth: give --truth, or keep truth.npz beside the log")
    for satellite in satellites:
        if terms.judge == TRUTH and truth is not None and satellite not in truth.satellites:
            raise RingnavError(f"--judge truth needs the truth of {satellite}, and the truth has none")


def truth_beside(log: Path | None, header: RunHeader, files: Sequence[Path]) -> TabulatedOrbits | None:
    """That of `files`, or else the one that the log's run has left."""
    if files:
        return truth_for(header, files)
    return load_truth(stored) if log and (stored := log.with_name(run_folder.TRUTH)).exists() else None


def judge_run(terms: Terms, folder: Path, truth: TabulatedOrbits | None) -> dict[str, Any]:
    """The summary's entry for a run that had devices. The folder gets the same as JUnit XML."""
    verdict = judge_devices(folder / run_folder.LOG, terms, truth)
    write_junit(folder / JUNIT, verdict)
    return verdict


def judge_log(path: Path, terms: Terms, truth: Sequence[Path], junit: Path | None) -> dict[str, Any]:
    """Of a run that is over, whose folder stays as it is."""
    log = in_folder(path, run_folder.LOG) if path.is_dir() else path
    if not (run := LogReader(log).run()).external:
        raise RingnavError(f"the run in {log} left no satellite's place to a device: see --external")
    if junit and junit.suffix.lower() != ".xml":
        raise RingnavError(f"{junit}: the name of a JUnit file must end in .xml")
    verdict = judge_devices(log, terms, truth_beside(log, run.header, truth))
    if not verdict["complete"]:
        logging.getLogger(__name__).warning("the run in %s has not ended: only a part of it is judged", log)
    if junit:
        write_junit(junit, verdict)
    return verdict


def judge_devices(
    log: Path, terms: Terms, truth: TabulatedOrbits | None, recording: Path | None = None
) -> dict[str, Any]:
    """The summary's entry. Where `recording` has no message for a device, our estimator makes one."""
    evidence = Evidence.read(log)
    models = _models(log, evidence, recording)
    whole = evidence.devices and evidence.run.header.settings.whole_messages
    offsets_m = time_offsets_m(log, truth.clocks) if whole and truth and truth.clocks else {}
    devices = {
        satellite: _verdict(satellite, evidence, models[satellite], truth, offsets_m, terms)
        for satellite in evidence.devices
    }
    passed = all(device["passed"] for device in devices.values()) if devices else None
    return {**terms.entries(), "complete": evidence.complete, "devices": devices, "passed": passed}


def _models(log: Path, evidence: Evidence, recording: Path | None) -> Models:
    """One for each device and each message that is due."""
    satellites, due_ns = list(evidence.devices), evidence.due_ns
    recorded = logged_messages(recording, satellites) if recording and satellites else ()
    models = by_time_due(recorded, evidence.interval_ns)
    if lacking := [s for s in satellites if not models[s].keys() >= set(due_ns)]:
        for satellite, own in by_time_due(estimated_models(log, lacking), evidence.interval_ns).items():
            models[satellite] = own | models[satellite]
    return {satellite: {t: models[satellite][t] for t in due_ns} for satellite in satellites}


def _verdict(
    satellite: str,
    evidence: Evidence,
    models: Mapping[int, Model],
    truth: TabulatedOrbits | None,
    offsets_m: Mapping[int, float],
    terms: Terms,
) -> dict[str, Any]:
    device, header, due_ns = evidence.devices[satellite], evidence.run.header, evidence.due_ns
    messages = {time_ns: device.messages[time_ns] for time_ns in due_ns if time_ns in device.messages}
    clocks, comparison = header.settings.whole_messages, Comparison(header.settings)
    interval_ns, withdrawals_ns = evidence.interval_ns, alerts.withdrawals_ns(device, evidence)
    times_ns = moments(due_ns, interval_ns)
    true = np.full((*times_ns.shape, 4), np.nan)
    if truth is not None and due_ns:
        true = true_points(truth, header, satellite, times_ns)
    used = {time_ns for time_ns, message in messages.items() if unwarned(message, clocks)}
    findings, unalerted = [], list[Offence]()
    for (time_ns, model), points in zip(models.items(), true, strict=True):
        if model.recorded:
            comparison.add(model.ephemeris, messages.get(time_ns))
        if time_ns in used:
            message, offset_m = messages[time_ns], offsets_m.get(time_ns, 0)
            alert_ns, next_ns = withdrawals_ns.get(time_ns), time_ns + interval_ns
            warning_ns = alert_ns or (next_ns if next_ns in messages and next_ns not in used else None)
            answerable = alerts.answerable(time_ns, warning_ns, evidence)
            findings.append(rules.examine(message, model, points, offset_m, answerable, terms, evidence))
            unalerted += alerts.lacking(message, alert_ns, models, points, offset_m, evidence)

    latencies_s = rules.latencies_s(device, evidence)
    late = list(rules.lateness(latencies_s, terms.deadline_s))
    health = rules.counted_health(messages, withdrawals_ns, models, interval_ns)
    offences = [
        *rules.delivery(device, evidence),
        *late,
        *rules.usability(messages | device.alerts, interval_ns),
        *(offence for finding in findings for offence in rules.accuracy(finding, terms, clocks)),
        *rules.availability(messages, models, health, terms),
        *alerts.unsound(device, models, terms, evidence),
        *unalerted,
    ]
    if messages and not latencies_s:
        offences.append(
            Offence("deadline", None, "no report could be timed: the log lacks the epochs' times")
        )
    if not any(message.healthy for message in messages.values()):
        cause = "none of its messages is healthy" if messages else "no message came"
        cause = cause if due_ns else "no message is due in the span"
        offences.append(Offence("judged", None, f"nothing was judged: {cause}"))
    return comparison.entries() | {
        "passed": not offences,
        "failures": _failures(offences),
        "joined": device.joined,
        "due": len(due_ns),
        "missing": len(due_ns) - len(messages),
        "missed_deadlines": len(due_ns)
        - len(messages)
        + sum(offence.time_ns in messages for offence in late),
        "alerts": len(device.alerts),
        "latency_median_s": float(np.median(list(latencies_s.values()))) if latencies_s else None,
        "latency_max_s": max(latencies_s.values(), default=None),
        "healthy_share": sum(health.values()) / len(health) if health else None,
        "judged_by": dict(Counter(finding.judge for finding in findings)),
        "error_max_m": _largest(finding.deviation.position_m for finding in findings),
        "clock_max_m": _largest(finding.deviation.largest_clock_m for finding in findings),
        "uncertainty_max_m": _largest(f.allowed_m for f in findings if f.judge == rules.UNCERTAIN),
        "score": _scores(messages | device.alerts, models, truth, header) if truth and due_ns else None,
        "errors": _series(findings, due_ns, header),
    }


def _largest(values: Iterable[float]) -> float | None:
    return max(filter(math.isfinite, values), default=None)


def _failures(offences: Sequence[Offence]) -> list[dict[str, Any]]:
    """The first offence against each rule, the earliest first."""
    firsts: dict[str, Offence] = {}
    for offence in sorted(offences, key=lambda o: o.time_ns or (math.inf if o.rule == "judged" else 0)):
        firsts.setdefault(offence.rule, offence)
    counts = Counter(offence.rule for offence in offences)
    return [
        {"rule": o.rule, "time": o.time_ns and gst.isoformat(o.time_ns), "text": o.text}
        | {"value": o.value, "limit": o.limit, "count": counts[o.rule]}
        for o in firsts.values()
    ]


def _scores(
    messages: Mapping[int, Ephemeris], models: Mapping[int, Model], truth: TabulatedOrbits, header: RunHeader
) -> dict[str, Any]:
    """The device's figures and ours in its place, without the start that a summary leaves out."""
    ours, last_ns = [model.ephemeris for model in models.values()], max(models)
    ours += [replace(withdrawal(m.ephemeris), transmit_ns=m.alert_ns) for m in models.values() if m.alert_ns]
    first_ns = max(min(models), header.start_ns + default_skip_ns(last_ns - header.start_ns))
    times_ns, satellites = time_grid(first_ns, last_ns), [ours[0].satellite]
    scores: dict[str, Any] = {"from": gst.isoformat(first_ns), "to": gst.isoformat(last_ns)}
    for name, each in (("device", list(messages.values())), ("ours", ours)):
        errors = receiver_errors(each, truth, times_ns, satellites, antenna_m=antennas_of(header))
        scores[name] = errors.figures().entries(clocks=False)
        if header.settings.whole_messages:
            known_m = errors.raw_clock_m[np.isfinite(errors.raw_clock_m)]
            scores[name]["clock_from_gst_m"] = float(np.sqrt(np.mean(known_m**2))) if known_m.size else None
    return scores


def _series(findings: Sequence[Finding], due_ns: Sequence[int], header: RunHeader) -> dict[str, list[Any]]:
    """For the report: the largest of each figure in each of some stretches of the span."""
    step = -(-len(due_ns) // _MOST_POINTS) or 1
    found = {finding.time_ns: finding for finding in findings}
    stretches = [[found[t] for t in due_ns[k : k + step] if t in found] for k in range(0, len(due_ns), step)]
    figures = {
        "position_m": lambda f: f.deviation.position_m,
        "clock_m": lambda f: f.deviation.largest_clock_m,
        "worst_user_m": lambda f: f.deviation.worst_user_m,
        "three_sisa_m": lambda f: 3 * (f.message.sisa_m or math.nan),
        "ours_m": lambda f: f.ours_m,
    }
    series = {name: [_largest(map(figure, each)) for each in stretches] for name, figure in figures.items()}
    return {"since_start_s": [(t - header.start_ns) // gst.SECOND for t in due_ns[::step]]} | {
        name: [value and float(f"{value:.4g}") for value in values]
        for name, values in series.items()
        if any(value is not None for value in values)
    }
