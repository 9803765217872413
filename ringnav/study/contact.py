"""A study's `contact`: one station that comes back for a pass now and then while the ground is out."""

import re

from navcore import gst
from navcore.errors import RingnavError
from ringnav.scenario.model import Scenario
from sim_feed.plan.tables import Outage
from sim_feed.plan.timeline import resolve

_FORM = re.compile(r"(.+?)\s+every\s+([^:]+):(.+)", re.IGNORECASE)
_MOST_PASSES = 20_000


def with_contact(scenario: Scenario, text: str) -> Scenario:
    """`text` reads LENGTH every PERIOD:STATION. The first pass is one period into an outage of all."""
    if not (form := _FORM.fullmatch(text.strip())):
        raise RingnavError(f'contact {text!r}: write LENGTH every PERIOD:STATION, as "15m every 7d:NEMEA"')
    length_ns, period_ns = gst.parse_duration(form[1]), gst.parse_duration(form[2])
    if not 0 < length_ns < period_ns or scenario.duration_ns > _MOST_PASSES * period_ns:
        raise RingnavError(
            f"contact {text!r}: a pass is shorter than its period, and a run has at most {_MOST_PASSES:,}"
        )
    names = [site.station().name for site in scenario.stations]
    station = resolve([form[3]], names, "station")
    others = tuple(name for name in names if name not in station)

    outages: list[Outage] = []
    for outage in scenario.outages:
        if outage.stations or outage.terminals or outage.split:
            outages.append(outage)
            continue
        end_ns = outage.start_ns + (outage.length_ns or scenario.duration_ns - outage.start_ns)
        for pass_ns in range(outage.start_ns, min(end_ns, scenario.duration_ns), period_ns):
            first_ns = pass_ns + length_ns * (pass_ns > outage.start_ns)
            if (gap_ns := min(pass_ns + period_ns, end_ns) - first_ns) > 0:
                outages.append(
                    outage.model_copy(update={"start_ns": first_ns, "length_ns": gap_ns, "stations": station})
                )
        if others:  # last, as the one that spans it all
            outages.append(outage.model_copy(update={"stations": others}))
    if tuple(outages) == scenario.outages:
        raise RingnavError(f"contact {text!r}: the scenario has no outage of all stations to break")
    return scenario.model_copy(update={"outages": tuple(outages)})
