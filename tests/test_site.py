"""A part of the docs site in a real browser, at the width of a phone."""

import pytest
from playwright.sync_api import expect

from tests.browsing import browser_page, needs_browser
from tools.docs import build
from tools.notebooks import ROOT

pytestmark = needs_browser

PAGES = """reference/1_limits reference/4_fields book/09_complexity tutorials/6_instrument library/devices/elements
    library/lab/learning/learn"""


def check_search(page, site):
    for query, first in [("t1_us", "reference/4_fields.html#index-"), ("bn.learn", "api/16.html#index-")]:
        page.goto(f"{site}/search.html?q={query}")
        expect(page.locator(".search-summary")).to_contain_text("Search finished")
        found = [link.get_attribute("href") for link in page.locator("ul.search > li > a").all()]
        in_library = [link.startswith("library/") for link in found]
        assert found[0].startswith(first) and any(in_library) and in_library == sorted(in_library), found
    page.goto(f"{site}/search.html?q=t1_us")
    page.locator("ul.search > li > a").first.click()
    expect(page.locator("tr:has(:target)")).to_contain_text("µs")


def check_figures(page, site):
    page.goto(f"{site}/book/09_complexity.html")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    figure, enlarged = page.locator(".cell_output img").first, page.locator("dialog img")
    figure.tap()
    full_width = figure.evaluate("image => image.naturalWidth")
    assert figure.bounding_box()["width"] < 390 < full_width == pytest.approx(enlarged.bounding_box()["width"])
    assert enlarged.get_attribute("alt").startswith("Work for each qubit")
    page.get_by_role("button", name="Close").tap()
    expect(enlarged).to_be_hidden()
    figure.press("Enter")
    expect(enlarged).to_be_visible()
    page.keyboard.press("Escape")


def check_solutions(page):
    solution = page.locator("details", has_text="The count agrees")
    expect(solution.locator("pre")).to_be_hidden()
    solution.locator("summary").tap()
    expect(solution.locator("pre")).to_contain_text("def exhaustive")


def test_the_site_on_a_phone(tmp_path):
    assert build([ROOT / "nbs" / f"{name}.ipynb" for name in PAGES.split()], tmp_path / "site") == 0
    with browser_page(800, width=390, has_touch=True, offline=True) as page:
        check_search(page, (tmp_path / "site").as_uri())
        check_figures(page, (tmp_path / "site").as_uri())
        check_solutions(page)
