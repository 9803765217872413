"""Other people's NTRIP clients, each run until it has heard some satellites."""

import subprocess
import threading
from queue import Queue

from pygnssutils import GNSSNTRIPClient
from pyrtcm import RTCMReader

TIMEOUT_S = 60


def _until_heard(messages, count):
    frames = {}
    for raw, message in messages:
        frames[f"E{message.DF252:02d}"] = bytes(raw)
        if len(frames) == count:
            break
    return frames


def hear_with_pygnssutils(port, count, version="2.0", password="anon"):
    """The newest frame of each satellite."""
    output = Queue()
    with GNSSNTRIPClient(retries=0, timeout=TIMEOUT_S) as client:
        client.run(
            server="127.0.0.1",
            port=port,
            mountpoint="RINGNAV",
            version=version,
            ntrippassword=password,
            output=output,
        )
        return _until_heard(iter(lambda: output.get(timeout=TIMEOUT_S), None), count)


def source_table_with_pygnssutils(port, version):
    output = Queue()
    with GNSSNTRIPClient(retries=0) as client:
        client.run(server="127.0.0.1", port=port, version=version, output=output)
        return output.get(timeout=TIMEOUT_S)[0]


def hear_with_str2str(url, count):
    with subprocess.Popen(
        ["str2str", "-in", url], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        watchdog = threading.Timer(TIMEOUT_S, process.kill)
        watchdog.start()
        try:
            return _until_heard(RTCMReader(process.stdout), count)
        finally:
            watchdog.cancel()
            process.kill()
