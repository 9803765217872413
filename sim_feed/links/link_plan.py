"""A run's links: the plan between satellites that its scenario chose, and the stations' links."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from navcore import gst
from navcore.constants import Flags, Floats
from navcore.errors import RingnavError
from navcore.formats.tracking.contact_plans import read_contacts
from navcore.measurement.header import RunHeader
from sim_feed.links.fixed import fixed_contacts
from sim_feed.links.planned import LinkFunction, Planned, asked_contacts
from sim_feed.links.schedule import NO_COLUMN, Schedule
from sim_feed.links.scheduler import GroundScheduler, RingScheduler
from sim_feed.links.sight import CLEAR, EARTH, REGARD, Sight
from sim_feed.links.tdma import Tdma
from sim_feed.plan.sections import suggest
from sim_feed.plan.tables import PLANS, Links
from sim_feed.plan.timeline import Incident
from sim_feed.truth.track import CHUNK_EPOCHS, Track

_MOST_NAMED = 8
_FOR_PLANS = {"ring_hold": ("ring",), "slot": ("tdma", "function"), "terminals": ("fixed",)}
_CAUSES = {EARTH: "The Earth blocks", REGARD: "The field of regard forbids"}


class LinkPlan:
    def __init__(
        self,
        links: Links,
        track: Track,
        header: RunHeader,
        outages: Sequence[Incident],
        seed: int,
        function: LinkFunction | None = None,
    ) -> None:
        """A `function` takes the place of the scenario's plan."""
        self._links, self._track, self._header = links, track, header
        self._sight = sight = Sight.of(links)
        self._last_ns = header.start_ns + (header.epoch_count - 1) * header.interval_ns
        self._ground = GroundScheduler(track, header, links, seed)
        splits = [outage for outage in outages if outage.kind in ("split", "isolated")]
        slot_ns = links.slot_ns or header.interval_ns
        self._kind = "function" if function else links.plan
        self._between: RingScheduler | Tdma | Planned
        if function:
            self._between = Planned(asked_contacts(function, track, header, slot_ns, sight), header)
        elif links.plan == "ring":
            self._between = RingScheduler(track, header, links, splits, seed)
        elif links.plan == "tdma":
            self._between = Tdma(track, header, slot_ns, sight, splits, seed)
        elif links.plan == "fixed":
            self._between = Planned(fixed_contacts(header, links.terminals, sight), header)
        elif Path(links.plan).exists() and not Path(links.plan).is_dir():
            self._between = Planned(read_contacts(links.plan, header.satellites, header.start_ns), header)
        else:
            hint = suggest(Path(links.plan).name, PLANS)
            raise RingnavError(f"links.plan: {links.plan} is no file, nor the name of a plan; {hint}")

    def schedule(self, first_ns: int, last_ns: int) -> Schedule:
        """The ranges from one time to another, with those between satellites first."""
        span_ns = max(first_ns, self._header.start_ns), min(last_ns, self._last_ns)
        between = self._between.schedule(*span_ns)
        if hold_ns := self._links.bias_hold_ns:
            between.opened_ns = between.time_ns - (between.time_ns - self._header.start_ns) % hold_ns
            between.column[:] = NO_COLUMN
        return Schedule.joined([between, self._ground.schedule(*span_ns)])

    def spans_ns(self) -> Iterator[tuple[int, int]]:
        """The whole run, as the first and the last instant of one piece after another."""
        step_ns = CHUNK_EPOCHS * self._header.interval_ns
        for first_ns in range(self._header.start_ns, self._last_ns + 1, step_ns):
            yield first_ns, min(first_ns + step_ns - 1, self._last_ns)

    def possible(self, schedule: Schedule, ends_m: Floats) -> Flags:
        """Whether each range can be made, given where its receiver and transmitter are: shape (n, 2, 3).

        A link is chosen ahead of time. The Earth, the mask or a gap in the truth may cut it afterwards.
        """
        station = np.maximum(schedule.receiver, schedule.transmitter) - len(self._header.initial)
        possible, between = np.empty(len(schedule), dtype=bool), station < 0
        possible[between] = self._sight.obstacles(ends_m[between, 0], ends_m[between, 1]) == CLEAR
        aloft = (schedule.receiver > schedule.transmitter)[~between].astype(int)
        possible[~between] = self._ground.visible(ends_m[~between, aloft], station[~between])
        return possible

    def notes(self) -> list[str]:
        """Which keys were rounded or have no effect, and which links cannot be flown."""
        notes, interval_ns = [], self._header.interval_ns
        for key, field in Links.table_fields().items():
            value = getattr(self._links, f"{key}_ns" if field.alias else key)
            if value == field.default:
                continue
            if key in _FOR_PLANS and self._kind not in _FOR_PLANS[key]:
                notes.append(f'links.{key} changes nothing here: it is for plan = "{_FOR_PLANS[key][0]}".')
            elif key in ("ring_hold", "ground_hold") and value % interval_ns:
                whole = gst.format_duration(value + -value % interval_ns)
                notes.append(f"links.{key} is rounded up to whole epochs: {whole}.")
        return notes + (self._planned_notes() if isinstance(self._between, Planned) else self._regard_notes())

    def _planned_notes(self) -> list[str]:
        names, total, linked = self._header.satellites, 0, set[int]()
        lost = {cause: Counter[tuple[int, int]]() for cause in _CAUSES}
        for span_ns in self.spans_ns():
            rows = self._between.schedule(*span_ns)
            moments_ns, moment = np.unique(rows.time_ns, return_inverse=True)
            pairs, positions_m = (
                np.sort([rows.receiver, rows.transmitter], axis=0),
                self._track.at(moments_ns),
            )
            causes = self._sight.obstacles(*positions_m[moment, pairs, :3])
            total += len(rows)
            linked.update(np.unique(pairs[:, causes == CLEAR]).tolist())
            for cause, counts in lost.items():
                counts.update(zip(*pairs[:, causes == cause].tolist(), strict=True))
        notes = [
            f"{_CAUSES[cause]} {counts.total():,} of the link plan's {total:,} ranges: "
            + _listed([f"{names[a]}–{names[b]} ({count:,})" for (a, b), count in counts.most_common()])
            for cause, counts in lost.items()
            if counts
        ]
        if alone := [name for k, name in enumerate(names) if k not in linked]:
            notes.append(f"The link plan gives no inter-satellite range during the run to {_listed(alone)}")
        return notes

    def _regard_notes(self) -> list[str]:
        """The ring and TDMA choose among the links that are allowed, so they lose only choices."""
        names, (one, other) = self._header.satellites, np.triu_indices(len(self._header.initial), 1)
        if self._links.field_of_regard_deg == (0, 180):
            return []
        positions_m = self._track.at(np.array([self._header.start_ns]))[0, :, :3]
        causes = self._sight.obstacles(positions_m[one], positions_m[other])
        notes = [
            f"{text} {len(rows):,} of the {len(causes):,} pairs at the start, and the plan avoids them: "
            + _listed([f"{names[one[row]]}–{names[other[row]]}" for row in rows])
            for cause, text in _CAUSES.items()
            if (rows := np.flatnonzero(causes == cause).tolist())
        ]
        linked = {*one[causes == CLEAR].tolist(), *other[causes == CLEAR].tolist()}
        if alone := [name for k, name in enumerate(names) if k not in linked]:
            notes.append(f"At the start, no partner is in sight of {_listed(alone)}")
        return notes


def _listed(names: list[str]) -> str:
    more = f", and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return f"{', '.join(names[:_MOST_NAMED])}{more}."
