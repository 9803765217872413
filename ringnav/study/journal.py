"""The runs of a sweep that are done, one JSON line each, so that an interrupted sweep can resume."""

import fcntl
import json
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from navcore import __version__
from navcore.errors import RingnavError, writing

_HEAD = {"format": "ringnav sweep journal", "version": 1}
_FIRST_RELEASE = "0.1.0"  # whose lines do not name it


class Journal:
    """`done` holds each finished run's figures by its key. Only one sweep at a time can open a journal."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = path.open("a+b", buffering=0)
        self.done: dict[str, dict[str, Any]] = {}
        self.releases: set[str] = set()  # that did the runs which were resumed
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._file.close()
            raise RingnavError(f"another sweep is writing to {path.parent}") from None

    def resume(self) -> None:
        self._file.seek(0)
        whole, newline, _ = self._file.read().rpartition(b"\n")
        if not whole:
            self.start_over()
            return
        for number, line in enumerate(whole.splitlines(), 1):
            try:
                entry = json.loads(line)
                if number > 1:
                    self.done[entry["key"]] = dict(entry["figures"])
                    self.releases.add(str(entry.get("ringnav", _FIRST_RELEASE)))
                elif entry["format"] != _HEAD["format"] or entry["version"] > _HEAD["version"]:
                    raise RingnavError(
                        f"{self._path} is of another program or a newer ringnav: upgrade ringnav"
                    )
            except (ValueError, KeyError, TypeError, RecursionError):
                raise RingnavError(
                    f"{self._path} line {number} is damaged: delete the line, or start again with --force"
                ) from None
        # What follows the last line's end was cut short.
        self._file.truncate(len(whole + newline))

    def start_over(self) -> None:
        self._file.truncate(0)
        self._append(_HEAD)

    def add(self, key: str, run: dict[str, Any], figures: dict[str, Any]) -> None:
        """`run` says what the key stands for, to a person who reads the file."""
        self._append({"key": key, "run": run, "figures": figures, "ringnav": __version__})
        self.done[key] = figures

    def _append(self, entry: dict[str, Any]) -> None:
        line = json.dumps(entry).encode() + b"\n"
        with writing(self._path):
            while line:
                line = line[self._file.write(line) :]

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._file.close()
