"""Runs the benchmarks, and exits with 1 if a figure misses its requirement.

    python -m benchmarks                      all, in about 20 minutes
    python -m benchmarks speed startup        some
    python -m benchmarks service.latency      one part of one

Real orbits are read from ../shared/data/orbits, or from the folder that RINGNAV_ORBITS names.
"""

import argparse
import platform
import sys
from importlib import import_module

import numba
import numpy as np

from benchmarks import verdicts
from navcore import __version__

BENCHMARKS = ("speed", "startup", "service", "scaling", "reading", "accuracy", "soak")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME[.PART]", help=", ".join(BENCHMARKS))
    chosen = []
    for name in parser.parse_args().names or BENCHMARKS:
        benchmark, _, part = name.partition(".")
        if benchmark not in BENCHMARKS:
            parser.error(f"{benchmark} is not one of {', '.join(BENCHMARKS)}")
        module = import_module(f"benchmarks.{benchmark}")
        parts = {each.__name__: each for each in (*module.PARTS, *getattr(module, "ON_REQUEST", ()))}
        if part and part not in parts:
            parser.error(f"{benchmark} has the parts {', '.join(parts)}, and not {part}")
        chosen += [(benchmark, each) for each in ([parts[part]] if part else module.PARTS)]

    print(
        f"ringnav {__version__}, Python {platform.python_version()}, numpy {np.__version__},"
        f" numba {numba.__version__}, {platform.machine()}"
    )
    for benchmark, run in chosen:
        print(f"\n{benchmark}.{run.__name__}", flush=True)
        try:
            run()
        except verdicts.Skipped as reason:
            print(f"  skipped: {reason}")
    if verdicts.missed:
        sys.exit("\nMissed:\n" + "\n".join(verdicts.missed))


if __name__ == "__main__":
    main()
