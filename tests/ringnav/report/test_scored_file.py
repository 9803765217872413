"""Reports on other software's results."""

import shutil

import numpy as np
import pytest

import ringnav
from navcore import gst
from navcore.formats.products.sp3 import write_sp3
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.report.folders import report_on
from ringnav.results.terminal_text import length_text
from tests.reports import first_chart, headings, row, texts, tiles


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A run of ours, its messages alone, and a longer table that lies 10 cm above the truth."""
    folder = tmp_path_factory.mktemp("theirs")
    simulation = ringnav.simulate({"constellation.walker.count": 12}, hours=1, clocks="estimated")
    ringnav.estimate(simulation, out=folder / "ours")
    shutil.copy(folder / "ours" / "ephemeris.rnx", folder / "messages.rnx")
    truth = simulation.truth
    times_ns = simulation.header.start_ns + 10 * gst.MINUTE * np.arange(12)
    positions_m = np.stack([truth.position(name, times_ns) for name in truth.satellites], axis=1)
    positions_m *= 1 + 0.1 / np.linalg.norm(positions_m, axis=2, keepdims=True)
    write_sp3(folder / "high.sp3", TabulatedOrbits(truth.satellites, times_ns, positions_m))
    return folder


def test_a_table_is_reported_as_it_is_scored(folder, cli):
    done = cli("report", "high.sp3", "--truth", "ours/truth.npz", "--plot", "high.png", cwd=folder)
    assert done.returncode == 0, done.stderr
    assert float(tiles(folder / "high.html")["SiSRE_orb"].removesuffix(" cm")) == pytest.approx(9.8, abs=0.03)
    curve_m = first_chart(folder / "high.html")["all satellites"][1]
    assert len(curve_m) > 6 and curve_m == pytest.approx(0.098, abs=0.001)
    assert not any("SISA" in heading or "age" in heading for heading in headings(folder / "high.html"))


def test_messages_with_no_log_are_reported_as_they_are_scored(folder):
    truth = folder / "ours" / "truth.npz"
    [page] = report_on([folder / "messages.rnx"], folder / "messages.html", None, truth=[truth])
    assert tiles(page)["SiSRE"] == length_text(ringnav.score(folder / "messages.rnx", truth)["sisre_m"])
    assert {"Error against SISA", "The user on the ground"} <= set(headings(page))
    with pytest.raises(ringnav.RingnavError, match="--truth"):
        report_on([folder / "messages.rnx"], folder / "other.html", None)


def test_files_are_compared_with_a_run_over_its_span_and_against_its_truth(folder):
    paths = [folder / name for name in ("high.sp3", "ours", "messages.rnx")]
    page, _ = report_on(paths, folder / "all.html", folder / "all.svg")
    assert row(page, "messages.rnx") == row(page, "ours (ekf)")
    assert float(row(page, "high.sp3")[0].removesuffix(" cm")) == pytest.approx(9.8, abs=0.03)
    assert (
        first_chart(page)["high.sp3, SiSRE_orb"][0].max() <= first_chart(page)["ours (ekf), SiSRE"][0].max()
    )
    assert not any("not like for like" in text for text in texts(page, '<p class="note">(.*?)</p>'))
