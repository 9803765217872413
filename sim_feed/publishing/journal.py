"""What a feed must remember to go on after a restart. Live epochs have a journal of their own."""

import json
import secrets
from bisect import bisect_right
from dataclasses import asdict, dataclass, field
from pathlib import Path

from navcore.errors import RingnavError
from navcore.formats.files.output import write_lines
from navcore.wire.payloads import RunOver

FILE_NAME = "feed.json"
VERSION = 2  # a journal with no cuts is still written as version 1


@dataclass
class Journal:
    run: str = field(default_factory=lambda: secrets.token_hex(8))
    source: str = ""  # a digest of the epochs' source
    published: int = 0  # saved before the epochs leave, so no outage can change a published one
    origin_unix_s: float | None = None  # when the first paced epoch was due
    switches: list[tuple[int, list[str]]] = field(default_factory=list)  # from this epoch on, these are off
    over: bool = False
    cuts: list[tuple[int, list[list[str]]]] = field(default_factory=list)  # groups of satellites, likewise

    def stations_off(self, sequence: int) -> list[str]:
        passed = bisect_right(self.switches, sequence, key=lambda switch: switch[0])
        return self.switches[passed - 1][1] if passed else []

    def cut_off(self, sequence: int) -> list[list[str]]:
        passed = bisect_right(self.cuts, sequence, key=lambda cut: cut[0])
        return self.cuts[passed - 1][1] if passed else []

    def check(self, folder: Path, source: str | None = None) -> None:
        """Refuse to go on with a run that has ended, or from another `source`."""
        if self.over or (source and self.source not in ("", source)):
            other = (
                "is of another scenario or other options, or began on another kind of processor or,"
                " if its truth is simulated with measured EOP, with another astropy-iers-data"
            )
            fault, what = (RunOver, "has ended") if self.over else (RingnavError, other)
            raise fault(f"the run in {folder / FILE_NAME} {what}: remove that file to begin a new one")

    def save(self, folder: Path) -> None:
        entries = {"version": VERSION if self.cuts else 1, **asdict(self)}
        if not self.cuts:
            del entries["cuts"]
        write_lines(folder / FILE_NAME, [json.dumps(entries), "\n"])

    @classmethod
    def load(cls, folder: Path) -> "Journal":
        """The folder's journal, or that of a new run."""
        path = folder / FILE_NAME
        if not path.exists():
            return cls()
        try:
            entries = json.loads(path.read_bytes())
            if (version := entries.pop("version")) not in (1, VERSION):
                raise RingnavError(f"{path} has format version {version!r}: install a newer ringnav")
            return cls(
                str(entries["run"]),
                str(entries["source"]),
                int(entries["published"]),
                entries["origin_unix_s"] and float(entries["origin_unix_s"]),
                [(int(sequence), list(map(str, names))) for sequence, names in entries["switches"]],
                bool(entries["over"]),
                [(int(k), [list(map(str, g)) for g in groups]) for k, groups in entries.get("cuts", ())],
            )
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise RingnavError(f"{path} is damaged: remove it to begin a new run") from None
