"""Run by scripts/test-browser, which finds a Chromium."""

import os
from pathlib import Path

import pytest

import jaxrel

BROWSER = os.environ.get("JAXREL_TEST_BROWSER")
pytestmark = [
    pytest.mark.skipif(not BROWSER, reason="needs a browser"),
    pytest.mark.usefixtures("quick_compile"),
]

POWER = Path(__file__).parents[1] / "data" / "power.yaml"
LAW = {"law": "lognormal", "mean": "1500 FIT", "error_factor": 3}
STUDIES = {
    "point": {"model": POWER, "wrt": "all", "description": "unbroken_" * 40},
    "scenarios": {"model": POWER, "scenarios": {"today": {}, "x" * 150: {"ats_mttr": "1 h"}}},
    "grid": {
        "model": "safety_function",
        "measures": "steady_unavailability",
        "grid": {"test_interval": ["1 month", "1 year"], "beta": [0, 0.1]},
    },
    "sample": {"model": POWER, "sample": {"n": 256, "distributions": {"ats_rate": LAW}}},
}
# A wide table scrolls within its own frame.
OVERFLOWING = """() => [...document.querySelectorAll('body *')]
    .filter(x => !x.closest('table, pre') || x.matches('pre'))
    .filter(x => x.getBoundingClientRect().right > innerWidth + 1).map(x => x.tagName)"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.mark.parametrize("study", STUDIES)
def test_a_report_loads_offline_and_fits_the_page(browser, tmp_path, study):
    jaxrel.report(jaxrel.sweep(**STUDIES[study]), path := tmp_path / "report.html")
    page, requests = browser.new_context(offline=True).new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert page.locator(".findings").is_visible()
    assert not page.get_by_text("to repeat").is_visible()

    page.emulate_media(media="print")
    assert page.locator(".part table").last.bounding_box()["height"] > 0
    page.emulate_media(media="screen")
    page.evaluate("document.querySelectorAll('details').forEach(x => x.open = true)")
    widths = page.evaluate("[...document.images].map(x => x.naturalWidth)")
    assert len(widths) >= 2 and min(widths) > 100
    for width in (360, 700, 1400):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(OVERFLOWING) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
