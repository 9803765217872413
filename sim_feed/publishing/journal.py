"""What a feed must remember to go on after a restart. The epochs themselves can be made again."""

import json
import secrets
from bisect import bisect_right
from dataclasses import asdict, dataclass, field
from pathlib import Path

from navcore.errors import RingnavError
from navcore.formats.files.output import write_lines

FILE_NAME = "feed.json"
VERSION = 1


@dataclass
class Journal:
    run: str = field(default_factory=lambda: secrets.token_hex(8))
    source: str = ""  # a digest of the epochs' source
    published: int = 0  # saved before the epochs leave, so no outage can change one that is out
    origin_unix_s: float | None = None  # when the first paced epoch was due
    switches: list[tuple[int, list[str]]] = field(default_factory=list)  # from this epoch on, these are off
    over: bool = False

    def stations_off(self, sequence: int) -> list[str]:
        passed = bisect_right(self.switches, sequence, key=lambda switch: switch[0])
        return self.switches[passed - 1][1] if passed else []

    def save(self, folder: Path) -> None:
        write_lines(folder / FILE_NAME, [json.dumps({"version": VERSION, **asdict(self)}), "\n"])

    @classmethod
    def load(cls, folder: Path) -> "Journal":
        """The folder's journal, or that of a new run."""
        path = folder / FILE_NAME
        if not path.exists():
            return cls()
        try:
            entries = json.loads(path.read_bytes())
            if (version := entries.pop("version")) != VERSION:
                raise RingnavError(f"{path} has format version {version!r}: install a newer ringnav")
            return cls(
                str(entries["run"]),
                str(entries["source"]),
                int(entries["published"]),
                entries["origin_unix_s"] and float(entries["origin_unix_s"]),
                [(int(sequence), list(map(str, names))) for sequence, names in entries["switches"]],
                bool(entries["over"]),
            )
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise RingnavError(f"{path} is damaged: remove it to begin a new run") from None
