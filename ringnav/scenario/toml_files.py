"""Reading our TOML files, scenarios and studies, so that any mistake gets one line with its place."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from navcore.errors import RingnavError
from navcore.formats.files.text import read_text
from sim_feed.plan.sections import Section, plain_key

Model = TypeVar("Model", bound=Section)

_MOST_BYTES = 4 << 20
_DEEPEST = 20
_DEEP_KEY = re.compile(rf"""\.(?:(?:[\w \t-]++|"[^"\n]*+"|'[^'\n]*+')++\.){{{_DEEPEST}}}""")


def read_toml(path: Path, newest_version: int) -> dict[str, Any]:
    """The file's tables, with keys in lower case. A file that names no version is of version 1."""
    # Text that was copied from a page has spaces that do not break.
    text = read_text(path, _MOST_BYTES).replace("\u00a0", " ")
    # The TOML parser takes quadratic time over a dotted key, and recurses into brackets.
    if _DEEP_KEY.search(text):
        raise RingnavError(f"{path}: nested more than {_DEEPEST} deep")
    try:
        tables = _plain(tomllib.loads(text), str(path))
    except RecursionError:
        raise RingnavError(f"{path}: nested more than {_DEEPEST} deep") from None
    except ValueError as error:
        raise RingnavError(f"{path}: not valid TOML: {error}") from None
    if not tables:
        raise RingnavError(f"{path}: the file holds no settings")
    if not re.fullmatch(r"[0-9]{1,9}", str(version := tables.get("version", 1))):
        raise RingnavError(f"{path}: version: should be a whole number, such as {newest_version}")
    tables["version"] = int(version)
    if tables["version"] > newest_version:
        raise RingnavError(
            f"{path}: version {version} is newer than this ringnav reads ({newest_version}): upgrade ringnav"
        )
    return tables


def given_tables(tables: Mapping[str, Any], place: str) -> dict[str, Any]:
    """Tables from Python, as `read_toml` would give them. A key may be dotted."""
    try:
        return with_changes({}, _plain(tables, place))
    except RecursionError:
        raise RingnavError(f"{place}: nested more than {_DEEPEST} deep") from None


def _plain(value: Any, place: str, depth: int = 0) -> Any:
    if depth > _DEEPEST:
        raise RecursionError
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [_plain(item, place, depth + 1) for item in value]
    if not isinstance(value, Mapping):
        return value.strip() if isinstance(value, str) else value
    table = {}
    for key, item in value.items():
        if plain_key(key) in table:
            raise RingnavError(f"{place}: {key!r} is given twice")
        table[plain_key(key)] = _plain(item, place, depth + 1)
    return table


def with_changes(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `tables` with a value set at each dotted key, such as "errors.ring_sigma_m"."""
    changed = dict(tables)
    for key, value in changes.items():
        head, _, rest = plain_key(key).partition(".")
        inner = changed.get(head)
        changed[head] = (
            with_changes(inner if isinstance(inner, dict) else {}, {rest: value}) if rest else value
        )
    return changed


def validate(model: type[Model], tables: Mapping[str, Any], place: str) -> Model:
    try:
        return model.model_validate(tables)
    except ValidationError as errors:
        error = errors.errors()[0]
    steps, text = list(error["loc"]), error["msg"].removeprefix("Value error, ")
    if error["type"] == "unknown_key":
        name = error["ctx"]["key"]
        steps.append(name)
        # Within a list's entry, a key of another table is more likely a slip than a misplacement.
        if not any(isinstance(step, int) for step in steps) and (home := _home_of(name, model)):
            text = f"unknown key; did you mean {name} {home}?"
    elif error["type"] == "missing":
        text = "missing"
    elif error["type"] == "model_type":
        text = f"should be a table, not {error['input']!r:.60}"
    elif error["type"] == "tuple_type":
        text = f"should be a list (tables in a list are headed [[like.this]]), not {error['input']!r:.60}"
    elif error["type"] != "value_error":
        text = f"{text.removeprefix('Input ')}, not {error['input']!r:.60}"
    # People count the entries of a list from one.
    key = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in steps).lstrip(".")
    line = ": ".join(filter(None, (place, key, text)))
    raise RingnavError("".join(c if c.isprintable() else repr(c)[1:-1] for c in line))


def _home_of(name: str, model: type[Section], table: str = "") -> str:
    """Where a key belongs that is spelt right but stands in the wrong table; "" if nowhere."""
    if name in model.table_fields():
        return f"under [{table}]" if table else "at the top, above the first table"
    for key, field in model.table_fields().items():
        inner = field.annotation
        if not (isinstance(inner, type) and issubclass(inner, Section)):
            continue
        if home := _home_of(name, inner, f"{table}.{key}".lstrip(".")):
            return home
    return ""
