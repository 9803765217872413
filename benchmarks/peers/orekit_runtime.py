"""Importing this starts Java, after which Orekit's packages can be imported."""

import functools
import shutil
import tempfile
from pathlib import Path

import erfa
from astropy_iers_data import IERS_A_FILE

from benchmarks.verdicts import Skipped

try:
    import orekit_jpype

    orekit_jpype.initVM(vmargs="-XX:+UseSerialGC")
except Exception as error:
    raise Skipped(f"Orekit needs `pip install '.[orekit]'` and a Java runtime ({error})") from None


@functools.cache
def give_data() -> tempfile.TemporaryDirectory[str]:
    """Leap seconds and the Earth's orientation, in a folder that the cache keeps until the process ends."""
    from java.io import File
    from org.orekit.data import DataContext, DirectoryCrawler

    folder = tempfile.TemporaryDirectory()
    shutil.copy(IERS_A_FILE, Path(folder.name, "finals2000A.all"))
    Path(folder.name, "tai-utc.dat").write_text(
        "".join(
            f" {year} {'JAN' if month == 1 else 'JUL'}  1 =JD {sum(erfa.cal2jd(year, month, 1)):.1f}"
            f"  TAI-UTC=  {seconds:.1f}       S + (MJD - 41317.) X 0.0      S\n"
            for year, month, seconds in erfa.leap_seconds.get().tolist()
            if year >= 1972
        )
    )
    DataContext.getDefault().getDataProvidersManager().addProvider(DirectoryCrawler(File(folder.name)))
    return folder
