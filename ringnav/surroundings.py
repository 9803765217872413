"""What can keep ringnav from starting at all: the system, and a user's file with a package's name.

This module is imported before any other, so it uses the standard library alone.
"""

import logging
import sys
from importlib.util import find_spec
from pathlib import Path

_MARKS = {"navcore": "wire", "estimator": "methods", "sim_feed": "publishing", "ground_relay": "collecting"}
"""Our other packages, and a folder by which each is known."""


def unsupported() -> str | None:
    if sys.platform == "win32" or not (sys.modules.get("fcntl") or find_spec("fcntl")):
        return "Windows is not supported: ringnav needs Linux or macOS, and on Windows it runs under WSL"
    return None


def shadows() -> dict[str, str]:
    """For each package of ours that something else hides, a line that says so."""
    lines = {}
    for name, mark in _MARKS.items():
        loaded = sys.modules.get(name)
        if spec := getattr(loaded, "__spec__", None) if loaded else find_spec(name):
            folders = list(spec.submodule_search_locations or ())
            if not any(Path(folder, mark).is_dir() for folder in folders):
                lines[name] = (
                    f"{[*folders, spec.origin][0]} hides ringnav's own package {name!r}:"
                    " rename it, or start Python in another folder"
                )
    return lines


def check_at_import() -> None:
    """Nothing loads without `navcore`. The command tells of the other packages when it needs them."""
    hidden = {} if unsupported() else shadows()
    # While `python -m` is looking for its module, that is all that `argv` says.
    command = sys.argv[:1] == ["-m"] or "".join(sys.argv[:1]).rpartition("/")[2] == "ringnav"
    if line := hidden.get("navcore"):
        raise SystemExit(f"ringnav: {line}") if command else ImportError(line)
    for line in () if command else hidden.values():
        logging.getLogger(__name__).warning("%s", line)
