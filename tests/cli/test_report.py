"""The report, as Chromium shows it."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import numpy as np
import pandas as pd
import pytest

from mcmcse_dask import examples
from tests.support import ar1, mcmcse, store

PROBE = """<script>
const rows = () => document.querySelectorAll("tbody tr");
const column = i => Array.from(rows(), row => row.cells[i].textContent);
const click = i => document.querySelectorAll("th button")[i].click();
const heading = document.querySelector("h1").textContent;
const seen = {heading, title: document.title, names: column(0)};
click(1); seen.up = column(1); click(1); seen.down = column(1);
addEventListener("load", () => {
  seen.images = Array.from(document.images, image => image.naturalWidth);
  document.body.textContent = JSON.stringify(seen);
});
</script>"""


@pytest.fixture
def browse(tmp_path):
    chromium = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    assert chromium, "These tests need Chromium on the PATH. To leave them out: -m 'not browser'"

    def browse(*arguments):
        page = tmp_path / "report.html"
        assert mcmcse("report", *arguments, "-o", page).code == 0
        size, text = page.stat().st_size, page.read_text()
        assert not re.search(r"(src|href)=\"(?!data:)", text)
        page.write_text(text + PROBE)
        flags = "--headless --disable-gpu --disable-quic --no-first-run --dump-dom"
        flags += " --disable-background-networking --disable-component-update --disable-sync"
        flags += " --no-sandbox" * (os.geteuid() == 0)
        shown = subprocess.run(
            [chromium, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()],
            capture_output=True,
            text=True,
            timeout=120,
        )
        return json.loads(unescape(re.search(r"<body>(.*)</body>", shown.stdout, re.DOTALL)[1])) | {
            "bytes": size
        }

    return browse


pytestmark = pytest.mark.browser


def test_names_are_text_and_the_table_sorts(browse, tmp_path, chains):
    names = ["<script>document.title='x'</script>", "$\\bad{$ & 名", "</table><img src=x>"]
    pd.DataFrame(chains[0] + [10, -2, 9], columns=names).to_csv(tmp_path / "x.csv", index=False)
    seen = browse(tmp_path / "x.csv")
    assert (seen["names"], seen["title"], seen["images"]) == (
        names[::-1],
        "Monte Carlo error report",
        [1300] * 3,
    )
    assert [round(float(cell)) for cell in seen["up"] + seen["down"]] == [-2, 9, 10, 10, 9, -2]


def test_five_thousand_parameters(browse, tmp_path):
    np.save(tmp_path / "x.npy", ar1([0.3] * 5000, 2, 300))
    seen = browse(tmp_path / "x.npy")
    assert len(seen["up"]) == 5000
    assert seen["bytes"] < 1_500_000


def test_two_modes_disagree_until_tempered(browse, tmp_path):
    def two_modes(x):
        return np.logaddexp(-((x[0] - 6) ** 2) / 2, -((x[0] + 6) ** 2) / 2)

    headings = []
    for sampler in (examples.metropolis, examples.parallel_tempering):
        tree = sampler(two_modes, [[-6], [-6], [6], [6]], scale=1.5, draws=8000)
        headings.append(browse(store(tree, tmp_path / "run.zarr"), "--eps", 0.2)["heading"])
    assert headings == [
        "The chains disagree. Do not rely on these estimates.",
        "The run is long enough.",
    ]
