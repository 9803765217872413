"""What a report says, read from its text."""

import html
import json
import re

import numpy as np


def content(path):
    """The page without the scripts that draw it."""
    return path.read_text().partition("</main>")[0]


def texts(path, pattern):
    return [html.unescape(text) for text in re.findall(pattern, content(path), re.DOTALL)]


def headings(path):
    return texts(path, "<h2>(.*?)</h2>")


def tiles(path):
    return {what: value for value, what in re.findall("<b>([^<]*)</b><span>(.*?)</span>", content(path))}


def row(path, label):
    cells = re.search(f"<tr><td>{re.escape(html.escape(label))}</td>(.*?)</tr>", content(path))[1]
    return re.findall("<td>(.*?)</td>", cells)


def first_chart(path):
    """Each trace's x and y, by its name."""
    figure = json.loads(re.search('<script type="application/json">(.*?)</script>', content(path))[1])
    return {trace["name"]: np.array([trace["x"], trace["y"]], float) for trace in figure["data"]}
