"""endpoints.json, by which others find a run that is going."""

import json
import os
from pathlib import Path
from typing import Any

from navcore.errors import RingnavError
from navcore.formats.files.output import write_lines
from navcore.wire.address import Address

ENDPOINTS = "endpoints.json"
VERSION = 1


def write_endpoints(folder: Path, addresses: dict[str, str], processes: dict[str, int]) -> None:
    """The file lasts while the process that wrote it runs."""
    entries = {"version": VERSION, **addresses, "pid": os.getpid(), "processes": processes}
    write_lines(folder / ENDPOINTS, [json.dumps(entries, indent=2), "\n"])


def read_endpoints(folder: Path) -> dict[str, Any] | None:
    """None unless a run is going in `folder`."""
    path = folder / ENDPOINTS
    try:
        entries = json.loads(path.read_bytes())
        if entries["version"] > VERSION:
            raise RingnavError(f"{path} has format version {entries['version']}: install a newer ringnav")
        for name in ("feed", "stream"):
            entries[name] = Address.parse(entries[name])
        os.kill(max(entries["pid"], 1), 0)
    except (FileNotFoundError, NotADirectoryError, ProcessLookupError):
        return None
    except PermissionError as error:
        if error.filename:  # else the run is another user's
            raise
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise RingnavError(f"{path} is damaged") from None
    return dict(entries)
