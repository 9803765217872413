"""The truth of a run as a file, exact where SP3 would round it and interpolate across a manoeuvre."""

import tempfile
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from navcore.errors import RingnavError
from navcore.formats.files.output import write_chunks, writing_temporary
from navcore.orbits.clocks import TabulatedClocks
from navcore.orbits.sampling import Breaks
from navcore.orbits.tabulated import TabulatedOrbits
from sim_feed.truth.clocks import Step, SteppedClocks
from sim_feed.truth.manoeuvres import ManoeuvredOrbits

VERSION = 2
"""Version 2 adds clocks, and a table's breaks at flagged burns. A truth with neither is still version 1."""
_CLOCK_ARRAYS = ("satellites", "times_ns", "offsets_s")


def save_truth(path: Path, truth: TabulatedOrbits) -> None:
    """NumPy's .npz: table 0 holds the undisturbed orbits, and each further one a departure from them."""
    tables = (truth, *(truth.departures if isinstance(truth, ManoeuvredOrbits) else ()))
    arrays: dict[str, Any] = {
        "version": VERSION if truth.clocks or truth.breaks else 1,
        "tables": len(tables),
    }
    for k, table in enumerate(tables):
        arrays |= {f"{name}_{k}": getattr(table, name) for name in ("satellites", "times_ns", "positions_m")}
    if truth.clocks or truth.breaks:
        arrays |= _break_arrays("orbit", truth.breaks)
    if clocks := truth.clocks:
        arrays |= _break_arrays("clock", clocks.breaks)
        arrays |= {f"clock_{name}": getattr(clocks, name) for name in _CLOCK_ARRAYS}
        steps = clocks.steps if isinstance(clocks, SteppedClocks) else ()
        arrays |= {f"step_{name}": [getattr(step, name) for step in steps] for name in Step._fields}
    # A copy in memory would set a long run's peak.
    with writing_temporary(f"a draft of {path}"), tempfile.TemporaryFile() as content:
        np.savez(content, **arrays)
        content.seek(0)
        write_chunks(path, iter(lambda: content.read(1 << 20), b""))


def load_truth(path: Path) -> TabulatedOrbits:
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            if (version := int(arrays["version"])) > VERSION:
                raise RingnavError(
                    f"{path}: version {version} is newer than this ringnav reads ({VERSION}): upgrade ringnav"
                )
            orbits, *departures = (
                TabulatedOrbits(
                    tuple(arrays[f"satellites_{k}"].tolist()),
                    arrays[f"times_ns_{k}"],
                    arrays[f"positions_m_{k}"],
                )
                for k in range(int(arrays["tables"]))
            )
            clocks = _clocks(arrays) if "clock_satellites" in arrays else None
            breaks = _breaks("orbit", arrays) if version > 1 else {}
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise RingnavError(f"{path} is damaged, or is not a truth file that ringnav wrote") from None
    if not departures:
        return replace(orbits, clocks=clocks, breaks=breaks)
    return ManoeuvredOrbits(
        orbits.satellites,
        orbits.times_ns,
        orbits.positions_m,
        tuple(departures),
        clocks=clocks,
        breaks=breaks,
    )


def _clocks(arrays: Any) -> TabulatedClocks:
    satellites, times_ns, offsets_s = (arrays[f"clock_{name}"] for name in _CLOCK_ARRAYS)
    table = tuple(satellites.tolist()), times_ns, offsets_s
    steps = tuple(map(Step._make, zip(*(arrays[f"step_{n}"].tolist() for n in Step._fields), strict=True)))
    breaks = _breaks("clock", arrays)
    return SteppedClocks(*table, steps, breaks=breaks) if steps else TabulatedClocks(*table, breaks=breaks)


def _break_arrays(table: str, breaks: Breaks) -> dict[str, Any]:
    return {
        f"{table}_break_satellite": [name for name, times_ns in breaks.items() for _ in times_ns],
        f"{table}_break_time_ns": [time_ns for times_ns in breaks.values() for time_ns in times_ns],
    }


def _breaks(table: str, arrays: Any) -> Breaks:
    names, times_ns = arrays[f"{table}_break_satellite"], arrays[f"{table}_break_time_ns"]
    return {name: tuple(times_ns[names == name].tolist()) for name in dict.fromkeys(names.tolist())}
