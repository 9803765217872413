"""Headless Chromium, for the tests of the live page and of the reports."""

import shutil
from contextlib import contextmanager

import pytest

from tests.live import PATIENCE_S

# Without these, Chromium reaches for its maker's hosts.
_QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
HOSTILE = '<a href="https://example.invalid">x</a></script><img src=x onerror="window.hacked=1">'


@contextmanager
def chromium():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on the PATH")
    api.expect.set_options(timeout=PATIENCE_S * 1000)
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_QUIET)


def expect(locator):
    from playwright.sync_api import expect

    return expect(locator)


@contextmanager
def opened(browser, url, **options):
    """A page, with `errors` from its console and its scripts, and the addresses that it `requested`."""
    with browser.new_context(**options) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_S * 1000)
        page.errors, page.requested = [], []
        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: page.requested.append(request.url))
        page.goto(url)
        yield page


def fits_its_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def took_markup(page):
    return page.evaluate("Boolean(window.hacked || document.querySelector('img, a[href*=invalid], svg a'))")


WIDTHS_PX = (390, 1200, 1280)


def overlaps(page, first, second=None):
    """The texts of the elements of `first` that overlap one of `second`, or another of `first`."""
    return page.evaluate(
        """([first, second]) => [...document.querySelectorAll(first)].filter((one) => {
            const a = one.getBoundingClientRect();
            return [...document.querySelectorAll(second ?? first)].some((other) => {
                const b = other.getBoundingClientRect();
                return one !== other && Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
                    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
            });
        }).map((one) => one.textContent)""",
        [first, second],
    )


def resize(page, width_px):
    """Returns when every chart has followed the window."""
    page.set_viewport_size({"width": width_px, "height": 900})
    page.wait_for_function(
        """() => [...document.querySelectorAll(".chart .main-svg:first-child")].every(
            (svg) => Math.abs(svg.getAttribute("width") - svg.closest(".chart").clientWidth) < 2)"""
    )


def hover_text(chart, across=0.5, down=0.5):
    """What the pointer brings up at that share of the plotting area."""
    area = chart.locator(".nsewdrag")
    box = area.bounding_box()
    area.hover(position={"x": across * box["width"], "y": down * box["height"]}, force=True)
    expect(chart.locator(".hoverlayer text").first).to_be_attached()
    return " | ".join(chart.locator(".hoverlayer text").all_text_contents())
