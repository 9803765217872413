import os
import subprocess
import sys

CALLEE = "from navcore.jit import kernel\n@kernel\ndef value():\n    return {}\n"
CALLER = """
from callee import value
from navcore.jit import kernel
@kernel
def twice():
    return 2 * value()
"""
REPORT = "from caller import twice; print(twice(), sum(twice.stats.cache_hits.values()))"


def test_a_kernel_is_cached_until_one_that_it_calls_changes(tmp_path):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(
            [sys.executable, "-B", "-c", REPORT], env=environment, text=True
        ).split()

    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    assert (run(), run()) == (["2", "0"], ["2", "1"])
    (tmp_path / "callee.py").write_text(CALLEE.format(5))
    assert run() == ["10", "0"]
