"""Each field of a device's message is spoilt in turn. The device fails, or else no receiver is harmed."""

import dataclasses
import itertools
import math
from dataclasses import replace

import pytest

from navcore import gst
from navcore.constants import LIGHT_SPEED
from navcore.formats.messages.rtcm import encode_1045, encode_1046
from navcore.message.ephemeris import PARAMETERS, Ephemeris
from navcore.message.inav import inav_twin
from navcore.message.withdrawal import withdrawal
from navcore.wire.payloads import ephemeris_body, read_ephemeris
from ringnav.rig.devices import judge_devices
from ringnav.rig.signals import unwarned
from ringnav.rig.terms import Terms
from sim_feed.truth.store import load_truth
from tests.release.stored import V1, V2
from tests.ringnav.rig.logs import alert_for, entries_of, messages_of, served, with_device, write_log

JUDGES = ("recording", "truth")
_ANGLE, _RATE = 1e-5, 8e-9  # each moves the satellite by a hundred metres or so within its interval
SHIFTS = {
    **dict.fromkeys(("e", "i0", "omega0", "omega", "m0", "cuc", "cus", "cic", "cis"), _ANGLE),
    **{"sqrt_a": 0.01, "delta_n": _RATE / 2, "omega_dot": _RATE, "idot": _RATE / 4, "crc": 100, "crs": 100},
    **{"af0": 1e-7, "af1": 1e-10, "af2": 5e-17, "bgd_e5a_s": 1e-7, "bgd_e5b_s": 1e-7},
    **{"toe_ns": -gst.MINUTE, "toc_ns": -20 * gst.HOUR},
}
OTHERWISE_TESTED = {"satellite", "transmit_ns", "iodnav", "sisa_m", "health", "source"}


class Bench:
    """Judges one device against a stored run, in which it stands in for `satellite`."""

    def __init__(self, folder, satellite, scratch):
        self.entries, self.truth = entries_of(folder / "run.mcap"), load_truth(folder / "truth.npz")
        self.recording, self.satellite = folder / "run.mcap", satellite
        self.ours = messages_of(self.entries, satellite)
        self._paths = (scratch / f"{k}.mcap" for k in itertools.count())

    def record_too(self, alert):
        self.recording = write_log(next(self._paths), [*self.entries, served("", alert)])

    def failures(self, messages, judge="recording", truth=True, **terms):
        log = write_log(next(self._paths), with_device(self.entries, self.satellite, messages))
        terms = (
            {"judge": judge, "healthy_share": 0.7}
            | ({"tolerance_m": None} if judge == "truth" else {})
            | terms
        )
        verdict = judge_devices(log, Terms(**terms), self.truth if truth else None, self.recording)
        failures = {failure["rule"]: failure for failure in verdict["devices"][self.satellite]["failures"]}
        assert verdict["passed"] == (not failures)
        return failures

    def each(self, **changes):
        return [replace(message, **changes) if message.healthy else message for message in self.ours]


@pytest.fixture
def bench(tmp_path):
    return Bench(V2 / "run", "E01", tmp_path)


@pytest.fixture
def jumping(tmp_path):
    """Its clock jumps by 5 m, 3 minutes after the message `hit` and 2 before our alert."""
    bench = Bench(V2 / "run", "E04", tmp_path)
    bench.hit = bench.ours[7]
    bench.record_too(alert_for(bench.hit, 5 * gst.MINUTE))
    return bench


def shifted(message, field):
    value = message.toe_ns if field == "toc_ns" else getattr(message, field)
    value += SHIFTS[field]
    return replace(message, **{field: math.remainder(value, math.tau) if field in PARAMETERS[2:6] else value})


def test_no_field_is_left_out_of_these_tests():
    assert {field.name for field in dataclasses.fields(Ephemeris)} == SHIFTS.keys() | OTHERWISE_TESTED


@pytest.mark.parametrize("judge", JUDGES)
def test_our_own_messages_pass(bench, judge):
    assert bench.failures(bench.ours, judge) == {}


