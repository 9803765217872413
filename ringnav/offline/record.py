"""The files of `estimate`: the same RINEX file and log that a live run's relay leaves."""

import secrets
import time
from pathlib import Path
from typing import Any, Self

from estimator.onboard.platform_id import platform_id
from estimator.onboard.rewinding import Replica
from ground_relay.collecting.crosscheck import UNCHECKED
from navcore import __version__
from navcore.formats.messages.rinex import RinexWriter
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.message.status import Output
from navcore.wire import payloads
from navcore.wire.epochs import epoch_body
from navcore.wire.runlog import Entry, LogWriter
from ringnav.results import run_folder

_NODE = "estimate"


class OfflineRecord:
    """Both files are whole after every round of messages, so an interrupted run keeps what it has done."""

    def __init__(self, folder: Path, header: RunHeader, about: dict[str, Any]) -> None:
        self._run = payloads.Run(secrets.token_hex(8), header)
        self._rinex = RinexWriter(folder / run_folder.EPHEMERIS, header=header)
        self._log = LogWriter(folder / run_folder.LOG)
        about = {"ringnav": __version__} | about
        self._log.add(header.start_ns, [("header", payloads.run_body(self._run)), ("about", about)])

    def add(self, epoch: Epoch, output: Output) -> None:
        entries: list[Entry] = [("epoch", epoch_body(self._run.id, epoch, [], None))]
        entries += (("event", payloads.record_body(event)) for event in output.events)
        for message in output.messages:
            ephemeris, status = message.ephemeris, payloads.status_body(message.status)
            entries += (
                ("ephemeris", {"run": self._run.id, "ephemeris": payloads.ephemeris_body(ephemeris)}),
                ("status", {"satellite": ephemeris.satellite, "time_ns": epoch.time_ns, "status": status}),
            )
        self._log.add(epoch.time_ns, entries)
        if output.messages:
            self._log.flush()
            self._rinex.write(*(message.ephemeris for message in output.messages))

    def finish(self, estimator: Replica) -> None:
        """The last state's digest and processor let a replay tell whether it must agree to the bit."""
        last = self._run.header.epoch_count - 1
        verdict = {
            "node": _NODE,
            "satellites": list(self._run.header.satellites),
            "sequence": last,
            "verdict": UNCHECKED,
            "heard_unix_ns": time.time_ns(),
            "replica": {"digest": estimator.digest(), "platform": platform_id(), "constellation_m": None},
            "biases": [payloads.record_body(bias) for bias in estimator.biases()],
            "dropped": None,
        }
        end = {"run": self._run.id, "complete": True, "dropped": {}}
        self._log.add(self._run.time_ns(last), [("verdict", verdict), ("end", end)])
        self._log.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._log.close()
        self._rinex.close()
