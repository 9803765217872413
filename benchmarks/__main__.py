"""Runs benchmarks, and prints each figure beside its target. The exit status is 1 if a target is missed.

    python -m benchmarks                      the headline figures
    python -m benchmarks all                  every benchmark, in some hours
    python -m benchmarks speed startup        some
    python -m benchmarks service.latency      one part of one

Real orbits are read from ../shared/data/orbits, or from the folder that RINGNAV_ORBITS names.
"""

import argparse
import platform
import subprocess
import sys
from importlib import import_module
from importlib.metadata import version

from benchmarks import verdicts

BENCHMARKS = (
    "headline",
    "speed",
    "startup",
    "service",
    "scaling",
    "reading",
    "interchange",
    "accuracy",
    "ageing",
    "clocks",
    "integrity",
    "calibration",
    "real_ranges",
    "range_terms",
    "link_plans",
    "data_network",
    "autonomy",
    "long_runs",
    "soak",
)
QUICK = ("headline", "clocks.receiver", "autonomy.shipped", "speed.ekf_epoch")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME[.PART]", help=", ".join(("all", *BENCHMARKS)))
    names = parser.parse_args().names or QUICK
    if "all" in names:
        names = BENCHMARKS
    if len(names) > 1:
        # A process each: one benchmark's Java runtime and memory must not pass to the next one's children.
        failed = [name for name in names if subprocess.call([sys.executable, "-m", "benchmarks", name])]
        sys.exit(f"\nNot passed: {', '.join(failed)}" if failed else 0)

    benchmark, _, part = names[0].partition(".")
    if benchmark not in BENCHMARKS:
        parser.error(f"{benchmark} is not one of {', '.join(BENCHMARKS)}")
    module = import_module(f"benchmarks.{benchmark}")
    parts = {each.__name__: each for each in (*module.PARTS, *getattr(module, "ON_REQUEST", ()))}
    if part and part not in parts:
        parser.error(f"{benchmark} has the parts {', '.join(parts)}, and not {part}")
    versions = ", ".join(f"{name} {version(name)}" for name in ("ringnav", "numpy", "scipy", "numba"))
    print(f"\n{versions}, Python {platform.python_version()} on {platform.machine()}")
    for run in [parts[part]] if part else module.PARTS:
        print(f"\n{benchmark}.{run.__name__}", flush=True)
        try:
            run()
        except verdicts.Skipped as reason:
            print(f"  skipped: {reason}")
    if verdicts.missed:
        sys.exit("\nMissed:\n" + "\n".join(verdicts.missed))


if __name__ == "__main__":
    main()
