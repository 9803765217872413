"""The vector instructions against NumPy, and the plain loops that stand in when numba has changed."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

SCRIPT = """
import json, sys
import numpy as np
from numba.core import base, compiler, dispatcher
exec(sys.argv[1])
from estimator.filtering import simd
from estimator.filtering.simd import add_block, add_dots, dot_block
from navcore.numerics.jit import kernel

@kernel
def work(matrix, vector, row):
    add_block(matrix, 3, vector, 1, 0.3)
    add_dots(vector, 1, matrix, 2, 17, vector, 1)
    return dot_block(matrix, 17 * row, vector, 1)

random = np.random.default_rng(1)
matrix, vector = random.normal(size=(8, 17)), random.normal(size=16)
result = [work(matrix, vector, int(sys.argv[2])), *matrix.ravel(), *vector]
print(json.dumps({"result": result, "vector": simd.has_vector_instructions()}))
"""
# Numba needs these names itself, so each goes missing only for the module of ours that uses it.
WITHOUT = """
def hide(owner, name, user):
    real = getattr(owner, name)
    def stand_in(*arguments, **keywords):
        if sys._getframe(1).f_globals["__name__"].endswith(user):
            raise AttributeError(name)
        return real(*arguments, **keywords)
    setattr(owner, name, stand_in)
hide(base.BaseContext, "make_array", "simd")
hide(compiler.CompileResult, "_reduce", "numerics.cache")
"""


def run(folder, change="", row=7, **variables):
    (script := folder / "work.py").write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder), "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, script, change, str(row)]
    return subprocess.run(command, capture_output=True, text=True, env=environment | variables)


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    result = run(folder := tmp_path_factory.mktemp("usual"))
    assert result.stderr == "" and list(folder.glob("ringnav/work-*"))
    return json.loads(result.stdout)


def test_this_numba_compiles_the_vector_instructions_and_they_agree_with_numpy(usual):
    random = np.random.default_rng(1)
    matrix, vector = random.normal(size=(8, 17)), random.normal(size=16)
    matrix.ravel()[3:18] += 0.3 * vector[1:]
    vector[1:9] += matrix[:, 2:] @ vector[1:]
    assert usual["vector"]
    assert usual["result"] == pytest.approx(
        [matrix[7, :15] @ vector[1:], *matrix.ravel(), *vector], rel=1e-12
    )


def test_without_numbas_private_names_plain_numba_gives_the_same_bits(usual, tmp_path):
    result = run(tmp_path, WITHOUT)
    assert json.loads(result.stdout) == usual | {"vector": False}
    assert "slower loops" in result.stderr and "compiled at each start" in result.stderr
    assert len(result.stderr.splitlines()) == 2 and list(tmp_path.glob("ringnav/work-*")) == []


def test_numbas_bounds_check_covers_them(tmp_path):
    assert "IndexError" in run(tmp_path, row=8, NUMBA_BOUNDSCHECK="1").stderr
