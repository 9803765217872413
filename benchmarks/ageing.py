"""The error of a message that a receiver goes on using, because no newer one comes. On real orbits."""

import numpy as np

from benchmarks import inputs
from benchmarks.verdicts import show
from navcore import gst
from navcore.formats.products.sp3 import read_sp3
from navcore.measurement.header import METHODS
from ringnav.scenario.loading import load_scenario
from ringnav.scoring.received_errors import ageing_errors
from ringnav.study.trial import run_trial

_SENT = ("4h", "5h", "6h")
_AGES = ("15m", "1h", "2h", "4h")  # at the first, the caster takes the message out of service


def old_messages() -> None:
    """The healthy messages of three moments of each run, on every other day of the real orbits."""
    ages_ns = np.array([gst.parse_duration(age) for age in _AGES])
    for method in METHODS:
        errors = []
        for seed, day in enumerate(days := inputs.real_orbits()[::2]):
            trial = run_trial(load_scenario(orbits=[day], hours=6.1, method=method, seed=seed))
            truth = read_sp3([day])
            for sent_ns in (trial.simulator.header.start_ns + gst.parse_duration(each) for each in _SENT):
                messages = [e for e in trial.ephemerides if e.transmit_ns == sent_ns and e.healthy]
                errors.append(ageing_errors(messages, truth, sent_ns + ages_ns))
        sisre_m = np.hstack([each.sisre_orb_m for each in errors])
        worst_m = np.hstack([each.worst_user_m for each in errors])
        for age, of_age_m, worst_of_age_m in zip(_AGES, sisre_m, worst_m, strict=True):
            what = f"{method}, {age} old: {len(of_age_m)} messages of {len(days)} runs, SiSRE_orb"
            show(what, float(np.sqrt(np.nanmean(of_age_m**2))), "m")
            show("  the worst user of the worst message", float(np.nanmax(worst_of_age_m)), "m")


PARTS = (old_messages,)
