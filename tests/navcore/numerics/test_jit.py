import os
import subprocess
import sys

CALLEE = """
import numpy as np
from navcore.numerics.jit import kernel
NUMBER, TABLE, REACHED_BY_A_DOT, UNUSED = {1}, np.full(5000, {2}), {3}, {4}
@kernel
def value():
    return {0}
"""
CALLER = """
import callee
from callee import NUMBER, TABLE, value
from navcore.numerics.jit import kernel
@kernel
def total():
    return value() + NUMBER + TABLE[2500] + callee.REACHED_BY_A_DOT
"""
REPORT = "from caller import total; print(total(), sum(total.stats.cache_hits.values()))"


def test_a_kernel_is_cached_until_a_kernel_or_a_constant_that_it_uses_changes(tmp_path):
    def run(*values):
        (tmp_path / "callee.py").write_text(CALLEE.format(*values))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", REPORT]
        return subprocess.check_output(command, env=environment, cwd=tmp_path, text=True).split()

    (tmp_path / "caller.py").write_text(CALLER)
    assert run(1, 0, 0, 0, 0) == ["1", "0"]
    assert run(1, 0, 0, 0, 7) == ["1", "1"]
    assert run(2, 0, 0, 0, 0) == ["2", "0"]
    assert run(2, 10, 0, 0, 0) == ["12", "0"]
    assert run(2, 10, 100, 0, 0) == ["112", "0"]
    assert run(2, 10, 100, 1000, 0) == ["1112", "0"]
