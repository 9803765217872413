"""What the three methods share: an epoch goes in, and messages come out on a fixed grid of GST.

An estimator has no socket, clock or file. The same header and epochs give the same bits.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from estimator.broadcast.compose import TOE_LEAD_S, Composer
from estimator.broadcast.outlook import Outlook
from estimator.clocks.timekeeper import Timekeeper
from estimator.filtering.tally import NORMALISED_SQUARES, REJECTED, SQUARES, USED
from estimator.methods import snapshot
from estimator.methods.reduction import without_terms
from navcore import gst
from navcore.constants import Floats
from navcore.errors import RingnavError
from navcore.measurement.epoch import Epoch
from navcore.measurement.full_range import has_terms
from navcore.measurement.header import RunHeader
from navcore.measurement.range_model import make_points
from navcore.message.status import Bias, Event, Message, Output, Status
from navcore.orbits import orbit

NEVER = -1


def first_guess(header: RunHeader, toe_ns: int) -> tuple[Floats, Floats]:
    """Each satellite's elements for `toe_ns` by the last upload, and how far off they may be in metres."""
    elements = np.array([orbit.to_elements(each.parameters, each.toe_ns) for each in header.initial])
    ages_s = np.array([(toe_ns - each.toe_ns) / gst.SECOND for each in header.initial])
    for row, age_s in zip(elements, ages_s, strict=True):
        orbit.move_toe(row, age_s)
    # A broadcast orbit is some 20 m off after 4 h, and a kilometre after a day.
    hours = np.abs(ages_s) / 3600
    return elements, header.settings.initial_sigma_m + np.minimum(5 * hours**2, 100 * hours)


