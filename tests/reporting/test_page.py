"""The report, as Chromium shows it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import expect

import mcmcse_dask as mc
from tests.browser import chromium
from tests.support import ar1, labelled, mcmcse

pytestmark = pytest.mark.browser
NAMES = ["<script>document.title='x'</script>", "$\\bad{$ & 名 #000000", "</table><img src=x>"]
# Whatever text lies outside its picture, or on top of other text.
CLASHES = """() => [...document.querySelectorAll("svg")].flatMap(svg => {
  const outer = svg.getBoundingClientRect();
  const texts = [...svg.querySelectorAll("text")]
    .map(t => [t.textContent, t.getBoundingClientRect()]);
  const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 4;
  return texts.filter(([, a], i) => a.left < outer.left - 2 || a.right > outer.right + 2
    || a.top < outer.top - 2 || a.bottom > outer.bottom + 2
    || texts.slice(0, i).some(([, b]) => meet(a, b))).map(([text]) => text);
})"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """A page must log nothing, and ask for nothing but itself."""
    noise, tabs = [], []

    def visit(path, **options):
        tabs.append(tab := browser.new_page(offline=True, **options))
        tab.on("console", lambda message: noise.append(message))
        tab.on("pageerror", lambda error: noise.append(error))
        tab.on("request", lambda r: r.url.startswith(path.as_uri()) or noise.append(r.url))
        tab.goto(path.as_uri())
        return tab

    yield visit
    for tab in tabs:
        tab.close()
    assert not noise


@pytest.fixture(scope="module")
def broken(tmp_path_factory):
    """Divergences, a burn-in and chains that disagree, at awkward scales and with long names."""
    x = ar1([0.3] * 3, 4, 2000)
    x[..., 0] += 20 * np.exp(-np.arange(2000) / 10)
    x[3, :, 1] += 2
    names = ["school_effects_by_district_and_year_" * 3, "b", "c"]
    posterior = labelled(x * [1e-7, 12345, 0.001] + [0, 0, 1000]).assign_coords(k=names)
    stats = xr.Dataset({"diverging": (("chain", "draw"), x[..., 2] < -2.6)})
    tree = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": stats})
    return tree.mcse.report(tmp_path_factory.mktemp("broken") / "r.html", title="Trial <1>")


def test_names_are_text_and_the_table_sorts(visit, tmp_path, chains):
    pd.DataFrame(chains[0] + [10, -2, 9], columns=NAMES).to_csv(tmp_path / "<b>.csv", index=False)
    assert mcmcse("report", tmp_path / "<b>.csv", "-o", tmp_path / "r.html").code == 0
    tab = visit(tmp_path / "r.html")
    names, heading = tab.locator("tbody th"), tab.get_by_role("button", name="mean", exact=True)
    assert tab.title() == "<b>.csv: Monte Carlo error report"
    expect(names).to_have_text(NAMES[::-1])
    expect(tab.locator("h3")).to_have_text(NAMES[::-1])
    for order in ([1, 2, 0], [0, 2, 1], [2, 1, 0]):
        heading.press("Enter")
        expect(names).to_have_text([NAMES[i] for i in order])
    tab.get_by_label("Filter by name").fill("<SCRIPT")
    expect(names).to_have_text(NAMES[:1])
    names.get_by_role("link").press("Enter")
    expect(tab.locator(":target h3")).to_have_text(NAMES[0])
    assert (tab.locator("script").count(), tab.locator("img").count()) == (2, 0)


def test_the_first_screen_says_what_is_wrong_and_links_to_it(visit, broken):
    tab = visit(broken)
    expect(tab.locator("header")).to_have_text("Trial <1>4 chains of 2,000 draws, 3 parameters")
    expect(tab.locator(".tag")).to_have_text(["divergences", "chains-disagree", "burn-in"])
    expect(tab.locator(".verdict")).to_be_in_viewport(ratio=1)
    words = ["divergence", "if the chains agree", "burn-in"]
    for link, word in zip(tab.locator(".verdict a").all(), words, strict=True):
        link.click()
        expect(tab.locator(":target svg").filter(has_text=word).first).to_be_in_viewport()
    assert "`" not in tab.inner_text("body")
    assert tab.evaluate("[...document.links].every(a => document.getElementById(a.hash.slice(1)))")


@pytest.mark.parametrize("width", [400, 1280])
def test_nothing_overflows_or_collides(visit, broken, width):
    tab = visit(broken, viewport={"width": width, "height": 800})
    assert tab.evaluate("document.documentElement.scrollWidth") <= width
    assert tab.evaluate(CLASHES) == []


def test_a_dark_page_prints_light(visit, broken):
    tab = visit(broken, color_scheme="dark")
    expect(tab.locator("svg text").first).to_have_css("fill", "rgb(227, 232, 237)")
    tab.emulate_media(media="print")
    expect(tab.locator("svg text").first).to_have_css("fill", "rgb(28, 38, 48)")
    expect(tab.locator("body")).to_have_css("background-color", "rgb(255, 255, 255)")


@pytest.mark.slow
def test_every_one_of_many_parameters_can_be_found(visit, tmp_path):
    x = ar1([0.3] * 5000, 2, 500)
    x[0, :, 1234] += 3
    page = mc.report(x, tmp_path / "r.html", plot="x[4999]")
    assert page.stat().st_size < 1_500_000
    tab = visit(page)
    expect(tab.locator("tbody th").first).to_have_text("x[1234]")
    tab.get_by_role("button", name="Show more").click()
    expect(tab.get_by_role("status")).to_have_text("1,100 of 5,000 shown")
    tab.get_by_role("button", name="parameter").click()
    expect(tab.locator("tbody th").nth(10)).to_have_text("x[10]")
    tab.get_by_label("Filter by name").fill("4999")
    expect(tab.locator("tbody a")).to_have_text(["x[4999]"])
