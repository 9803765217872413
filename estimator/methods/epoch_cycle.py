"""An estimator: an epoch goes in, and messages come out on a fixed grid of GST, with alerts between them.

It has no socket, clock or file. The same header and epochs give the same bits.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from estimator.broadcast.compose import Composer
from estimator.filtering.stateful import Stateful
from estimator.integrity.findings import Log
from estimator.integrity.on_air import OnAir
from estimator.integrity.solution import Solution
from estimator.methods import snapshot
from estimator.methods.method import Innovations, Method
from estimator.models.motion import NEVER
from estimator.models.term import both_ends
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.errors import RingnavError
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.message.status import Bias, Event, Message, Output, Status
from navcore.numerics.jit import kernel

# The columns of the table in which each satellite's ranges are counted between two messages.
_USED, _REJECTED, _SQUARES, _NORMALISED_SQUARES = range(4)
_BROKEN = "its message is no longer within its SISA"


class _Due(NamedTuple):
    """The messages that an epoch calls for."""

    solution: Solution
    reasons: dict[int, str]  # by satellite: why its message is unhealthy, or ""
    tally: Floats
    alert: bool


class Estimator(Stateful):
    """Estimates the whole constellation, and publishes for the satellites that it speaks for.

    Its state does not depend on which those are. Only `update`, `step`, `restore` and `perturb` change it.
    """

    def __init__(self, header: RunHeader, method: Method, speaks_for: Sequence[str] | None = None) -> None:
        self._header, self._ends, self._satellites = header, header.ends, header.satellites
        self._own = self._indices(speaks_for)
        self._innovations: Innovations | None = None
        self.next_sequence, self.time_ns, self.last_ground_ns = 0, header.start_ns, NEVER
        self.tally = np.zeros((len(self._satellites), 4))
        self.on_air, self.method = OnAir(header), method

    @property
    def header(self) -> RunHeader:
        return self._header

    def _indices(self, speaks_for: Sequence[str] | None) -> list[int]:
        for name in speaks_for or ():
            if name not in self._satellites:
                raise RingnavError(f"{name} is not in this run, which has {', '.join(self._satellites)}")
        return [k for k, name in enumerate(self._satellites) if speaks_for is None or name in speaks_for]

    def update(self, epoch: Epoch) -> list[Event]:
        """Take in an epoch, and compose no message. The events are those of all satellites."""
        return self._update(epoch)[0]

    def step(self, epoch: Epoch, speaks_for: Sequence[str] | None = None) -> Output:
        """`update`, with the messages and events of `speaks_for`, or else of our own satellites.

        Of all the replicas one reports an event: the first satellite's, if it concerns no satellite.
        """
        own, (events, due) = (
            self._own if speaks_for is None else self._indices(speaks_for),
            self._update(epoch),
        )
        names = self._satellites
        events = events and [
            e for e in events if (names.index(e.subject) if e.subject in names else 0) in own
        ]
        return Output(self._messages(due, [k for k in own if k in due.reasons]) if due else [], events)

    def solution(self) -> Solution:
        return self._with_doubts(self.method.solution())

    def health(self) -> list[str]:
        """Why a message of each satellite would be unhealthy now, or ""."""
        return self.solution().reasons(self._header.settings.health_limit_m)

    def _with_doubts(self, solution: Solution) -> Solution:
        doubts = zip(self.on_air.doubts(self.time_ns), solution.doubts, strict=True)
        return replace(solution, doubts=[of_service or of_method for of_service, of_method in doubts])

    def _update(self, epoch: Epoch) -> tuple[list[Event], _Due | None]:
        if epoch.time_ns < self.time_ns:
            raise RingnavError(
                f"epoch {epoch.sequence} at {gst.isoformat(epoch.time_ns)} comes after "
                f"one at {gst.isoformat(self.time_ns)}"
            )
        self.time_ns, self.next_sequence = epoch.time_ns, epoch.sequence + 1
        log, method, on_air = Log(self._ends, epoch.time_ns), self.method, self.on_air
        self._innovations = innovations = method.update(epoch, log)
        if innovations:
            self._count(innovations, log)

        limit_m, due = self._header.settings.health_limit_m, None
        if epoch.time_ns % (self._header.settings.message_interval_s * gst.SECOND) == 0:
            solution = self._with_doubts(method.go_on_air(log))
            due = _Due(solution, dict(enumerate(solution.reasons(limit_m))), self.tally, False)
            on_air.time_ns, on_air.sisa_m, self.tally = (
                epoch.time_ns,
                solution.sisa_m,
                np.zeros_like(self.tally),
            )
        elif (method.is_disturbed() and on_air.healthy.any()) or on_air.is_in_doubt(
            epoch.time_ns, method.departures_m()
        ):
            solution = self.solution()
            reasons, broken = solution.reasons(limit_m), on_air.broken(solution, method.departures_m())
            failing = [k for k in np.flatnonzero(on_air.healthy).tolist() if reasons[k] or broken[k]]
            due = _Due(solution, {k: reasons[k] or _BROKEN for k in failing}, np.zeros_like(self.tally), True)
        for k, reason in due.reasons.items() if due else ():
            if on_air.healthy[k] == bool(reason):
                on_air.healthy[k] = not reason
                log.add("unhealthy" if reason else "healthy", k, reason or "within its SISA")
        return log.events, due

    def _count(self, innovations: Innovations, log: Log) -> None:
        ranges, innovation_m, _, w, rejected, constrained_m = innovations
        ends = ranges.receiver, ranges.transmitter
        grounded, rejections = _tally(
            *ends,
            innovation_m if constrained_m is None else constrained_m,
            w,
            rejected,
            self.time_ns,
            self.tally,
            self.on_air.heard_ns,
        )
        if grounded:
            self.last_ground_ns = self.time_ns
        for k in np.flatnonzero(rejected).tolist() if rejections else ():
            to, origin = int(ranges.receiver[k]), int(ranges.transmitter[k])
            text = (
                f"{both_ends(self._ends, to, origin)} is off by {innovation_m[k]:.3f} m, or {abs(w[k]):.0f} σ"
            )
            log.add("rejected", to if to < len(self._satellites) else origin, text)

    def _messages(self, due: _Due, satellites: list[int]) -> list[Message]:
        if not satellites:
            return []
        solution, clocks, tally = due.solution, due.solution.clocks, due.tally.tolist()
        digest, constellation_m = self.digest(), tuple(solution.positions_m.ravel().tolist())
        since_ground_s = (
            None if self.last_ground_ns == NEVER else (self.time_ns - self.last_ground_ns) / gst.SECOND
        )
        composer, messages = Composer(self._header, solution, self.time_ns, self.on_air.time_ns), []
        for k, elements in zip(satellites, solution.elements(satellites, -composer.lead_s), strict=True):
            ephemeris, reason = composer.message(k, elements, due.reasons[k])
            used = max(tally[k][_USED], 1)
            status = Status(
                reason=reason,
                sigma_radial_m=float(solution.sigma_m[k, 0]),
                sigma_horizontal_m=float(solution.sigma_m[k, 1]),
                used=int(tally[k][_USED]),
                rejected=int(tally[k][_REJECTED]),
                residual_rms_m=(tally[k][_SQUARES] / used) ** 0.5,
                normalised_rms=(tally[k][_NORMALISED_SQUARES] / used) ** 0.5,
                since_ground_s=since_ground_s,
                digest=digest,
                constellation_m=constellation_m,
                sigma_clock_m=float(clocks.sigma_m[k]) if clocks else None,
                sigma_time_m=clocks.time_sigma_m if clocks else None,
                alert=due.alert,
            )
            messages.append(Message(ephemeris, status))
        return messages

    def innovations(self) -> dict[str, Any]:
        """Columns with a row for each range of the last epoch. The ends are indices into `header.ends`."""
        no_ints, no_floats = np.zeros(0, np.int64), np.zeros(0)
        none = Epoch(0, 0, no_ints, no_ints, no_ints, no_floats, no_floats, no_ints)
        empty = Innovations(none, no_floats, no_floats, no_floats, np.zeros(0, dtype=bool))
        ranges, innovation_m, sigma_m, _, rejected, _ = self._innovations or empty
        ends = {
            "received_ns": ranges.received_ns,
            "receiver": ranges.receiver,
            "transmitter": ranges.transmitter,
        }
        return ends | {"innovation_m": innovation_m, "sigma_m": sigma_m, "used": ~rejected}

    def covariance(self) -> tuple[list[tuple[str, str]], Floats]:
        """The kind and the owner of each parameter, and their covariance."""
        keys, _, blocks = self._parameters()
        return keys, block_diag(*blocks) if blocks else np.zeros((0, 0))

    def states(self) -> tuple[list[tuple[str, str]], Floats, Floats]:
        """The kind and the owner of each parameter, its value and its σ."""
        keys, values, blocks = self._parameters()
        variances = np.concatenate([np.zeros(0), *(block.diagonal() for block in blocks)])
        return keys, np.concatenate([np.zeros(0), *values]), np.sqrt(np.abs(variances))

    def _parameters(self) -> tuple[list[tuple[str, str]], list[Floats], list[Floats]]:
        keys, values, blocks = [], list[Floats](), []
        for table in self.method.tables():
            named = table.keys(self._ends)
            columns, of_clocks = np.array(list(named), np.int64), bool(values)
            keys += [
                ("clock " * (of_clocks and "clock" not in kind) + kind, owner)
                for kind, owner in named.values()
            ]
            values.append(table.state[columns])
            blocks.append(table.rows_of(columns)[:, columns])
        return keys, values, blocks

    def biases(self) -> list[Bias]:
        """The present estimates of the range biases."""
        return self.method.biases()

    def perturb(self, satellite: str, metres: float) -> None:
        """Displace one satellite in this replica alone, to rehearse a replica that diverges."""
        self.method.perturb(self._satellites.index(satellite), metres)

    def copy(self, speaks_for: Sequence[str] | None = None) -> Self:
        """An independent estimator in the same state. It speaks for `speaks_for`, or as this one does."""
        twin = super().copy()
        twin._own = self._own if speaks_for is None else self._indices(speaks_for)
        return twin

    def snapshot(self) -> bytes:
        """The whole state. Any replica of the same run can `restore` it."""
        return snapshot.pack(self._header, self)

    def restore(self, packed: bytes) -> None:
        snapshot.unpack(self._header, packed, self)

    def digest(self) -> str:
        arrays = self.on_air.healthy, self.on_air.sisa_m, self.on_air.heard_ns, *self.method.digested()
        return hashlib.sha256(b"".join([array.tobytes() for array in arrays])).hexdigest()[:16]


@kernel
def _tally(
    receiver: Ints,
    transmitter: Ints,
    innovation_m: Floats,
    w: Floats,
    rejected: Flags,
    time_ns: int,
    tally: Floats,
    heard_ns: Ints,
) -> tuple[bool, int]:
    """Returns whether a ground range has passed, and how many ranges have not."""
    grounded, rejections = False, 0
    for k in range(len(rejected)):
        rejections += rejected[k]
        for end in (receiver[k], transmitter[k]):
            if end >= len(tally):
                grounded |= not rejected[k]
            elif rejected[k]:
                tally[end, _REJECTED] += 1
            else:
                heard_ns[end] = time_ns
                tally[end, _USED] += 1
                tally[end, _SQUARES] += innovation_m[k] ** 2
                tally[end, _NORMALISED_SQUARES] += w[k] ** 2
    return grounded, rejections
