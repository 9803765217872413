import re
import subprocess
import sys

from matplotlib.image import imread

from tests.docs.pages import ROOT


def test_the_example_sets_its_filter_beside_ours_and_draws_them(tmp_path):
    command = [sys.executable, ROOT / "docs/examples/own_method.py", "1.5", tmp_path / "methods.png"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = re.findall(r"(\w+) +SiSRE_orb ([\d.]+) m, availability ([\d.]+), misleading (\d+)", printed)
    errors_m = {name: float(error_m) for name, error_m, _, _ in rows}
    assert list(errors_m) == ["Drift", "batch", "ekf", "dynamic"]
    assert errors_m["dynamic"] < errors_m["Drift"] < 0.3 and rows[0][2:] == ("1.000", "0")
    assert imread(tmp_path / "methods.png").std() > 0.05
