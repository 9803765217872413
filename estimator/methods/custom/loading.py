"""From a method's name to its class.

A header, a log, a scenario or a study may name a method, but naming one imports nothing. Code is loaded
only if the user has given it to `admit`, from the command line or from Python, or has installed it as an
entry point.
"""

import functools
import hashlib
import inspect
import re
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib import import_module, invalidate_caches
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from estimator.methods.custom.failures import blaming
from navcore.errors import RingnavError
from navcore.measurement.header import METHODS, is_custom_method

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUP = "ringnav.methods"
Maker = Callable[..., Any]

_admitted: dict[str, str | Maker] = {}  # by each method's name, what the user gave
_loaded: dict[str, Maker] = {}


def method_name(text: str) -> str:
    """The name that a header carries. mine.py:Mine, lab/mine.py:Mine and mine:Mine are all mine:Mine."""
    if (text := text.strip()).lower() in METHODS:
        return text.lower()
    place, colon, attribute = text.rpartition(":")
    if colon:
        return _name(Path(place).stem if place.endswith(".py") else place, attribute)
    installed = {point.name.lower(): point for point in _entry_points()}
    if point := installed.get(text.lower()):
        return _name(point.module, point.attr or "")
    raise RingnavError(
        f"method {text!r} is not one of {', '.join([*METHODS, *sorted(installed)])}, nor FILE.py:CLASS"
        " or MODULE:CLASS"
    )


def _name(module: str, attribute: str) -> str:
    name = ":".join(re.sub(r"[^\w.]", "_", part.strip()) for part in (module, attribute))
    if not is_custom_method(name):
        raise RingnavError(f"method {name[:80]!r} is not FILE.py:CLASS or MODULE:CLASS")
    return name


def admit(method: str | Maker) -> str:
    """Take the user's own word that this code may be loaded when a run needs it. Returns its name."""
    if not isinstance(method, str):
        named = method.func if isinstance(method, functools.partial) else method
        name = _name(getattr(named, "__module__", None) or "main", getattr(named, "__name__", "method"))
    elif ":" in method:
        name, (place, _, attribute) = method_name(method), method.strip().rpartition(":")
        method = f"{Path(place).expanduser().absolute() if place.endswith('.py') else place}:{attribute}"
    else:
        return method_name(method)
    _admitted[name] = method
    _loaded.pop(name, None)
    return name


def admissions() -> dict[str, str]:
    """What was named on the command line, for `admit_again` in a worker of the same command."""
    return {name: method for name, method in _admitted.items() if isinstance(method, str)}


def admit_again(methods: Mapping[str, str]) -> None:
    for name, method in methods.items():
        if _admitted.get(name) != method:
            admit(method)


def load(name: str) -> Maker | None:
    """The class of a user's method, or None for one of ours."""
    if name in METHODS:
        return None
    if name not in _loaded:
        maker = _find(name)
        if not callable(maker):
            raise RingnavError(f"method {name} is not a class")
        if inspect.isclass(maker) and (
            lacking := [m for m in ("update", "predict") if not hasattr(maker, m)]
        ):
            raise RingnavError(f"method {name} has no {' or '.join(lacking)}")
        _loaded[name] = maker
    return _loaded[name]


def source_digest(name: str) -> bytes:
    """Of the file that defines a user's method, to tell its versions' results apart. Empty for ours."""
    if maker := load(name):
        with suppress(TypeError, OSError):
            return hashlib.sha256(Path(inspect.getfile(maker)).read_bytes()).digest()
    return b""


def _find(name: str) -> Any:
    if (method := _admitted.get(name)) is None:
        for point in _entry_points():
            if point.attr and _name(point.module, point.attr) == name:
                with blaming(f"method {point.name} cannot be loaded"):
                    return point.load()
        own = name.partition(":")[2]
        raise RingnavError(
            f"the run names the method {name}, and code is never loaded on the word of a file or a feed:"
            f" if you trust it, give it with --method, as MODULE:{own} or FILE.py:{own}"
        )
    if not isinstance(method, str):
        return method
    place, _, attribute = method.rpartition(":")
    if place.endswith(".py") and not Path(place).is_file():
        raise RingnavError(f"method {name}: there is no file {place}")
    with blaming(f"method {name} cannot be loaded"):
        module = _run_file(Path(place)) if place.endswith(".py") else _import(place)
    try:
        return attrgetter(attribute.strip())(module)
    except AttributeError:
        raise RingnavError(f"method {name}: {place} has no {attribute}") from None


def _import(module: str) -> ModuleType:
    _search_last(Path.cwd())
    return import_module(module)


def _run_file(path: Path) -> ModuleType:
    """Under a name of its own, since the file's may be that of another module. No bytecode is cached."""
    _search_last(path.parent)
    module = ModuleType(f"ringnav_method_{re.sub(r'[^A-Za-z0-9]', '_', path.stem)}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _search_last(folder: Path) -> None:
    """The user's modules are found there, and hide none that is installed."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    invalidate_caches()


def _entry_points() -> "list[EntryPoint]":
    from importlib.metadata import entry_points

    return list(entry_points(group=GROUP))
