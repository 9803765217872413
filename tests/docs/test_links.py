import re
from urllib.parse import unquote

import pytest

from tests.docs.pages import PAGES, ROOT, prose


def anchors(page):
    """As GitHub makes them from the headings."""
    found = []
    for heading in re.findall(r"^#+ +(.*?) *$", prose(page), re.MULTILINE):
        found.append(re.sub(r"[^\w\- ]", "", re.sub(r"\]\(.*?\)", "", heading).lower()).replace(" ", "-"))
    return {f"{name}-{n}" if (n := found[:k].count(name)) else name for k, name in enumerate(found)}


def links(page):
    """Each relative link as it is written, its file, and its anchor."""
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    for link in re.findall(r'(?:\]\(|(?:src|href)="|^\[[^]]+\]: +)([^)"\s]+)', text, re.MULTILINE):
        if not re.match(r"[a-z]+:", link):
            name, _, anchor = unquote(link).partition("#")
            yield link, (page.parent / name).resolve() if name else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_and_anchors_resolve_within_the_project(page):
    broken = [
        link
        for link, target, anchor in links(page)
        if not (target.exists() and target.is_relative_to(ROOT)) or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    readme, *others = PAGES
    assert set(others) - {target for _, target, _ in links(readme)} == set()
