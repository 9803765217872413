from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from navcore import gst
from navcore.formats.navigation import read_ephemerides
from navcore.message.inav import as_fnav, inav_twin, is_inav
from tests.broadcasts import broadcast, broadcasts, whole


@pytest.mark.parametrize(("fnav_health", "inav_health"), [(0, 0), (16, 130), (8, 65), (48, 390)])
def test_a_twin_has_the_clock_and_the_health_of_inav_and_is_sent_a_second_later(fnav_health, inav_health):
    message = whole(health=fnav_health)
    assert inav_twin(message) == replace(
        message,
        source=517,
        af0=message.af0 - 6 * 2.0**-32,
        health=inav_health,
        transmit_ns=message.transmit_ns + gst.SECOND,
    )


@given(broadcasts())
def test_a_twin_gives_back_its_message(message):
    twin = inav_twin(message)
    assert is_inav(twin) and not is_inav(message) and inav_twin(twin) == twin
    assert replace(as_fnav(twin), transmit_ns=message.transmit_ns) == message


def test_a_message_of_the_orbit_alone_gains_no_clock():
    assert not inav_twin(broadcast(bgd_e5a_s=2.0**-30)).has_clock


def test_galileos_own_inav_clocks_turn_into_its_fnav_clocks(data):
    records = read_ephemerides(data / "nav/BRUX00BEL_R_20240920000_01D_EN.rnx.gz")
    fnav = {(e.satellite, e.toe_ns): e.af0 for e in records if not is_inav(e)}
    pairs = [
        (e, fnav[e.satellite, e.toe_ns]) for e in records if is_inav(e) and (e.satellite, e.toe_ns) in fnav
    ]
    # The two clocks have time references of their own, which leaves an offset that all satellites share.
    before, after = np.std([(e.af0 - true, as_fnav(e).af0 - true) for e, true in pairs], axis=0)
    assert len(pairs) > 500 and after < before / 3