@pytest.mark.parametrize("field", [field for field in SHIFTS if field != "af2"])
def test_a_spoilt_number_fails_under_both_judges(bench, field):
    messages = [shifted(message, field) if message.healthy else message for message in bench.ours]
    assert bench.failures(messages).keys() & {"position", "clock"}
    assert "sisa" in bench.failures(messages, "truth")


def test_af2_does_harm_only_with_a_distant_toc_and_then_fails(bench):
    # Its six bits can move a clock by no more than 7 mm in the 11 minutes from toc.
    assert bench.failures([shifted(message, "af2") for message in bench.ours], tolerance_m=0.007) == {}
    early_s = 20 * 3600
    old = [
        replace(m, toc_ns=m.toe_ns - early_s * gst.SECOND, af0=m.af0 - m.af1 * early_s) for m in bench.ours
    ]
    assert bench.failures(old) == {}
    assert "clock" in bench.failures([shifted(message, "af2") for message in old])


@pytest.mark.parametrize(
    "terms", [{}, {"judge": "truth"}, {"judge": "truth", "truth": False}, {"tolerance_m": 99}]
)
def test_group_delays_that_put_only_the_inav_clock_off_fail(bench, terms):
    messages = bench.each(bgd_e5a_s=-1e-7, bgd_e5b_s=1e-7)
    assert LIGHT_SPEED * (inav_twin(messages[-1]).af0 - messages[-1].af0) == pytest.approx(60, abs=0.1)
    (failure,) = bench.failures(messages, **terms).values()
    assert failure["value"] == pytest.approx(60, abs=1.5) and "group delays" in failure["text"]


def test_equal_group_delays_leave_inav_alone_and_fail_for_a_user_of_one_signal(bench):
    failure = bench.failures(bench.each(bgd_e5a_s=2**-28, bgd_e5b_s=2**-28))["clock"]
    assert failure["value"] == pytest.approx(LIGHT_SPEED * 2**-28 * (1575.42 / 1176.45) ** 2)
    assert "E5a alone" in failure["text"]


@pytest.mark.parametrize("judge", JUDGES)
@pytest.mark.parametrize(("hours", "rules"), [(2, set()), (5, {"toe"})])
def test_a_true_orbit_with_a_toe_that_receivers_take_for_stale_fails(bench, judge, hours, rules):
    def referred_back(message):
        step_s = -hours * 3600
        motion = math.sqrt(3.986004418e14) / message.sqrt_a**3 + message.delta_n
        weeks = (message.toe_ns + step_s * gst.SECOND) // gst.WEEK - message.toe_ns // gst.WEEK
        node = message.omega0 + message.omega_dot * step_s - 7.2921151467e-5 * 604_800 * weeks
        return replace(
            message,
            toe_ns=message.toe_ns + step_s * gst.SECOND,
            toc_ns=message.toe_ns,
            m0=math.remainder(message.m0 + motion * step_s, math.tau),
            omega0=math.remainder(node, math.tau),
            i0=message.i0 + message.idot * step_s,
        )

    messages = list(map(referred_back, bench.ours))
    assert (
        bench.failures(messages, judge, **({"tolerance_m": 0.2} if judge == "recording" else {})).keys()
        == rules
    )


@pytest.mark.parametrize("judge", JUDGES)
@pytest.mark.parametrize("sisa_m", [None, 0.0, 0.01, 7.0, -1.0])
def test_a_sisa_that_is_absent_or_too_small_fails(bench, judge, sisa_m):
    assert bench.failures(bench.each(sisa_m=sisa_m), judge).keys() == {"sisa"}


def test_sisa_is_held_against_the_recorded_one_and_may_be_larger(bench):
    for share, rules in ((0.7, {"sisa"}), (0.95, set()), (2, set())):
        messages = [replace(m, sisa_m=share * m.sisa_m) if m.healthy else m for m in bench.ours]
        assert bench.failures(messages).keys() == rules


def test_a_wide_tolerance_does_not_excuse_an_error_beyond_the_messages_own_sisa(bench):
    messages = [replace(m, af0=m.af0 + 3 / LIGHT_SPEED) for m in bench.ours]
    assert bench.failures(messages, tolerance_m=5).keys() == {"sisa"}


