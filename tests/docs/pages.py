"""The manual's pages, and their fenced blocks."""

import re
import textwrap
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_FENCED = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    place: str
    language: str
    text: str


def blocks(page, *languages):
    """In order; all of them if no language is named."""
    text = page.read_text("utf-8")
    found = (
        Block(f"{page.name}:{len(text[: m.start()].splitlines()) + 1}", m[1], textwrap.dedent(m[2]))
        for m in _FENCED.finditer(text)
    )
    return [block for block in found if not languages or block.language in languages]


def all_blocks(*languages):
    return [block for page in PAGES for block in blocks(page, *languages)]


def prose(page):
    return _FENCED.sub("", page.read_text("utf-8"))
