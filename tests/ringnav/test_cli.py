import subprocess
import sys

import pytest
import typer

from ringnav.commands.app import build_app, spread_files
from tests.live import assert_one_line

GROUP = typer.main.get_command(build_app())


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("run --orbits a b --seed 1", "run --orbits a --orbits b --seed 1"),
        ("run --orbits=a b my.toml", "run --orbits=a --orbits b my.toml"),
        ("study paper --orbits a b", "study paper --orbits a --orbits b"),
        ("run --external E05 regional", None),
        ("estimate r.csv --stations a.csv b.snx", "estimate r.csv --stations a.csv --stations b.snx"),
        ("estimate --stations s.csv r.csv --out d", None),
        ("estimate --out d --stations s.snx r.crd q.crd", None),
        ("replay --stations a.csv b.csv r.csv", "replay --stations a.csv --stations b.csv r.csv"),
        (
            "replay --stations a.csv b.tdm --force r.csv",
            "replay --stations a.csv --stations b.tdm --force r.csv",
        ),
        ("score --truth a.sp3 b.SP3.gz n.rnx", "score --truth a.sp3 --truth b.SP3.gz n.rnx"),
        ("score --truth", None),
        ("nonsense --truth a b", None),
    ],
)
def test_an_option_takes_the_files_of_a_glob_and_leaves_the_command_its_own(given, meant):
    assert spread_files(GROUP, given.split()) == (meant or given).split()


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=folder)


@pytest.mark.parametrize("name", ["estimator", "navcore"])
def test_a_users_file_with_a_packages_name_is_named_and_not_run(cli, tmp_path, name):
    (own := tmp_path / f"{name}.py").write_text("print('mine')")
    command = cli("run", cwd=tmp_path)
    assert_one_line(command, own, "rename")
    function = python("import ringnav; ringnav.estimate", tmp_path)
    assert f"Error: {own} hides" in function.stderr.splitlines()[-1]
    assert not command.stdout + function.stdout


def test_what_does_not_need_the_hidden_package_still_works(cli, tmp_path):
    (tmp_path / "estimator.py").write_text("MINE = 1")
    result = python("import ringnav, estimator; ringnav.Ephemeris; print(estimator.MINE)", tmp_path)
    assert result.stdout == "1\n" and "estimator.py hides" in result.stderr
    result = cli("--version", cwd=tmp_path)
    assert result.returncode == 0 and not result.stderr


@pytest.mark.parametrize("windows", ["sys.platform = 'win32'", "sys.modules['fcntl'] = None"])
def test_on_windows_one_line_says_what_is_supported(tmp_path, windows):
    start = f"import runpy, sys; {windows}\n"
    assert_one_line(
        python(start + "runpy.run_module('ringnav', run_name='__main__')", tmp_path), "Linux", "WSL"
    )
    caught = "import ringnav\ntry: ringnav.estimate\nexcept ringnav.RingnavError as error: sys.exit(error)"
    assert_one_line(python(start + caught, tmp_path), "Linux")
