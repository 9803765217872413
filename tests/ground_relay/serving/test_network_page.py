"""The live page's partition, in a real browser and over a real run."""

import signal

from tests.browser import chromium, expect, fits_its_window, opened, resize
from tests.live import entries, live, summary_of


def test_a_plane_and_a_satellite_are_cut_off_and_joined_again(tmp_path):
    arguments = "run", "--hours", 48, "--speed", 100, "--nodes", 1, "--contacts", "links"
    with chromium() as browser, live(tmp_path, *arguments) as run:
        run.reach(1)
        with opened(browser, run.endpoints["web"]) as page:
            plane, satellite = (page.get_by_role("button", name=name) for name in ("Plane 2", "E03"))
            expect(page.locator("#data-age")).to_contain_text("bit/s")
            expect(page.locator("#parts li")).to_have_count(0)
            plane.click()
            satellite.click()
            expect(page.locator("#parts li")).to_contain_text(["the other 15", "E09, E10", "E03"])
            expect(page.locator("#globe .halo")).to_have_count(9)
            expect(page.get_by_role("button", name="E12")).to_have_attribute("aria-pressed", "true")
            expect(page.locator("#events")).to_contain_text("cut off")
            last = entries(tmp_path, "epoch")[-1]
            for ends in zip(last["receiver"], last["transmitter"], strict=True):
                assert 2 not in ends and (8 <= ends[0] < 16) == (8 <= ends[1] < 16)
            resize(page, 390)
            assert fits_its_window(page)

            plane.click()
            satellite.click()
            expect(page.locator("#parts li")).to_have_count(0)
            expect(page.locator("#globe .halo")).to_have_count(0)
            assert page.errors == []
        run.process.send_signal(signal.SIGINT)
        run.finish()
    labels = sorted(outage["label"] for outage in summary_of(tmp_path)["outages"])
    assert [label[:16] for label in labels] == ["all links to E03", "all links to E09"]
