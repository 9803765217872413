"""The arguments of the public functions: checked against their annotations, and told from their defaults."""

import functools
import inspect
import os
import reprlib
from collections import abc
from collections.abc import Callable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, Unpack, get_args, get_origin, get_type_hints

from navcore.errors import RingnavError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_NAMES = {
    NoneType: "None",
    str: "text",
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    os.PathLike: "a path",
    abc.Mapping: "a dict",
    abc.Callable: "a callable",
    type: "a class",
}
_PLURALS = {"a path": "paths", "text": "texts", "a number": "numbers"}
_LISTS = (abc.Iterable, abc.Sequence)


class _Usual:
    def __init__(self, value: object) -> None:
        self._value = value

    def __repr__(self) -> str:
        return repr(self._value)


def usual(value: Result) -> Result:
    """The default of a keyword that a scenario may set instead. It shows as `value`, and `given` drops it."""
    return _Usual(value)  # type: ignore[return-value]


def given(arguments: Mapping[str, Any], names: abc.Iterable[str]) -> dict[str, Any]:
    """Those of `names` that the caller passed."""
    return {name: arguments[name] for name in names if not isinstance(arguments[name], _Usual)}


def checked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Refuse an argument of the wrong kind before any work is done."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checking(*values: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            bound = signature.bind(*values, **keywords)
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        for name, value in bound.arguments.items():
            kind = signature.parameters[name].annotation
            if get_origin(kind) is Unpack:
                bound.arguments[name] = _keywords(
                    function.__name__, signature.parameters, value, get_type_hints(get_args(kind)[0])
                )
            else:
                bound.arguments[name] = check_kind(f"{function.__name__}: {name}", value, kind)
        return function(*bound.args, **bound.kwargs)

    return checking


def _keywords(
    function: str, named: abc.Iterable[str], values: Mapping[str, Any], kinds: Mapping[str, Any]
) -> dict[str, Any]:
    if unknown := [name for name in values if name not in kinds]:
        near = get_close_matches(unknown[0], [*named, *kinds], n=1, cutoff=0.8)
        hint = f"did you mean {near[0]}?" if near else "give other keys of a scenario in a dict"
        raise RingnavError(f"{function} has no keyword {unknown[0]}: {hint}")
    return {name: check_kind(f"{function}: {name}", value, kinds[name]) for name, value in values.items()}


def check_kind(place: str, value: Any, kind: Any) -> Any:
    """Returns the value. What may be read only once is returned as an iterator, which checks each item."""
    if isinstance(value, str) and "\0" in value:
        raise RingnavError(f"{place} holds a null character")
    items = [get_args(each)[0] for each in _alternatives(kind) if get_origin(each) is abc.Iterable]
    if items and isinstance(value, abc.Iterable) and not isinstance(value, abc.Collection):
        return (check_kind(f"{place}: each item", item, items[0]) for item in value)
    if isinstance(value, _Usual) or _fits(value, kind):
        return value
    if float in _alternatives(kind) and not isinstance(value, bool):
        with suppress(TypeError, ValueError):
            return float(value)
    raise RingnavError(f"{place} should be {_describe(kind)}, not {_show(value)}")


def _alternatives(kind: Any) -> tuple[Any, ...]:
    return get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)


def _fits(value: Any, kind: Any) -> bool:
    return any(_fits_one(value, each) for each in _alternatives(kind))


def _fits_one(value: Any, kind: Any) -> bool:
    origin = get_origin(kind) or kind
    if kind is Any:
        return True
    if kind is bool:  # 0, 1, None and NumPy's own have always served
        return value is None or isinstance(value, Integral) or type(value).__name__ == "bool"
    if kind in (int, float):
        return isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
    if origin in _LISTS:
        if isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) != 1:
            return False
        return isinstance(value, abc.Collection) and all(_fits(item, get_args(kind)[0]) for item in value)
    return isinstance(value, origin)


def _describe(kind: Any) -> str:
    words = []
    for each in _alternatives(kind):
        origin = get_origin(each) or each
        if origin in _LISTS:
            item = _describe(get_args(each)[0])
            words.append(f"a list of {_PLURALS.get(item, item.removeprefix('of type '))}")
        else:
            words.append(_NAMES.get(origin) or getattr(origin, "_DESCRIPTION", f"of type {origin.__name__}"))
    if "a path" in words and "text" in words:
        words.remove("text")
    *others, last = dict.fromkeys(words)
    return f"{', '.join(others)} or {last}" if others else last


def _show(value: Any) -> str:
    if isinstance(value, list | tuple) and value:
        return f"a list of {' and '.join(sorted({type(item).__name__ for item in value}))}"
    plain = isinstance(value, str | bytes | Real | NoneType)
    return reprlib.repr(value) if plain else f"of type {type(value).__name__}"
