"""The truth of a run as a file, exact where SP3 would round it and interpolate across a manoeuvre."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from navcore.errors import RingnavError
from navcore.formats.files.output import write_chunks
from navcore.orbits.tabulated import TabulatedOrbits
from sim_feed.truth.manoeuvres import ManoeuvredOrbits

VERSION = 1


def save_truth(path: Path, truth: TabulatedOrbits) -> None:
    """NumPy's .npz: table 0 holds the undisturbed orbits, and each further one a departure from them."""
    tables = (truth, *(truth.departures if isinstance(truth, ManoeuvredOrbits) else ()))
    arrays: dict[str, Any] = {"version": VERSION, "tables": len(tables)}
    for k, table in enumerate(tables):
        arrays |= {f"{name}_{k}": getattr(table, name) for name in ("satellites", "times_ns", "positions_m")}
    content = io.BytesIO()
    np.savez(content, **arrays)
    write_chunks(path, [content.getvalue()])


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
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise RingnavError(f"{path} is damaged, or is not a truth file that ringnav wrote") from None
    if not departures:
        return orbits
    return ManoeuvredOrbits(orbits.satellites, orbits.times_ns, orbits.positions_m, tuple(departures))
