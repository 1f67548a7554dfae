"""What the report costs to make and to open."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from playwright.sync_api import Page

from benchmarks.measuring import apart, best
from benchmarks.stores import make, wide
from benchmarks.tables import Row
from tests.browser import chromium


def _opening(page: Path) -> float:
    """Until the filter has found one parameter."""

    def visit(tab: Page) -> None:
        tab.goto(page.as_uri())
        tab.fill("#filter", "[7]")
        tab.wait_for_selector("text='1 of 1 shown'")

    with chromium() as browser:
        return max(best(partial(visit, browser.new_page()), 1, warm=False) for _ in range(3))


def of_stores(folder: Path, cut: int) -> Iterator[Row]:
    page = folder / "report.html"
    warm = f"mc.report(examples.var1(), {str(page)!r})"
    for write, draws, p in ((wide, 1000, 100_000 // cut), (make, 125_000 // cut, 500)):
        store = write(folder / "report.zarr", draws, p)
        floor = apart(f"mc.summary({store!r}, rank=True)", warm)[0]
        seconds, peak, _ = apart(f"mc.report({store!r}, {str(page)!r})", warm)
        yield {
            "store": f"4 × {draws:,} × {p:,}",
            "seconds": f"{seconds:.0f}",
            "over summary(rank=True)": f"{seconds / floor:.1f}×",
            "peak GB": peak,
            "MB (≤ 10)": page.stat().st_size / 1e6,
            "seconds to open (≤ 2)": _opening(page),
        }
        shutil.rmtree(store)
