"""The HTML reports in Chromium: on a desktop, on a phone and in print. `make test-browser` runs these.

Screenshots are kept in out/screenshots, to be looked at.
"""

import csv
import io
import shutil
from pathlib import Path

import pytest

from rmcpc.cli import main
from rmcpc.data.sample import sample_csv

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")

SCREENSHOTS = Path(__file__).parents[2] / "out" / "screenshots"
COLUMN = "<script>window.ran=1</script><img src=x onerror=window.ran=1>"
SITE = """
horizon = 6
substeps = 1
[data]
file = "meter.csv"
[load]
column = 1
unit = "kW"
[battery]
capacity = 150
[generator]
max_output = 80
"""
COMMANDS = {"solve": ["--paths", "200"], "backtest": ["--continuous", "--split", "0.6"]}
# Widths in CSS pixels; the last is that of A4 within its margins.
VIEWS = {"desktop": (1280, "screen"), "phone": (360, "screen"), "print": (700, "print")}
PAST_THE_EDGE = """scrolls => [...document.querySelectorAll("body *")]
    .filter(each => each.getBoundingClientRect().right > innerWidth + 1)
    .filter(each => !(scrolls && each.closest(".grid")))
    .map(each => each.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module", params=COMMANDS)
def report(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    header = io.StringIO()
    csv.writer(header).writerow(["Time", COLUMN, "Solar"])
    (folder / "meter.csv").write_text(
        header.getvalue() + "\n".join(sample_csv().splitlines()[2 : 2 + 24 * 35])
    )
    (folder / "site.toml").write_text(SITE)
    options = ["--seed", "0", "--out", str(folder / "out"), *COMMANDS[request.param]]
    with pytest.raises(SystemExit, match="^0$"):
        main([request.param, str(folder / "site.toml"), *options])
    # A report must work when it is sent by itself.
    return Path(shutil.copy(folder / "out" / "report.html", folder / f"{request.param}.html"))


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(params=VIEWS)
def page(request, browser, report):
    """The report, with its security policy lifted, so that the markup alone must be safe."""
    width, media = VIEWS[request.param]
    page = browser.new_page(viewport={"width": width, "height": 900}, bypass_csp=True, offline=True)
    page.view, page.asked = request.param, []
    page.on("request", lambda asked: page.asked.append(asked.url))
    page.emulate_media(media=media)
    page.goto(report.as_uri())
    yield page
    page.context.close()


def test_every_figure_shows(page, report):
    page.screenshot(path=SCREENSHOTS / f"{report.stem}-{page.view}.png", full_page=True)
    widths = page.evaluate("[...document.images].map(each => Math.min(each.naturalWidth, each.clientWidth))")
    assert len(widths) == page.locator("figure img").count() >= 3
    assert min(widths) >= 300


def test_nothing_overflows(page):
    """On a screen a wide table of numbers may scroll within its own box; on paper it would be cut off."""
    assert page.evaluate(PAST_THE_EDGE, page.view != "print") == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_no_request_leaves_the_page(page, report):
    assert [url for url in page.asked if not url.startswith("data:")] == [report.as_uri()]


def test_a_column_named_like_a_script_stays_text(page):
    assert "<script>window.ran=1</script>" in page.inner_text("body")
    assert page.locator("script").count() == 0 and page.evaluate("window.ran") is None
