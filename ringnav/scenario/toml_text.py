"""A scenario's tables as the text of a TOML file."""

import json
from collections.abc import Mapping
from typing import Any


def scenario_toml(scenario: Mapping[str, Any]) -> str:
    """TOML has no null, so a key whose value is None is left out."""
    tables = {key: value for key, value in scenario.items() if isinstance(value, Mapping)}
    lines = _pairs({key: value for key, value in scenario.items() if key not in tables})
    for key, entries in tables.items():
        lines += ["", f"[{key}]", *_pairs(entries)]
    return "\n".join(lines)


def _pairs(entries: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in entries.items() if value is not None]


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list):
        items = list(map(_value, value))
        if any(isinstance(item, Mapping) for item in value):
            return "[\n" + "".join(f"  {item},\n" for item in items) + "]"
        return f"[{', '.join(items)}]"
    # JSON spells numbers, truth values and strings as TOML does, but for one control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f").encode(errors="replace").decode()
