"""RTKLIB as somebody else's receiver."""

import numpy as np
import pyrtklib as rtk

from navcore import gst


def _time(time_ns):
    return rtk.gpst2time(*gst.week_and_seconds(time_ns))


def _copy(record):
    """Records inside RTKLIB's arrays are overwritten or freed."""
    copy = rtk.eph_t()
    names = "sat iode sva svh toe toc ttr A e i0 OMG0 omg M0 deln OMGd idot crc crs cuc cus cic cis toes"
    names += " f0 f1 f2 code"
    for name in names.split():
        setattr(copy, name, getattr(record, name))
    return copy


def key(record):
    """The satellite, toe and IODnav, as we name them."""
    toe_ns = round(rtk.timediff(record.toe, _time(0))) * gst.SECOND
    return f"E{record.sat - rtk.satno(rtk.SYS_GAL, 1) + 1:02d}", toe_ns, record.iode


def position(record, time_ns):
    out = rtk.Arr1Ddouble(3)
    rtk.eph2pos(_time(time_ns), record, out, rtk.Arr1Ddouble(1), rtk.Arr1Ddouble(1))
    return np.array([out[0], out[1], out[2]])


def read_rinex(path):
    nav = rtk.nav_t()
    assert rtk.readrnx(str(path), 1, "", rtk.obs_t(), nav, rtk.sta_t()) == 1
    first = rtk.satno(rtk.SYS_GAL, 1)
    return [_copy(nav.eph[k]) for k in range(nav.n) if first <= nav.eph[k].sat < first + 36]


def read_rtcm(stream, near_ns):
    """RTKLIB moves a message's week towards its own clock, so that must be set."""
    decoder, records = rtk.rtcm_t(), []
    rtk.init_rtcm(decoder)
    decoder.time = _time(near_ns)
    for byte in stream:
        if rtk.input_rtcm3(decoder, byte) == 2:
            records.append(_copy(decoder.nav.eph[decoder.ephsat - 1 + rtk.MAXSAT * decoder.ephset]))
    rtk.free_rtcm(decoder)
    return records


def read_pages(pages, ionosphere=None, utc=None):
    buffer, record = getattr(rtk, "Arr1Dunsigned char")(186), rtk.eph_t()
    for k, byte in enumerate(b"".join(page[:31] for page in pages).ljust(186, b"\0")):
        buffer[k] = byte
    ionosphere, utc = (rtk.Arr1Ddouble(8) if array is None else array for array in (ionosphere, utc))
    assert rtk.decode_gal_fnav(buffer, record, ionosphere, utc) == 1
    return record


def sp3_position(path, satellite, time_ns):
    nav, out = rtk.nav_t(), rtk.Arr1Ddouble(6)
    rtk.readsp3(str(path), nav, 0)
    number = rtk.satno(rtk.SYS_GAL, int(satellite[1:]))
    assert rtk.peph2pos(_time(time_ns), number, nav, 0, out, rtk.Arr1Ddouble(2), rtk.Arr1Ddouble(1)) == 1
    return np.array([out[0], out[1], out[2]])


def worst_miss_m(records, ephemerides):
    """How far RTKLIB's positions are from ours, over 2 h of each message. It must have read them all."""
    theirs = {key(record): record for record in records}
    assert set(theirs) == {(e.satellite, e.toe_ns, e.iodnav) for e in ephemerides}
    return max(
        np.linalg.norm(position(theirs[e.satellite, e.toe_ns, e.iodnav], time_ns) - e.position(time_ns))
        for e in ephemerides
        for time_ns in (e.toe_ns + 90 * gst.SECOND, e.toe_ns + 2 * gst.HOUR)
    )


def read_page_service(pages):
    """The ionosphere's three numbers and its flags; and A0, A1, t0t, WN0t, ΔtLS, WNLSF, DN and ΔtLSF."""
    ionosphere, utc = rtk.Arr1Ddouble(8), rtk.Arr1Ddouble(8)
    read_pages(pages, ionosphere, utc)
    return [ionosphere[k] for k in range(4)], [utc[k] for k in range(8)]
