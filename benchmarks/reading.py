"""Time and memory to read each format, for a day's file and for ten days', and to refuse a packed bomb.

Each file is read three times in a fresh process, and the quickest counts. Memory is the growth of that
process's peak resident size.
"""

import gzip
import multiprocessing
import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import ncompress
import numpy as np

from benchmarks.verdicts import show
from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.detect import Kind, read_content
from navcore.formats.navigation import parse_orbits, write_ephemerides
from navcore.formats.products.clk import clk_products, write_clk
from navcore.formats.products.sp3 import write_sp3
from navcore.formats.ranges import parse_ranges, write_ranges
from navcore.measurement.rangelog import RangeLog
from navcore.orbits.clocks import TabulatedClocks
from navcore.orbits.tabulated import TabulatedOrbits

MOST_GROWTH = 1.5  # of time or memory for each byte, from one day to ten


def _write_files(folder: Path, days: int) -> None:
    """One simulated day of the default scenario, repeated."""
    from navcore.message.rounding import round_ephemeris
    from ringnav.scenario.building import build_simulator
    from ringnav.scenario.loading import load_scenario

    simulator = build_simulator(load_scenario(hours=24))
    header = simulator.header
    day = RangeLog.from_epochs(header, map(simulator.epoch, range(2880)))
    log, shift = day.rows(np.tile(np.arange(len(day)), days)), np.repeat(np.arange(days), len(day))
    links = np.unique(day.link, return_inverse=True)[1]
    log = replace(log, time_ns=log.time_ns + shift * gst.DAY, link=np.tile(links, days) + shift * len(day))
    for name in ("ranges.csv", "ranges.csv.gz", "ranges.tdm"):
        write_ranges(folder / name, log)

    # The worst that a spreadsheet and an unsorted, free-running recorder do, all at once.
    random = np.random.default_rng(0)
    loose = replace(log, time_ns=log.time_ns + random.integers(0, 30_000, len(log)) * 10**6)
    write_ranges(folder / "saved.csv", loose.rows(random.permutation(len(log))))
    heading, *rows = (folder / "saved.csv").read_text().replace(",", ";").replace(".", ",").splitlines()
    lines = [
        heading,
        *(f'"{row[8:10]}.{row[5:7]}.{row[:4]} {row[11:]}'.replace(";", '";', 1) for row in rows),
    ]
    (folder / "saved.csv").write_text("\r\n".join(lines), "utf-16", newline="")

    times_ns = header.start_ns + np.arange(288 * days) * 5 * gst.MINUTE
    upload = [round_ephemeris(ephemeris, (0, 3600)) for ephemeris in header.initial]
    messages = [
        replace(ephemeris, toe_ns=time_ns - gst.MINUTE, transmit_ns=time_ns, iodnav=k % 1024)
        for k, time_ns in enumerate(times_ns.tolist())
        for ephemeris in upload
    ]
    for name in ("messages.rnx", "messages.rtcm3", "messages.fnav"):
        write_ephemerides(folder / name, messages)
    positions_m = np.stack([ephemeris.position(times_ns) for ephemeris in upload], axis=1)
    write_sp3(folder / "orbits.sp3", TabulatedOrbits(header.satellites, times_ns, positions_m))
    (folder / "messages.rnx.Z").write_bytes(ncompress.compress((folder / "messages.rnx").read_bytes()))
    times_ns = header.start_ns + np.arange(2880 * days) * 30 * gst.SECOND
    offsets_s = random.normal(0, 1e-3, (len(times_ns), len(upload)))
    write_clk(folder / "clocks.clk", TabulatedClocks(header.satellites, times_ns, offsets_s))


def _read(path: Path) -> tuple[float, float, str]:
    """CPU seconds, megabytes, and the refusal if there is one."""

    def peak_mb() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)

    start_s, start_mb, refusal = time.process_time(), peak_mb(), ""
    try:
        content = read_content(path)
        if content.kind is Kind.CLK:
            clk_products(content.text, path)
        else:
            parse_orbits(content) if content.holds_orbits else parse_ranges(content)
    except RingnavError as error:
        refusal = str(error)
    return time.process_time() - start_s, peak_mb() - start_mb, refusal


def growth() -> None:
    # A child inherits its parent's peak, so the readers come from a fresh interpreter.
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool,
    ):
        root = Path(folder)
        for days in (1, 10):
            pool.apply(_write_files, (root / str(days), days))
        for name in sorted(path.name for path in (root / "1").iterdir()):
            costs = []
            for path in (root / "1" / name, root / "10" / name):
                seconds, used_mb, refusal = min(pool.apply(_read, (path,)) for _ in range(3))
                if refusal:
                    raise RingnavError(refusal)
                size_mb = path.stat().st_size / 1e6
                costs.append(np.array([seconds, used_mb]) / size_mb)
            slower, larger = costs[1] / costs[0]
            show(f"{name}, ten days: {size_mb:.1f} MB, read in {used_mb:.0f} MB and", seconds, "s")
            show("  time for each byte, over that of one day", slower, most=MOST_GROWTH)
            show("  memory for each byte, over that of one day", larger, most=MOST_GROWTH)

        (root / "bomb.gz").write_bytes(gzip.compress(b"0" * 2**20) * 1024)
        (root / "bomb.Z").write_bytes(ncompress.compress(b"0" * 2**28))
        for name, size in (("bomb.gz", "1 GiB in 1 MB of gzip"), ("bomb.Z", "256 MiB in 40 kB of compress")):
            seconds, used_mb, refusal = pool.apply(_read, (root / name,))
            show(
                f"{size} is refused, in {used_mb:.0f} MB and",
                seconds if "limit" in refusal else np.inf,
                "s",
                most=2,
            )


PARTS = (growth,)
