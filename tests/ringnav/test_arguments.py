import inspect
import subprocess
import sys

import numpy as np
import pytest

import ringnav
from ringnav.scenario.choices import Keywords

SMALL = {"constellation.walker.count": 12, "duration": "10m"}
FUNCTIONS = [name for name in ringnav.__all__ if inspect.isfunction(getattr(ringnav, name))]


class Frame:
    """Behaves as a pandas DataFrame does, where it matters."""

    ndim, columns = 2, ("a", "b")

    def __iter__(self):
        return iter(self.columns)

    def __len__(self):
        return 2

    def __contains__(self, name):
        return name in self.columns

    def __getitem__(self, name):
        raise KeyError(name)

    def __bool__(self):
        raise ValueError("the truth value of a DataFrame is ambiguous")


WRONG = [object(), Frame(), np.ones((2, 2)), [object()], {1: 2}, b"bytes", 3j]
WRONG_FOR_SOME = [None, True, 5, -1.5, float("nan"), "", "word", [], [1, 2], ["word"], {}, len]


@pytest.fixture(scope="module")
def valid():
    simulation = ringnav.simulate(SMALL, hours=0.05)
    files = {"ranges": simulation.ranges, "stations": simulation.stations}
    return {
        "simulate": {"scenario": SMALL},
        "estimate": files | {"initial": simulation.initial},
        "fit_arc": files | {"initial": simulation.initial},
        "residuals": files | {"truth": simulation.truth},
        "score": {"navigation": simulation.initial, "truth": simulation.truth},
        "subscribe": {"source": "absent", "timeout_s": 0},
    }


def parameters(function):
    named = [p.name for p in inspect.signature(function).parameters.values() if p.kind != p.VAR_KEYWORD]
    return named + list(Keywords.__annotations__) * (function is ringnav.simulate)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_an_argument_of_the_wrong_kind_is_refused_by_name(name, valid):
    function = getattr(ringnav, name)
    for parameter in parameters(function):
        for value in WRONG:
            with pytest.raises(ringnav.RingnavError) as refusal:
                function(**valid[name] | {parameter: value})
            text = str(refusal.value)
            assert "\n" not in text and (parameter in text or "no column" in text), (parameter, value)


@pytest.mark.parametrize("name", ["score", "residuals", "subscribe"])
def test_a_plain_value_is_taken_or_refused_and_raises_nothing_else(name, valid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function, escaped = getattr(ringnav, name), []
    for parameter in set(parameters(function)) - {"out", "force"}:
        for value in WRONG_FOR_SOME:
            try:
                function(**valid[name] | {parameter: value})
            except ringnav.RingnavError:
                pass
            except Exception as error:
                escaped.append((parameter, value, error))
    assert escaped == []


def test_an_iterator_is_checked_as_it_is_read(valid):
    truth, initial = valid["score"]["truth"], valid["score"]["navigation"]
    assert ringnav.score(iter(initial), truth) == ringnav.score(initial, truth)
    with pytest.raises(
        ringnav.RingnavError, match="navigation: each item should be of type Ephemeris, not 5"
    ):
        ringnav.score(iter([*initial, 5]), truth)


def test_what_has_always_served_for_a_number_or_a_switch_still_does(valid):
    result = ringnav.estimate(**valid["estimate"], health_limit="7", station_tides=np.True_, force=0)
    assert (result.summary["settings"]["health_limit_m"], result.summary["settings"]["station_tides"]) == (
        7,
        True,
    )


def test_dir_lists_the_public_names_without_loading_them():
    code = "import ringnav, sys; print(*dir(ringnav)); assert 'numpy' not in sys.modules"
    listed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert listed.split() == sorted(ringnav.__all__)


def test_every_public_name_is_declared_for_editors():
    declared = inspect.getsource(ringnav).partition("_HOMES = ")[0]
    assert [name for name in ringnav.__all__ if f" {name}" not in declared] == []