def test_a_repeated_iodnav_fails_and_any_new_one_passes(bench):
    assert bench.failures(bench.each(iodnav=3)).keys() == {"iodnav"}
    assert bench.failures([replace(m, iodnav=1023 - m.iodnav) for m in bench.ours]) == {}


@pytest.mark.parametrize("health", [1, 2, 64, 128, 130, 16 | 2, 16 | 128])
def test_a_health_word_that_leaves_one_signal_in_use_does_not_hide_a_wrong_message(bench, health):
    first = bench.ours[0]
    wrong = replace(first, af0=first.af0 + 1e-5)
    assert not first.healthy and bench.failures([wrong, *bench.ours[1:]]) == {}
    assert "clock" in bench.failures([replace(wrong, health=health), *bench.ours[1:]])


def test_every_health_word_that_goes_unjudged_warns_in_both_rtcm_frames(bench):
    for health in range(512):
        if not unwarned(message := replace(bench.ours[-1], health=health), inav=True):
            # The frames end with the signals' health and validity, then spare bits, and the CRC.
            fnav, inav = (int.from_bytes(encode(message)[:-3]) for encode in (encode_1045, encode_1046))
            assert fnav >> 7 & 7 and inav >> 2 & 7 and inav >> 5 & 7, health


def test_a_message_for_another_satellite_or_time_is_not_delivered(bench):
    last = bench.ours[-1]
    assert bench.failures([*bench.ours[:-1], replace(last, satellite="E02")]).keys() == {"delivered"}
    late = replace(withdrawal(last), transmit_ns=last.transmit_ns + 2 * gst.MINUTE)
    assert "delivered" in bench.failures([*bench.ours[:-1], late])


def test_the_data_source_word_does_not_travel(bench):
    assert read_ephemeris(ephemeris_body(replace(bench.ours[-1], source=517))) == bench.ours[-1]


@pytest.mark.parametrize("judge", JUDGES)
@pytest.mark.parametrize("field", ["af0", "af1", "bgd_e5a_s"])
def test_clock_terms_in_a_run_with_no_clocks_fail(tmp_path, judge, field):
    bench = Bench(V1 / "run", "E01", tmp_path)
    assert bench.failures(bench.ours, judge) == {}
    assert bench.failures(bench.each(**{field: SHIFTS[field]}), judge).keys() == {"clock"}


@pytest.mark.parametrize("terms", [{}, {"truth": False}, {"judge": "truth"}])
def test_a_device_needs_an_alert_where_its_message_has_gone_wrong(jumping, terms):
    def with_alert(minutes, **changes):
        alert = replace(alert_for(jumping.hit, minutes * gst.MINUTE), **changes)
        return jumping.failures([*jumping.ours, alert], **terms)

    assert "it sent none" in jumping.failures(jumping.ours, **terms)["alert"]["text"]
    assert with_alert(5) == {}
    assert "alert" in with_alert(9)
    assert "warns no receiver of E5a" in with_alert(5, health=130)["alert"]["text"]
    assert "iodnav" in with_alert(5, iodnav=jumping.hit.iodnav)


@pytest.mark.parametrize("terms", [{}, {"truth": False}, {"judge": "truth"}])
def test_a_device_that_sends_no_alert_passes_where_its_message_stays_good(bench, terms):
    bench.record_too(alert_for(bench.ours[7], 3 * gst.MINUTE))
    assert bench.failures(bench.ours, **terms) == {}


@pytest.mark.parametrize("judge", JUDGES)
def test_alerts_with_no_cause_cost_availability_and_excuse_no_wrong_message(bench, judge):
    alerts = [alert_for(message, gst.MINUTE) for message in bench.ours if message.healthy]
    assert bench.failures([*bench.ours, *alerts], judge).keys() == {"healthy"}
    wrong = [shifted(message, "af0") for message in bench.ours]
    assert bench.failures([*wrong, *alerts], judge, healthy_share=0).keys() & {"clock", "sisa"}
