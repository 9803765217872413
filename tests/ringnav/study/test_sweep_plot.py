"""What a sweep shows to people: its plot and its printed table."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure

from navcore.errors import RingnavError
from ringnav.study.grid import load_study
from ringnav.study.means import by_figure, mean_and_interval, means_text
from ringnav.study.sweep import study_sweep
from ringnav.study.sweep_plot import draw_sweep

CASES = """case = [
  { name = "Filter", method = "ekf" },
  { name = "Force model, with noisy ground ranges", method = "dynamic", errors.ground_sigma_m = 0.5 },
]
"""
RATES = "network.rate = [30, 100, 110, 1000, 100000]\n"
FAULTS = """faults = [
  [],
  [{ kind = "manoeuvre", start = "1h", satellite = "E05", delta_v_m_s = [0, 0.01, 0] }],
  [{ kind = "dropout", start = "1h", length = "2h", satellite = "E12" }, { kind = "lost-ranges" }],
]
"""


def study_of(tmp_path, grid, top=""):
    (path := tmp_path / "study.toml").write_text(
        f"seeds = 2\n{top}\n[fixed]\ncontacts = 'links'\n[grid]\n{grid}"
    )
    return load_study(path)


def rows_of(study):
    """The first cell is never healthy, the second hardly ever, and the others always."""
    rows = []
    for k in range(len(study.cells)):
        errors_m, shares = {0: ([None] * 2, [0, 0]), 1: ([0.5, 3], [0.014, 0.02])}.get(
            k, ([0.02, 0.021], [1, 1])
        )
        rows.append({"metric": "sisre_orb_m"} | mean_and_interval(errors_m))
        rows.append({"metric": "availability"} | mean_and_interval(shares, 1))
    return rows


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    """Gives the figure as it was saved."""
    figures, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda figure, *a, **k: figures.append(figure) or save(figure, *a, **k)
    )

    def draw(study):
        draw_sweep(tmp_path / "sweep.png", study, by_figure(rows_of(study)))
        return figures[-1]

    return draw


def assert_no_label_overprints(figure):
    texts = [text for legend in figure.legends for text in legend.get_texts()]
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            texts += [t.label1 for t in axis.get_major_ticks() if low <= t.get_loc() <= high] + [axis.label]
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts if text.get_text()]
    assert [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)] == []
    assert all(figure.bbox.contains(*corner) for _, box in boxes for corner in box.corners())


def test_numbers_lie_on_a_true_axis_with_units_and_availability_and_no_point_vanishes(tmp_path, drawn):
    figure = drawn(study_of(tmp_path, RATES + CASES))
    errors, shares = figure.axes
    assert (shares.get_xscale(), shares.get_xlabel()) == ("log", "data rate (bit/s)")
    assert (errors.get_ylabel(), shares.get_ylabel()) == ("SiSRE_orb (m)", "availability (%)")
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == ["Filter", "Force model, with noisy ground ranges", "no healthy message"]
    assert [x for line in errors.lines if line.get_marker() == "x" for x in line.get_xdata()] == [30]
    np.testing.assert_equal(
        shares.lines[0].get_xydata().T, [[30, 100, 110, 1000, 1e5], [0, 100, 100, 100, 100]]
    )
    assert shares.get_ylim()[0] < 0 and shares.get_ylim()[1] > 102
    assert_no_label_overprints(figure)


def test_unrelated_cases_are_named_in_words_and_no_line_joins_them(tmp_path, drawn):
    figure = drawn(study_of(tmp_path, FAULTS + CASES + 'outage = ["none", "2h+30m"]'))
    assert [axes.get_title("left") for axes in figure.axes[::2]] == [
        "outage: none",
        "outage: from 2 h for 30 min",
    ]
    labels = [text.get_text().replace("\n", " ") for text in figure.axes[0].get_yticklabels()]
    assert labels[0] == "none" and labels[2] == "dropout, start 1 h, length 2 h, satellite E12; lost-ranges"
    assert {line.get_linestyle() for axes in figure.axes for line in axes.lines} == {"None"}
    assert_no_label_overprints(figure)


def test_the_table_gives_availability_beside_an_error_and_no_negative_bound(tmp_path):
    study = study_of(tmp_path, RATES)
    heads, never, hardly, *_ = (
        " ".join(line.split()) for line in means_text(study, rows_of(study)).splitlines()
    )
    assert heads == "data rate SiSRE_orb 95 % interval seeds availability"
    assert never == "30 bit/s - - 0 of 2 0.0 %"
    assert hardly == "100 bit/s 1.75 m 0.00 cm to 17.63 m 2 of 2 1.7 %"


def test_a_case_sets_several_keys_and_may_not_contradict_the_grid(tmp_path):
    scenario = study_of(tmp_path, CASES).cells[1].scenario
    assert (scenario.estimator.method, scenario.errors.ground_sigma_m) == ("dynamic", 0.5)
    for grid, complaint in (
        (CASES + "estimator.method = ['batch']", "sets estimator.method, which the grid varies too"),
        ("case = [{ method = 'ekf' }]", "each is a table with a name"),
    ):
        with pytest.raises(RingnavError, match=complaint):
            study_of(tmp_path, grid)


def test_a_rounded_value_gets_a_note_and_the_plot_comes_as_vectors_too(tmp_path):
    (path := tmp_path / "study.toml").write_text(
        'seeds = 1\n[fixed]\nduration = "10m"\nconstellation.walker.count = 6\n'
        '[grid]\nlinks.ring_hold = ["3s", "1m"]'
    )
    table, folder = study_sweep(path, tmp_path / "out", workers=1, notify=print)
    [note] = (line for line in table.splitlines() if "rounded" in line)
    assert note.startswith("Note, for duration of an inter-satellite link 3 s:") and "30s" in note
    assert ">1 min<" in (folder / "sweep.svg").read_text()
    assert (folder / "sweep.pdf").read_bytes().startswith(b"%PDF")
