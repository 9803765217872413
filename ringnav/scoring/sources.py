"""What is scored, and against what: files of products, or the folder of a run."""

import os
import zipfile
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath
from navcore.formats.truth import read_truth
from navcore.measurement.header import RunHeader
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.scoring.alert_times import Injected, from_log

Orbits = FilePath | Iterable[FilePath] | TabulatedOrbits
EPHEMERIS = "ephemeris.rnx"
LOG = "run.mcap"
TRUTH = "truth.npz"


def in_folder(folder: Path, name: str) -> Path:
    if not (path := folder / name).is_file():
        raise RingnavError(f"{folder} is a folder with no {name}")
    return path


def load_truth(truth: Orbits) -> TabulatedOrbits:
    """From SP3 and CLK files, or from a run's truth.npz or its folder."""
    if isinstance(truth, TabulatedOrbits):
        return truth
    paths = [Path(path) for path in ([truth] if isinstance(truth, str | os.PathLike) else truth)]
    paths = [in_folder(path, TRUTH) if path.is_dir() else path for path in paths]
    if not (stored := list(filter(_is_stored_truth, paths))):
        return read_truth(paths)
    if len(paths) > 1:
        raise RingnavError(f"{stored[0]} is a run's whole truth, and cannot be joined with other files")
    from sim_feed.truth import store  # which brings the simulator's libraries

    return store.load_truth(stored[0])


def _is_stored_truth(path: Path) -> bool:
    if path.suffix == ".npz" or not path.is_file():
        return path.suffix == ".npz"
    try:
        with zipfile.ZipFile(path) as archive:
            return "version.npy" in archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False


def truth_for(header: RunHeader, truth: Orbits) -> TabulatedOrbits:
    """The truth, refused if it covers none of the run."""
    orbits = load_truth(truth)
    end_ns = header.start_ns + (header.epoch_count - 1) * header.interval_ns
    if orbits.times_ns[0] > end_ns or orbits.times_ns[-1] < header.start_ns:
        raise RingnavError(
            f"the truth covers {gst.isoformat(orbits.times_ns[0])} to {gst.isoformat(orbits.times_ns[-1])},"
            f" but the ranges {gst.isoformat(header.start_ns)} to {gst.isoformat(end_ns)}"
        )
    return orbits


def run_behind(navigation: Path) -> RunHeader | None:
    """The header of the run that wrote this file, if it still lies in that run's folder."""
    if navigation.name != EPHEMERIS or not (log := navigation.with_name(LOG)).is_file():
        return None
    from navcore.wire.runlog import LogReader

    try:
        return LogReader(log).run().header
    except RingnavError:
        return None


def faults_behind(navigation: Path) -> list[Injected]:
    """Those that were injected into a run for which `run_behind` has a header."""
    from navcore.wire.runlog import LogReader

    reader = LogReader(navigation.with_name(LOG))
    about = next((body for topic, body in islice(reader, 2) if topic == "about"), {})  # it follows the header
    return from_log(about.get("faults", ()))
