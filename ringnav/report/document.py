"""The page itself. A `str` is text and is escaped; only `Html` is markup."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from ground_relay.serving.page import FILES, plotly_script
from navcore import __version__
from navcore.formats.files.output import write_chunks

GENERATOR = '<meta name="generator" content="ringnav'
_HERE = Path(__file__).parent
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


class Html(str):
    __slots__ = ()


def join(parts: Iterable[object]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(str(part)) for part in parts))


def tag(name: str, /, *children: object, css: str = "", **attributes: str) -> Html:
    attributes |= {"class": css} if css else {}
    listed = "".join(f' {key}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{listed}>{join(children)}</{name}>")


def note(*text: object) -> Html:
    return tag("p", *text, css="note")


def section(title: str, *children: object) -> Html:
    return tag("section", tag("h2", title), *children)


def folded(title: str, *children: object) -> Html:
    return tag("details", tag("summary", title), *children)


def tiles(*entries: tuple[str, str]) -> Html:
    return tag(
        "div",
        *(tag("div", tag("b", value), tag("span", what), css="tile") for value, what in entries),
        css="tiles",
    )


def table(heads: Sequence[str], rows: Iterable[Sequence[object]], css: str = "") -> Html:
    head = tag("thead", tag("tr", *(tag("th", text) for text in heads))) if heads else ""
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, css=css), css="scroll")


def chart(title: str, data: list[dict[str, Any]], height: int = 330, **layout: Any) -> Html:
    """`data` and `layout` are plotly's, as ground_relay/serving/page/charts.js takes them."""
    figure = json.dumps({"data": data, "layout": layout}, separators=(",", ":"), allow_nan=False)
    # Without "<", no name can end the script element.
    source = tag("script", Html(figure.replace("<", "\\u003c")), type="application/json")
    frame = tag("div", css="chart", style=f"height:{height}px")
    return tag("figure", tag("figcaption", title) if title else "", frame, source)


def side_by_side(*charts: Html) -> Html:
    return tag("div", *charts, css="pair")


def write_page(path: Path, title: str, subtitle: str, sections: Iterable[Html]) -> None:
    style = "".join(file.read_text("utf-8") for file in (FILES / "theme.css", _HERE / "report.css"))
    text = (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{GENERATOR} {__version__}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
        f"{tag('title', title)}<style>{style}</style></head>\n<body>"
        f"{tag('header', tag('h1', title), tag('p', subtitle, css='soft'))}"
        f"<noscript>The plots need JavaScript.</noscript>{tag('main', *sections)}\n"
    )
    # A file's name can hold bytes that are no text.
    chunks = [text.encode(errors="replace")]
    for script in (plotly_script(), FILES / "charts.js", _HERE / "report.js"):
        chunks += b"<script>", script.read_bytes().replace(b"</script", b"<\\/script"), b"</script>\n"
    write_chunks(path, [*chunks, b"</body></html>\n"])
