"""What every table of a scenario shares: forgiving spelling, no unknown keys, durations and names."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, model_validator
from pydantic.fields import FieldInfo
from pydantic_core import PydanticCustomError

from navcore import gst
from navcore.errors import RingnavError

_SYNONYMS = {"hours": "duration", "length": "duration", "duration": "length", "end": "length", "at": "start"}


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the nearest choice, or all of them if none is near."""
    by_fold = {choice.casefold(): choice for choice in choices}
    if near := get_close_matches(word.casefold(), by_fold, n=1):
        return f"did you mean {by_fold[near[0]]}?"
    return f"choose from {', '.join(by_fold.values())}" if by_fold else "there are none"


def plain_key(key: object) -> str:
    return str(key).strip().lower().replace("-", "_")


class Section(BaseModel):
    """One table. Keys may be in any letter case; one that the table does not have is an error."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, serialize_by_alias=True)

    @classmethod
    def table_fields(cls) -> dict[str, FieldInfo]:
        """The fields, by the keys that a file has for them."""
        return {field.alias or name: field for name, field in cls.model_fields.items()}

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        fields, plain = cls.table_fields(), {}
        for key, value in table.items():
            name = plain_key(key)
            if name not in fields:
                meant = _SYNONYMS[name] if _SYNONYMS.get(name) in fields else name
                context = {"key": name, "hint": suggest(meant, fields)}
                raise PydanticCustomError("unknown_key", "unknown key; {hint}", context)
            if name in plain:
                raise ValueError(f"{name} is given twice")
            if isinstance(value, bool) and fields[name].annotation is not bool:
                raise ValueError(f"{name} cannot be true or false")
            plain[name] = value
        return plain


def added(default: Any, **constraints: Any) -> Any:
    """A key that came after the first release. At its default it is not written out.

    So an older scenario keeps its digest in a study's journal, and a fault its random numbers.
    """
    return Field(default, exclude_if=lambda value: value == default, **constraints)


def _duration_ns(value: object) -> int:
    if value == 0:
        return 0
    if not isinstance(value, str):
        raise ValueError(f'{value!r} has no unit: write a duration in quotes, as "90s", "5m", "4h" or "2d"')
    try:
        return gst.parse_duration(value)
    except RingnavError as error:
        raise ValueError(str(error)) from None


def _length_ns(value: object) -> int:
    if not (length_ns := _duration_ns(value)):
        raise ValueError("must be longer than zero")
    return length_ns


def _satellite(value: object) -> str:
    name = re.fullmatch(r"E?\s*([0-9A-Z]?[0-9])", str(value).strip().upper())
    if not name or not (str(value).strip()[0] in "Ee" or name[1].isdigit()):
        raise ValueError(f"{value!r} is not the name of a Galileo satellite, such as E05")
    return "E" + name[1].zfill(2)


def _satellite_or_plane(value: object) -> str:
    plane = re.fullmatch(r"plane\s*0*([1-9][0-9]{0,2})", str(value).strip().lower())
    return f"plane {plane[1]}" if plane else _satellite(value)


def _axes(value: object) -> object:
    """Lets "X,Y,Z", as an option has it, stand for the list."""
    return value.split(",") if isinstance(value, str) else value


def as_list(value: object) -> object:
    """Lets one name stand where a list of names is expected."""
    return [value] if isinstance(value, str) else value


def lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


Offset = Annotated[int, BeforeValidator(_duration_ns), PlainSerializer(gst.format_duration)]
"""Nanoseconds after the run's start, written as "4h"."""

Length = Annotated[int, BeforeValidator(_length_ns), PlainSerializer(gst.format_duration)]
"""Nanoseconds, above zero, written as "4h"."""

Satellite = Annotated[str, BeforeValidator(_satellite)]
Satellites = Annotated[tuple[Satellite, ...], BeforeValidator(as_list)]
Group = Annotated[tuple[Annotated[str, BeforeValidator(_satellite_or_plane)], ...], BeforeValidator(as_list)]
"""Satellites, of which "plane 2" names all in that orbital plane."""

BodyOffset = Annotated[tuple[float, float, float], BeforeValidator(_axes)]
Metres = Annotated[float, Field(ge=0, le=1e5)]
AnyCase = BeforeValidator(lower_case)
