"""What an estimator is told beside its first guess and stations: by a scenario, and by a user's choices.

Every route from ranges to messages takes its header through here, so that none can drop a setting.
"""

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from navcore import gst
from navcore.formats.files.text import FilePath
from navcore.measurement.header import Notice, RunHeader, Settings
from ringnav.scenario.choices import Choices, chosen_settings, equipped

if TYPE_CHECKING:
    from ringnav.scenario.model import Scenario

INTERVAL_NS = 30 * gst.SECOND


def read_scenario(source: FilePath | Mapping[str, Any] | None) -> "Scenario | None":
    if source is None:
        return None
    from ringnav.scenario.loading import load_scenario  # it brings pydantic

    return load_scenario(source)


def _notices(scenario: "Scenario", header: RunHeader) -> tuple[Notice, ...]:
    from sim_feed.plan.timeline import notices  # it brings pydantic

    start_ns = header.start_ns if scenario.start_ns is None else scenario.start_ns
    return notices(scenario.faults, header, start_ns + -start_ns % scenario.interval_ns)


class Briefing:
    """`choices` replace the scenario's values, as the options of `run` do."""

    def __init__(self, choices: Choices | None = None, scenario: "Scenario | None" = None) -> None:
        self._choices, self.scenario = choices or {}, scenario
        if scenario and choices:
            from ringnav.scenario.loading import with_choices

            self.scenario = with_choices(scenario, choices)
        if self.scenario:
            self._choices = {"antenna": self.scenario.estimator.antenna, "earth": self.scenario.earth}
        self.antenna = self._choices.get("antenna")
        self.interval_ns = self.scenario.interval_ns if self.scenario else INTERVAL_NS

    def settings(self, before: Settings | None = None) -> Settings:
        """Without a scenario, what is not chosen stays as it was `before`."""
        return self.scenario.settings() if self.scenario else chosen_settings(self._choices, before)

    def apply(self, header: RunHeader, ranged: Container[str] | None = None) -> RunHeader:
        """If it is known which satellites are `ranged`, only those need an antenna."""
        if self.scenario:
            network = self.scenario.network.chosen(self.scenario.seed)
            header = replace(header, antenna_m=(), earth=None, network=network)
            header = replace(header, notices=_notices(self.scenario, header) or header.notices)
        return equipped(replace(header, settings=self.settings(header.settings)), self._choices, ranged)

    def about(self, header: RunHeader) -> dict[str, Any]:
        """For the log and the summary of the scenario's own run. Its outages also cut a plan's contacts."""
        from ringnav.scenario.about import about_run

        assert self.scenario
        return about_run(self.scenario, header)

    def own_span(self, first_ns: int, last_ns: int) -> tuple[int, int] | None:
        """The first and last epoch of the scenario's own run, if ranges between these times are of that run.

        Ranges that stop early end it early, unless the scenario silences its links.
        """
        scenario, step_ns = self.scenario, self.interval_ns
        if scenario is None or (start_ns := scenario.known_start_ns) is None:
            return None
        end_ns = start_ns + (scenario.duration_ns - 1) // step_ns * step_ns
        last_ns += -last_ns % step_ns
        if first_ns <= start_ns - step_ns or last_ns > end_ns:
            return None
        silences = [(outage.start_ns, outage.length_ns) for outage in scenario.outages if outage.terminals]
        silences += [
            (fault.start_ns, fault.length_ns) for fault in scenario.faults if fault.kind == "silence"
        ]
        silent = any(
            start_ns + from_ns <= last_ns + step_ns
            and (length_ns is None or start_ns + from_ns + length_ns > end_ns)
            for from_ns, length_ns in silences
        )
        return start_ns, end_ns if silent else last_ns
