"""The rules on alerts: unhealthy messages that withdraw a healthy one before the next is due."""

from collections.abc import Iterator, Mapping

import numpy as np

from navcore import gst
from navcore.constants import Flags, Floats
from navcore.message.ephemeris import Ephemeris
from ringnav.results.terminal_text import length_text
from ringnav.rig.deviations import deviation, moments, points_of
from ringnav.rig.evidence import Conduct, Evidence, Model
from ringnav.rig.rules import JUDGES, UNCERTAIN, Offence, against_truth
from ringnav.rig.signals import unwarned
from ringnav.rig.terms import RECORDING, TRUTH, Terms
from ringnav.scoring.integrity import EPOCHS_TO_ALERT


def withdrawals_ns(device: Conduct, evidence: Evidence) -> dict[int, int]:
    """For each message that an alert has withdrawn, the time of the first such alert."""
    return {t - t % evidence.interval_ns: t for t in sorted(device.alerts, reverse=True)}


def answerable(time_ns: int, warning_ns: int | None, evidence: Evidence) -> Flags:
    """The moments at which a message must be right. An error is excused if a warning follows in time."""
    times_ns = moments(time_ns, evidence.interval_ns)
    if warning_ns is None:
        return np.ones(len(times_ns), bool)
    return (times_ns == time_ns) | (times_ns < warning_ns - EPOCHS_TO_ALERT * evidence.run.header.interval_ns)


def unsound(
    device: Conduct, models: Mapping[int, Model], terms: Terms, evidence: Evidence
) -> Iterator[Offence]:
    """An alert must reach every receiver. Under the recording it must also have a cause."""
    for time_ns, alert in sorted(device.alerts.items()):
        if signals := unwarned(alert, evidence.run.header.settings.whole_messages):
            text = f"health {alert.health} warns no receiver of {' or '.join(signals)}"
            yield Offence("alert", time_ns, text, alert.health)
    for time_ns, alert_ns in sorted(withdrawals_ns(device, evidence).items()):
        model, following = models.get(time_ns), models.get(time_ns + evidence.interval_ns)
        steady = model and model.ephemeris.healthy and model.alert_ns is None
        if terms.judge == RECORDING and steady and (following is None or following.ephemeris.healthy):
            yield Offence("healthy", alert_ns, "an alert withdraws the message, and ours stays healthy")


def lacking(
    message: Ephemeris,
    alert_ns: int | None,
    models: Mapping[int, Model],
    true: Floats,
    offset_m: float,
    evidence: Evidence,
) -> Iterator[Offence]:
    """Where ours was withdrawn, a message may stay on the air only while it keeps within its SISA.

    The truth tells whether it does, or else our next estimate, which knows what the alert was about.
    """
    time_ns, interval_ns = message.transmit_ns or 0, evidence.interval_ns
    if (ours_ns := models[time_ns].alert_ns) is None or not message.sisa_m:
        return
    points, clocks = points_of(message, interval_ns), evidence.run.header.settings.whole_messages
    judge, error = TRUTH, against_truth(points, true, clocks, offset_m)
    if np.isnan(error.position_m) or (clocks and np.isnan(error.largest_clock_m)):
        if not (later := models.get(time_ns + interval_ns)):
            return
        judge, error = UNCERTAIN, deviation(points, points_of(later.ephemeris, interval_ns, time_ns), clocks)
        error = error.beyond(later.status) if later.status else error
    exposed = answerable(time_ns, alert_ns or time_ns + interval_ns, evidence)
    range_m = error.at(exposed & (moments(time_ns, interval_ns) >= ours_ns)).worst_user_m
    if range_m > 3 * message.sisa_m:
        own = f"its own came at {gst.isoformat(alert_ns)}" if alert_ns else "it sent none"
        text = f"we sent an alert, and {own}. The worst user's range is {length_text(range_m)} from"
        text += f" {JUDGES[judge]}; 3 SISA is {length_text(3 * message.sisa_m)}"
        yield Offence("alert", ours_ns, text, range_m, 3 * message.sisa_m)
