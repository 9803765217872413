"""Orekit reads the files that our commands write, and must get the values that we get from them.

The files are those of a short simulated run with clocks, across the end of a week. Orekit has no
reader of F/NAV pages or of RTCM 1046, so the tests give those to RTKLIB.
"""

import math
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from benchmarks.verdicts import show
from navcore import gst
from navcore.constants import LIGHT_SPEED
from navcore.formats.detect import read_content
from navcore.formats.messages.rtcm import frames
from navcore.formats.navigation import read_ephemerides, write_ephemerides
from navcore.formats.ranges import parse_ranges
from navcore.formats.truth import read_truth
from navcore.message.ephemeris import FNAV_SOURCE, UNHEALTHY, Ephemeris
from navcore.message.service import ServiceData
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.offline.conversion import convert

_SCENARIO = 'start = "2025-01-04T22:30:00"\n[constellation.walker]\ncount = 12\n'
_SUNDAY_NS = gst.from_calendar(2025, 1, 5)
_SERVICE = ServiceData(
    *(122.75, -5 * 2.0**-8, 661 * 2.0**-15, 0),
    *(-(2.0**-30), 2.0**-50, _SUNDAY_NS - gst.DAY),
    *(18, None, None),
    *(88 * 2.0**-35, -10 * 2.0**-51, _SUNDAY_NS),
)
_AFTER_S = (90, 3600)
_CLOCK = ("af0", "af1", "bgd_e5a_s")


def _write_files(folder: Path) -> None:
    def ringnav(command: str) -> None:
        subprocess.run(
            [sys.executable, "-m", "ringnav", *command.split()],
            cwd=folder,
            check=True,
            stdout=subprocess.DEVNULL,
        )

    (folder / "scenario.toml").write_text(_SCENARIO)
    ringnav("simulate scenario.toml --hours 3 --clocks estimated --format tdm --out .")
    upload = [
        replace(ephemeris, bgd_e5a_s=-19 * 2.0**-32, bgd_e5b_s=-25 * 2.0**-32)
        for ephemeris in read_ephemerides(folder / "initial.rnx")
        if ephemeris.source == FNAV_SOURCE
    ]
    write_ephemerides(folder / "upload.rnx", upload, _SERVICE)
    ringnav("estimate ranges.tdm --initial upload.rnx --stations stations.csv --clocks estimated --out run")
    for name in ("converted.rnx", "converted.rtcm3", "converted.sp3"):
        ringnav(f"convert run/ephemeris.rnx {name}")
    _write_gaps(folder)


def _write_gaps(folder: Path) -> None:
    """An SP3 file in which E01 comes late, E02 is never healthy, and none is for a while."""
    messages = read_ephemerides(folder / "run/ephemeris.rnx")
    for k, e in enumerate(messages):
        late = e.satellite == "E01" and e.toe_ns < _SUNDAY_NS
        if late or e.satellite == "E02" or 0 < e.toe_ns - _SUNDAY_NS - gst.HOUR // 2 < gst.HOUR // 4:
            messages[k] = replace(e, health=UNHEALTHY)
    write_ephemerides(folder / "gaps.rnx", messages)
    convert(folder / "gaps.rnx", folder / "gaps.sp3")


def _counted(name: str, theirs: int, ours: int) -> None:
    show(f"{name}: of {ours:,} values, lost or added", abs(theirs - ours) if ours else np.inf, most=0)


def _messages(
    name: str, theirs: list[dict[str, Any]], ours: list[Ephemeris], fields: tuple[str, ...]
) -> None:
    """RTCM has no data-source word, and Orekit leaves it zero."""
    by_key = {(e.satellite, e.toe_ns, e.iodnav, e.source): e for e in ours}
    pairs = [(by_key[*message["key"], message["source"] or FNAV_SOURCE], message) for message in theirs]
    _counted(name, len({e for e, _ in pairs}), len(ours))
    after_ns = np.array(_AFTER_S) * gst.SECOND
    miss_m = max(np.abs(e.position(e.toe_ns + after_ns) - m["positions_m"]).max() for e, m in pairs)
    show("  worst difference of position", 1000 * miss_m, "mm", most=1)
    wrong = sum(not math.isclose(getattr(e, field), m[field]) for e, m in pairs for field in fields)
    show(f"  values of {', '.join(fields)} that differ", wrong, most=0)