class Estimator(ABC):
    """Estimates the whole constellation, and publishes for the satellites that it speaks for."""

    def __init__(self, header: RunHeader, speaks_for: Sequence[str] | None = None) -> None:
        self.header = header
        self.next_sequence = 0
        self.time_ns = header.start_ns
        self._satellites, self._ends = header.satellites, header.ends
        for name in speaks_for or ():
            if name not in self._satellites:
                raise RingnavError(f"{name} is not in this run, which has {', '.join(self._satellites)}")
        self._own = [k for k, name in enumerate(self._satellites) if speaks_for is None or name in speaks_for]
        self._light_time = header.settings.range_model == "light-time"
        self._points = make_points(len(self._satellites), np.array([s.position_m for s in header.stations]))
        self._last_ground_ns = NEVER
        self._tally = np.zeros((len(self._satellites), 4))
        self._healthy = np.zeros(len(self._satellites), dtype=bool)
        self._events: list[Event] = []
        # Each name in a snapshot, and the attribute that it holds; a dot leads into a part. The names are in
        # users' checkpoints and never change, whatever becomes of the attributes.
        self._stored = {
            "next_sequence": "next_sequence",
            "time_ns": "time_ns",
            "_last_ground_ns": "_last_ground_ns",
            "_tally": "_tally",
            "_healthy": "_healthy",
        }
        self._clocks: Timekeeper | None = None
        if header.settings.whole_messages:
            self._clocks = Timekeeper(header, first_guess(header, header.start_ns)[1], self._report_clock)
            self._store_part("_clocks", Timekeeper.STORED)

    @abstractmethod
    def _predict(self, time_ns: int) -> None:
        """Move the orbits from `self.time_ns` to `time_ns`."""

    @abstractmethod
    def _locate(self, points: Floats) -> None:
        """Fill each satellite's row with where it is now, as `range_model.one_way` takes an end."""

    @abstractmethod
    def _absorb(self, epoch: Epoch) -> None:
        """Take in the ranges of the epoch that is now: one-way, and free of clocks."""

    @abstractmethod
    def _outlook(self) -> Outlook:
        """The orbits to broadcast now, and how far to trust them."""

    @abstractmethod
    def biases(self) -> list[Bias]:
        """The present estimates of the range biases."""

    @abstractmethod
    def perturb(self, satellite: str, metres: float) -> None:
        """Displace one satellite in this replica alone, to rehearse a replica that diverges."""

    def step(self, epoch: Epoch) -> Output:
        if epoch.time_ns < self.time_ns:
            raise RingnavError(
                f"epoch {epoch.sequence} at {gst.isoformat(epoch.time_ns)} comes after "
                f"one at {gst.isoformat(self.time_ns)}"
            )
        output = Output()
        self._events = output.events
        self._predict(epoch.time_ns)
        self.time_ns, self.next_sequence = epoch.time_ns, epoch.sequence + 1
        self._absorb(self._reduced(epoch))
        if epoch.time_ns % (self.header.settings.message_interval_s * gst.SECOND) == 0:
            output.messages = self._broadcast()
        return output

    def _reduced(self, epoch: Epoch) -> Epoch:
        """The epoch as every method takes it."""
        if has_terms(epoch, self.header.settings) and len(epoch):
            epoch = without_terms(epoch, self._ends_now(), self.header)
        return self._clocks.reduce(epoch, self._ends_now()) if self._clocks else epoch

    def _ends_now(self) -> Floats:
        self._locate(self._points)
        return self._points

    def snapshot(self) -> bytes:
        """The whole state. Any replica of the same run can `restore` it."""
        return snapshot.pack(self.header, self._state())

    def restore(self, packed: bytes) -> None:
        for name, value in snapshot.unpack(self.header, packed, self._state()).items():
            setattr(*self._owner(name), value)

    def digest(self) -> str:
        return snapshot.digest(self._state())

    def _store_part(self, part: str, names: Mapping[str, str]) -> None:
        """Add to the snapshot a part's own table of stored names and attributes."""
        self._stored |= {name: f"{part}.{attribute}" for name, attribute in names.items()}

    def _owner(self, name: str) -> tuple[Any, str]:
        part, _, attribute = self._stored[name].rpartition(".")
        return attrgetter(part)(self) if part else self, attribute

    def _state(self) -> dict[str, Any]:
        return dict(zip(self._stored, attrgetter(*self._stored.values())(self), strict=True))

    def _report(self, time_ns: int, kind: str, satellite: int | None, text: str) -> None:
        """Log an event. Of all the replicas, one reports it: the first satellite's if it concerns none."""
        if (satellite or 0) in self._own:
            subject = "" if satellite is None else self._satellites[satellite]
            self._events.append(Event(time_ns, kind, subject, text))

    def _report_rejection(
        self, time_ns: int, receiver: int, transmitter: int, off_m: float, z: float
    ) -> None:
        text = f"{self._ends[receiver]}<{self._ends[transmitter]} is off by {off_m:.3f} m, or {abs(z):.0f} σ"
        self._report(
            time_ns, "rejected", int(receiver if receiver < len(self._satellites) else transmitter), text
        )

    def _report_reopening(self, time_ns: int, satellite: int, miss_m: float) -> None:
        self._report(time_ns, "reopened", satellite, f"its ranges keep missing by {miss_m:.2f} m")

    def _report_clock(self, satellite: int | None, text: str) -> None:
        self._report(self.time_ns, "clock-reopened", satellite, text)

    def _broadcast(self) -> list[Message]:
        outlook, clocks = self._outlook(), None
        if self._clocks:
            clocks = self._clocks.outlook(self.header.settings.message_interval_s, outlook.sigma_m[:, 1])
            outlook = replace(outlook, clocks=clocks)
        reasons = outlook.reasons(self.header.settings.health_limit_m)
        for k, reason in enumerate(reasons):
            if self._healthy[k] == bool(reason):
                self._healthy[k] = not reason
                self._report(
                    self.time_ns, "unhealthy" if reason else "healthy", k, reason or "within its SISA"
                )
        tally, self._tally = self._tally.tolist(), np.zeros_like(self._tally)

        digest, constellation_m = self.digest(), tuple(outlook.positions_m.ravel().tolist())
        never = self._last_ground_ns == NEVER
        composer, messages = Composer(self.header, outlook, self.time_ns), []
        for k, elements in zip(self._own, outlook.elements(self._own, -TOE_LEAD_S), strict=True):
            ephemeris, reason = composer.message(k, elements, reasons[k])
            used = max(tally[k][USED], 1)
            status = Status(
                reason=reason,
                sigma_radial_m=float(outlook.sigma_m[k, 0]),
                sigma_horizontal_m=float(outlook.sigma_m[k, 1]),
                used=int(tally[k][USED]),
                rejected=int(tally[k][REJECTED]),
                residual_rms_m=(tally[k][SQUARES] / used) ** 0.5,
                normalised_rms=(tally[k][NORMALISED_SQUARES] / used) ** 0.5,
                since_ground_s=None if never else (self.time_ns - self._last_ground_ns) / gst.SECOND,
                digest=digest,
                constellation_m=constellation_m,
                sigma_clock_m=float(clocks.sigma_m[k]) if clocks else None,
                sigma_time_m=clocks.time_sigma_m if clocks else None,
            )
            messages.append(Message(ephemeris, status))
        return messages
