"""Importing this starts Java, after which Orekit's packages can be imported."""

from benchmarks.verdicts import Skipped

try:
    import orekit_jpype

    orekit_jpype.initVM(vmargs="-XX:+UseSerialGC")
except Exception as error:
    raise Skipped(f"Orekit needs `pip install '.[orekit]'` and a Java runtime ({error})") from None
