"""Test the speech output and the clipboard text of formulas."""

import pytest
from playwright.sync_api import expect

from helpers.browser import create_monitored_page, open_book_page


@pytest.fixture
def desktop_page(browser):
    permissions = ["clipboard-read", "clipboard-write"]
    with browser.new_context(permissions=permissions) as context:
        yield create_monitored_page(context)


def assert_formula_is_spoken(page):
    formulas_with_speech = page.locator("article mjx-container:has([data-semantic-speech])")
    expect(formulas_with_speech).to_have_count(page.locator("article .math").count())
    page.locator("article mjx-container:has([data-semantic-speech*=upper])").first.focus()
    page.keyboard.press("Enter")
    expect(page.locator("[aria-live=assertive]").filter(has_text="upper").first).to_be_attached()


@pytest.mark.parametrize("origin", ["served", "on disk"])
def test_speech_output_activates_and_persists(desktop_page, site_url, html_directory, origin):
    page = desktop_page
    url = site_url if origin == "served" else html_directory.as_uri()
    open_book_page(page, url, "capacity")
    page.locator("article mjx-container").first.click(button="right")
    page.get_by_text("Accessibility").hover()
    page.get_by_text("Activate").click()
    assert_formula_is_spoken(page)
    open_book_page(page, url, "notation")
    assert_formula_is_spoken(page)
    assert page.errors == []


def test_served_page_loads_small_mathjax_bundle(desktop_page, site_url):
    open_book_page(desktop_page, site_url, "index")
    scripts = " ".join(desktop_page.evaluate("[...document.scripts].map(script => script.src)"))
    assert "tex-chtml.js" in scripts
    assert not any(word in scripts for word in ("speech", "calculator", "search-"))


def copy_element_text(page, selector):
    page.locator(selector).first.evaluate("element => getSelection().selectAllChildren(element)")
    page.keyboard.press("ControlOrMeta+c")
    return page.evaluate("navigator.clipboard.readText()").strip()


def test_copied_text_contains_tex_once(desktop_page, site_url):
    open_book_page(desktop_page, site_url, "five")
    theorem = desktop_page.locator("#five")
    original_text = theorem.inner_text()
    text = copy_element_text(desktop_page, "#five")
    assert "the optimal even allocation has $M^* = 5$ options" in text
    assert text.count("$$") == 2 * theorem.locator("div.math").count() > 0
    assert r"$S(M)$ and $S_0(M)$ each have" in copy_element_text(desktop_page, "#highest-score")
    assert copy_element_text(desktop_page, "#highest-score mjx-math") == "$S(M)$"
    desktop_page.wait_for_function(
        "!document.querySelector('#highest-score').innerText.includes('$')"
    )
    assert theorem.inner_text() == original_text and desktop_page.errors == []


def test_triple_click_selects_whole_paragraph(desktop_page, site_url):
    open_book_page(desktop_page, site_url, "five")
    desktop_page.locator("#highest-score section p").click(click_count=3, position={"x": 9, "y": 9})
    desktop_page.keyboard.press("ControlOrMeta+c")
    text = desktop_page.evaluate("navigator.clipboard.readText()").strip()
    assert text.startswith("Over the positive") and text.endswith("at $M = 5$.")
    assert "\n" not in text
