"""RTKLIB drops a satellite that the caster has taken out of service."""

import gzip
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pyrtklib as rtk
import pytest

from ground_relay.collecting.state import RelayState
from ground_relay.serving.caster import Caster
from navcore import gst
from navcore.formats.messages.rinex import read_rinex
from navcore.formats.messages.rtcm import encode_1045, encode_1046
from navcore.message.ephemeris import FNAV_SOURCE, UNHEALTHY
from navcore.message.withdrawal import withdrawal
from tests import rtklib, wired
from tests.broadcasts import NOON, broadcast

OBSERVATIONS = "ESBC00DNK_R_20201770000_01D_30S_EO.rnx.gz"


@pytest.mark.parametrize("encode", [encode_1045, encode_1046])
@pytest.mark.parametrize("toe_ns", [NOON, wired.START_NS - gst.MINUTE], ids=["noon", "the week's end"])
def test_rtklib_takes_a_withdrawal_though_it_ignores_a_change_of_health_alone(encode, toe_ns):
    last = broadcast(toe_ns=toe_ns, af0=2.0**-12, af1=2.0**-36)
    back = broadcast(toe_ns=toe_ns + 5 * gst.MINUTE, iodnav=last.iodnav + 1)
    sent = last, replace(last, health=UNHEALTHY), withdrawal(last), back
    taken = rtklib.read_rtcm(b"".join(map(encode, sent)), toe_ns)
    options = rtk.prcopt_t()
    options.navsys = rtk.SYS_GAL
    assert [bool(rtk.satexclude(each.sat, 0.0, each.svh, options)) for each in taken] == [False, True, False]
    # For a receiver that heeds no flag, it is still the same orbit and clock.
    later_ns = toe_ns + gst.HOUR
    assert np.linalg.norm(rtklib.position(taken[1], later_ns) - last.position(later_ns)) < 0.15
    assert withdrawal(last).clock(later_ns) == pytest.approx(last.clock(later_ns), abs=1e-15)


def satellites_in_fixes(frames, folder):
    """Those that stock RTKLIB uses at a real station, from 10:20 to 10:22."""
    (folder / "heard.rtcm3").write_bytes(frames)
    for command in (
        "convbin -r rtcm3 -tr 2020/06/25 10:00:00 -v 3.04 -n heard.nav heard.rtcm3",
        "rnx2rtkp -p 0 -m 5 -sys E -y 2 -ts 2020/06/25 10:20:00 -te 2020/06/25 10:22:00"
        " -o fixes station.obs heard.nav",
    ):
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    rows = (line.split(",") for line in (folder / "fixes.stat").read_text().splitlines())
    return {row[3] for row in rows if row[0] == "$SAT"}


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB is not installed")
def test_rtklib_navigates_on_the_casters_frames_and_leaves_out_a_dead_satellite(data, tmp_path):
    (tmp_path / "station.obs").write_bytes(gzip.decompress((data / "receiver" / OBSERVATIONS).read_bytes()))
    ten_ns = gst.from_calendar(2020, 6, 25, 10)
    real = read_rinex(data / "nav/ESBC00DNK_R_20201770000_01D_MN.rnx.gz")
    latest = {
        e.satellite: e
        for e in sorted(real, key=lambda e: e.toe_ns)
        if e.source == FNAV_SOURCE and e.toe_ns <= ten_ns
    }
    settings = wired.header()["settings"] | {"clocks": "estimated"}
    caster = Caster(RelayState(wired.run(settings=settings, start_ns=ten_ns)))
    for message in latest.values():
        caster.publish(replace(message, transmit_ns=ten_ns))
    before = caster.current()
    used = satellites_in_fixes(before, tmp_path)
    assert len(used) >= 6

    dead = min(used)
    for minutes in (10, 20):
        for message in (message for satellite, message in latest.items() if satellite != dead):
            caster.publish(replace(message, transmit_ns=ten_ns + minutes * gst.MINUTE))
    assert satellites_in_fixes(before + caster.current(), tmp_path) == used - {dead}
