from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from navcore import gst
from navcore.formats.products.sp3 import read_sp3
from navcore.message import scales
from navcore.message.fitting import fit_ephemeris
from navcore.message.rounding import round_elements, round_ephemeris
from tests.orbits import TOE_NS, elements_of, random_ephemeris
from tests.simulated import REAL_DAY

UNITS = np.array([field.unit for field in scales.ORBIT_FIELDS.values()])


def assert_on_bits(parameters):
    counts = parameters / UNITS
    assert counts == pytest.approx(np.rint(counts), abs=1e-4)
    for count, field in zip(np.rint(counts), scales.ORBIT_FIELDS.values(), strict=True):
        assert field.lowest <= count <= field.highest


def sisre_m(ephemeris, exact, span_s):
    times_ns = exact.toe_ns + np.linspace(*span_s, 25).astype(int) * gst.SECOND
    position = exact.position(times_ns)
    error = ephemeris.position(times_ns) - position
    radial = np.sum(error * position, axis=1) / np.linalg.norm(position, axis=1)
    return np.sqrt(np.mean((0.98 * radial) ** 2 + (np.sum(error**2, axis=1) - radial**2) / 61))


@pytest.mark.parametrize("span_s", [(60, 360), (60, 3960)])
def test_rounding_costs_a_fraction_of_rounding_each_parameter_alone(span_s):
    ours, naive = [], []
    for exact in map(random_ephemeris, range(100)):
        rounded = round_ephemeris(exact, span_s)
        assert_on_bits(rounded.parameters)
        alone = dict(zip(scales.ORBIT_FIELDS, np.rint(exact.parameters / UNITS) * UNITS, strict=True))
        ours.append(sisre_m(rounded, exact, span_s))
        naive.append(sisre_m(replace(exact, **alone), exact, span_s))
    assert np.sqrt(np.mean(np.square(ours))) < 0.003 < 0.009 < np.sqrt(np.mean(np.square(naive)))


@given(st.integers(0, 10**6), st.sampled_from([0.0, 1e-9, 0.16]), st.sampled_from([-np.pi, 0.0, np.pi]))
def test_circular_orbits_and_angles_at_the_end_of_their_field_round_well(seed, e, angle):
    exact = replace(random_ephemeris(seed, e), m0=angle, omega0=angle, omega=angle)
    rounded = round_ephemeris(exact, (60, 360))
    assert_on_bits(rounded.parameters)
    assert sisre_m(rounded, exact, (60, 360)) < 0.02


@pytest.mark.parametrize("too_large", [{"crc": 1200.0}, {"delta_n": -1.4e-8}, {"idot": 4e-9}])
def test_a_value_past_its_field_is_refitted_and_does_not_wrap(too_large):
    exact = replace(random_ephemeris(1), **too_large)
    rounded = round_ephemeris(exact, (60, 360))
    assert_on_bits(rounded.parameters)
    assert sisre_m(rounded, exact, (60, 360)) < 0.01


@pytest.mark.parametrize("hopeless", [{"sqrt_a": 9000.0}, {"crc": 1e6}, {"e": np.nan}])
def test_an_orbit_that_the_fields_cannot_hold_shows_as_a_large_misfit(hopeless):
    parameters, misfit_m = round_elements(
        elements_of(replace(random_ephemeris(1), **hopeless)), TOE_NS, 60.0, 3960.0
    )
    assert_on_bits(parameters)
    assert misfit_m > 100


@pytest.mark.parametrize(
    ("metres", "index"),
    [(0.0101, 2), (0.49, 49), (0.491, 50), (0.99, 75), (3.12, 107), (6.0, 125), (6.01, 255)],
)
def test_sisa_is_rounded_up_on_the_scale_of_the_icd(metres, index):
    assert scales.sisa_index(metres) == index


def test_a_fit_recovers_the_orbit_that_made_its_positions():
    exact, times_ns = random_ephemeris(5, e=0.16), TOE_NS + np.arange(17) * 15 * gst.MINUTE
    fitted = fit_ephemeris("E01", times_ns, exact.position(times_ns), TOE_NS)
    assert fitted.position(times_ns + 7 * gst.MINUTE) == pytest.approx(
        exact.position(times_ns + 7 * gst.MINUTE), abs=1e-3
    )


def test_a_fit_follows_two_hours_of_every_real_orbit_to_centimetres(data):
    truth = read_sp3([data / REAL_DAY])
    for satellite in {name for name in truth.satellites if name[0] == "E"} - {"E14", "E18"}:
        times_ns = truth.times_ns[12:37]
        positions_m = truth.states(satellite, times_ns)[:, :3]
        misfit = fit_ephemeris(satellite, times_ns, positions_m, times_ns[0]).position(times_ns) - positions_m
        assert np.sqrt(np.mean(np.sum(misfit**2, axis=1))) < 0.04
