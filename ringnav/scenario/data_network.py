"""The data network as the options, the keywords and the scenario keys of the same names choose it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from navcore import gst
from navcore.errors import RingnavError
from navcore.measurement.network import LINKS, Network

NETWORK_CHOICES = ("contacts", "hop", "rate", "loss", "lifetime")
NONE = "none"


def contacts_of(given: str | os.PathLike[str], folder: Path = Path()) -> str:
    """One of the two words, or else a plan's path made absolute from `folder`."""
    word = os.fspath(given).strip().lower()
    return word if word in (LINKS, NONE) else str((folder / given).absolute())


def chosen_network(
    choices: Mapping[str, Any], before: Network | None = None, seed: int = 0
) -> Network | None:
    """What is not chosen stays as it was `before`, or has its default."""
    given = {name: choices[name] for name in NETWORK_CHOICES if choices.get(name) is not None}
    contacts = contacts_of(given.pop("contacts")) if "contacts" in given else before and before.contacts
    if contacts == NONE:
        return None
    if not contacts:
        if given:
            raise RingnavError(
                f"{next(iter(given))} is for a data network: give contacts too, as {LINKS} or a plan"
            )
        return None
    changes: dict[str, Any] = {"contacts": contacts}
    for name, value in given.items():
        if name in ("hop", "lifetime"):
            changes[f"{name}_ns"] = gst.parse_duration(str(value))
        else:
            try:
                changes["rate_bps" if name == "rate" else name] = float(value)
            except (TypeError, ValueError):
                raise RingnavError(f"the {name} must be a number, not {value!r}") from None
    return replace(before or Network(seed=seed), **changes)
