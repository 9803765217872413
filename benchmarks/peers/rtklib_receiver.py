"""RTKLIB's `rnx2rtkp`, unmodified, as a receiver that navigates on a RINEX navigation file."""

import gzip
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from navcore import gst
from navcore.constants import Floats

Fixes = dict[int, Floats]
"""Earth-fixed positions by their time."""

_COMMON = "frequency=l1+2 elmask=10 ionoopt=dual-freq sateph=brdc tidecorr=on posopt3=on navsys=8"
_MODES = {"ppp": "posmode=ppp-kine tropopt=est-ztd", "code": "posmode=single tropopt=saas"}


def _unpacked(path: Path, target: Path) -> Path:
    if path.suffix != ".gz":
        return path
    target.write_bytes(gzip.decompress(path.read_bytes()))
    return target


def navigate(observations: Path, messages: Path, mode: str, first_ns: int, last_ns: int) -> Fixes:
    """`mode` is "ppp" for kinematic precise point positioning, or "code" for pseudoranges alone."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        options = [f"pos1-{option}" for option in f"{_COMMON} {_MODES[mode]}".split()]
        (folder / "options").write_text("\n".join([*options, "out-solformat=xyz", "out-timeform=tow", ""]))
        first, last = (f"{gst.to_datetime(t):%Y/%m/%d %H:%M:%S}".split() for t in (first_ns, last_ns))
        files = _unpacked(observations, folder / "station.obs"), _unpacked(messages, folder / "messages.nav")
        command = ["rnx2rtkp", "-k", folder / "options", "-ts", *first, "-te", *last, *files]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = (line.split() for line in printed.splitlines() if not line.startswith("%"))
    return {gst.from_week(int(row[0]), round(float(row[1]))): np.array(row[2:5], float) for row in rows}


def since(fixes: Fixes, first_ns: int) -> Floats:
    return np.array([position_m for time_ns, position_m in fixes.items() if time_ns >= first_ns])


def rms_m(positions_m: Floats, about_m: Floats | None = None) -> float:
    """In three dimensions, about a point or else about their own mean."""
    about_m = positions_m.mean(axis=0) if about_m is None else about_m
    return float(np.sqrt(np.mean(np.sum((positions_m - about_m) ** 2, axis=1))))


@contextmanager
def capturing(rtcm: Path) -> Iterator[int]:
    """Gives a port for an NTRIP caster to listen on. `str2str` writes what comes from there to `rtcm`."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    source = f"ntrip://127.0.0.1:{port}/RINGNAV"
    command = ["str2str", "-in", source, "-out", f"file://{rtcm}", "-r", "1000", "-s", "0"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as client:
        try:
            yield port
            # It reads in small steps, so it may still be behind.
            size = -1
            while size != (size := rtcm.stat().st_size):
                time.sleep(1.0)
        finally:
            client.terminate()


def as_rinex(rtcm: Path, near_ns: int) -> Path:
    """By RTKLIB's own converter. RTCM has no transmission time, so it must be told the day."""
    near, target = f"{gst.to_datetime(near_ns):%Y/%m/%d %H:%M:%S}".split(), rtcm.with_suffix(".nav")
    command = ["convbin", "-r", "rtcm3", "-v", "3.04", "-tr", *near, "-n", target, rtcm]
    subprocess.run(command, capture_output=True, check=True)
    return target
