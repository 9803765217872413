"""Each outage and fault changes what it says, and every other range stays the same to the bit."""

import numpy as np
import pytest
from scipy import stats

from navcore import gst
from tests.simulated import rings_of, simulate, table_of

SPAN = {"start": "50m", "length": "90m"}


@pytest.fixture(scope="module")
def clean():
    return table_of(simulate())


def during(second):
    return 3000 <= second < 8400


def is_ring(transmitter):
    return transmitter[0] == "E"


def differences(table, clean):
    assert table.keys() == clean.keys()
    return {key: table[key][0] - clean[key][0] for key in clean if table[key] != clean[key]}


@pytest.mark.parametrize(
    ("changes", "cut"),
    [
        ({"outages": [SPAN]}, lambda r, t: not is_ring(t)),
        ({"outages": [SPAN | {"stations": ["papeete", "Tromsø"]}]}, lambda r, t: t in ("PAPEETE", "TROMSO")),
        ({"outages": [SPAN | {"terminals": ["E05"]}]}, lambda r, t: is_ring(t) and "E05" in (r, t)),
        ({"faults": [SPAN | {"kind": "dropout", "satellite": "E05"}]}, lambda r, t: "E05" in (r, t)),
        ({"faults": [SPAN | {"kind": "silence"}]}, lambda r, t: True),
    ],
)
def test_an_outage_takes_away_its_ranges_and_no_others(clean, changes, cut):
    expected = {key: value for key, value in clean.items() if not (during(key[0]) and cut(*key[1:]))}
    assert len(expected) < len(clean)
    assert table_of(simulate(changes)) == expected


def test_a_split_gives_two_closed_rings_and_leaves_the_rest(clean):
    apart = {0, 3, 5, 8, 11, 12, 17, 20, 22}
    simulator = simulate({"outages": [SPAN | {"split": [f"E{k + 1:02d}" for k in apart]}]})
    for sequence in range(100, 280):
        assert sorted(rings_of(simulator.epoch(sequence), 24), key=len) == [apart, set(range(24)) - apart]
    # A link that spans the end of the split is another link, for some minutes.
    untouched = {
        key: value for key, value in clean.items() if not (is_ring(key[2]) and 3000 <= key[0] < 8700)
    }
    assert untouched.items() <= table_of(simulator).items()


def test_a_split_cuts_at_once_the_links_that_cross_it():
    table = table_of(simulate({"outages": [{"start": "90s", "split": ["E01", "E02", "E03"]}]}, hours=0.1))
    crossing = {second for second, r, t in table if is_ring(t) and (r <= "E03") != (t <= "E03")}
    assert crossing == {0, 30, 60}


def test_wrong_ranges_are_two_percent_log_uniform_and_of_either_sign(clean):
    errors_m = np.array(
        [*differences(table_of(simulate({"faults": [{"kind": "wrong-ranges"}]})), clean).values()]
    )
    assert len(errors_m) / len(clean) == pytest.approx(0.02, abs=0.004)
    assert stats.kstest(np.log10(abs(errors_m)), "uniform", (0, 3)).pvalue > 0.01
    assert np.mean(errors_m > 0) == pytest.approx(0.5, abs=0.1)


def test_lost_ranges_are_five_percent(clean):
    table = table_of(simulate({"faults": [{"kind": "lost-ranges"}]}))
    assert table.items() <= clean.items()
    assert 1 - len(table) / len(clean) == pytest.approx(0.05, abs=0.007)


def test_one_fault_does_not_move_another():
    wrong = {"kind": "wrong-ranges"}
    both = table_of(simulate({"faults": [{"kind": "lost-ranges"}, wrong]}))
    assert both.items() < table_of(simulate({"faults": [wrong]})).items()


def test_a_bias_jump_lasts_until_its_link_ends(clean):
    fault = {"kind": "bias-jump", "start": "125m", "terminal": "nemea", "size_m": -0.7}
    jumped = differences(table_of(simulate({"faults": [fault]})), clean)
    link = next(value[1] for key, value in clean.items() if key[0] == 7500 and key[2] == "NEMEA")
    assert jumped == pytest.approx({k: -0.7 for k, v in clean.items() if v[1] == link and k[0] >= 7500})


def test_a_bias_jump_with_a_length_stays_on_its_terminal(clean):
    jumped = differences(
        table_of(simulate({"faults": [SPAN | {"kind": "bias-jump", "terminal": "E05"}]})), clean
    )
    assert jumped == pytest.approx({k: 1 for k in clean if during(k[0]) and k[1] == "E05" and is_ring(k[2])})


def test_a_manoeuvre_changes_the_later_ranges_of_its_satellite_alone(clean):
    table = table_of(simulate({"faults": [{"kind": "manoeuvre", "start": "1h", "satellite": "E05"}]}))
    assert differences(table, clean).keys() == {key for key in clean if key[0] > 3600 and "E05" in key}


def test_incidents_are_cut_to_the_run_and_late_ones_are_noted():
    simulator = simulate({"outages": [{"start": "1h", "length": "1d"}, {"start": "3h"}]})
    (outage,) = simulator.outages
    assert (outage.end_ns - outage.start_ns, outage.total, len(outage.subjects)) == (2 * gst.HOUR, True, 4)
    assert simulator.notes == ["The run ends before 1 of the scenario's outages and faults."]