def _navigation(orekit: ModuleType, folder: Path) -> None:
    for name in ("run/ephemeris.rnx", "converted.rnx", "initial.rnx"):
        theirs = orekit.rinex(folder / name, _AFTER_S)
        _messages(name, theirs, read_ephemerides(folder / name), (*_CLOCK, "bgd_e5b_s", "health"))
        if name != "initial.rnx":
            service = orekit.service_data(folder / name)  # RINEX gives the ionosphere five digits
            right = sum(math.isclose(service[key], getattr(_SERVICE, key), rel_tol=5e-5) for key in service)
            show("  of the header's ionosphere, offsets and leap seconds, right", right, least=8)
    path = folder / "converted.rtcm3"
    bodies = [frame[3:-3] for _, frame in frames(path.read_bytes(), path)]
    _messages(path.name, list(orekit.rtcm_1045(bodies, _AFTER_S)), read_ephemerides(path), _CLOCK)


def _products(orekit: ModuleType, folder: Path) -> None:
    for name in ("truth.sp3", "converted.sp3", "gaps.sp3"):
        ours, theirs = read_truth(folder / name), list(orekit.sp3(folder / name))
        _counted(name, len(theirs), np.isfinite(ours.positions_m[..., 0]).sum())
        satellites, times_ns, positions_m, offsets_s = zip(*theirs, strict=True)
        cells = np.searchsorted(ours.times_ns, times_ns), np.searchsorted(ours.satellites, satellites)
        miss_m = np.abs(ours.positions_m[cells] - positions_m).max()
        show("  worst difference of position", 1000 * miss_m, "mm", most=0.001)
        if name != "truth.sp3":
            _clocks(ours, satellites, times_ns, offsets_s)
    ours, theirs = (
        read_truth([folder / "truth.sp3", folder / "truth.clk"]),
        list(orekit.clk(folder / "truth.clk")),
    )
    assert ours.clocks
    _counted("truth.clk", len(theirs), np.isfinite(ours.clocks.offsets_s).sum())
    _clocks(ours, *zip(*theirs, strict=True))


def _clocks(ours: TabulatedOrbits, *columns: Any) -> None:
    clocks = ours.clocks
    assert clocks
    satellites, times_ns, offsets_s = columns
    cells = np.searchsorted(clocks.times_ns, times_ns), np.searchsorted(clocks.satellites, satellites)
    miss_m = LIGHT_SPEED * np.abs(clocks.offsets_s[cells] - offsets_s).max()
    show("  worst difference of clock", 1000 * miss_m, "mm", most=0.001)


def _ranges(orekit: ModuleType, folder: Path) -> None:
    log = parse_ranges(read_content(folder / "ranges.tdm"), clocks=True)
    ends = ([log.names[end] for end in column] for column in (log.receiver, log.transmitter))
    ours = sorted(zip(log.time_ns.tolist(), *ends, log.range_m.tolist(), strict=True))
    theirs = sorted(orekit.tdm(folder / "ranges.tdm"))
    _counted("ranges.tdm", len(theirs), len(ours))
    miss_m = max(abs(a[3] - b[3]) if a[:3] == b[:3] else np.inf for a, b in zip(ours, theirs, strict=False))
    show("  worst difference of range", 1000 * miss_m, "mm", most=0.001)


def orekit() -> None:
    from benchmarks.peers import orekit_files

    with tempfile.TemporaryDirectory() as folder:
        _write_files(Path(folder))
        for compare in (_navigation, _products, _ranges):
            compare(orekit_files, Path(folder))


PARTS = (orekit,)
