"""Every snippet of the docs runs. `python -m tests.test_docs` redraws their pictures."""

import contextlib
import re
import shlex
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.browser import chromium
from tests.support import mcmcse

ROOT = Path(__file__).parents[1]
FENCE = re.compile(r"^```(python|sh|yaml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# These need the extra `samplers`, so tests/samplers runs them.
RECIPE = re.compile(r"^```\{\.python \.samplers\}\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if FENCE.search(page.read_text())
]


def run_page(page):
    names = {}
    for language, code in FENCE.findall(page.read_text()):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            continue
        if language == "yaml":
            Path("job.yaml").write_text(code)
        for line in ["mcmcse run job.yaml"] if language == "yaml" else code.splitlines():
            outcome = mcmcse(*shlex.split(line, comments=True)[1:])
            assert outcome.code == 0, outcome.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run_and_draw_the_pictures(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)
    shown = set(re.findall(r"\]\(images/(.*?)\)", page.read_text()))
    drawn = {path.name for path in tmp_path.glob("*.png")}
    assert shown == drawn | ({"report.png"} & shown if Path("report.html").exists() else set())


if __name__ == "__main__":
    for page in PAGES:
        with TemporaryDirectory() as folder, contextlib.chdir(folder):
            run_page(page)
            if page.name == "report.md":
                with chromium() as browser:
                    tab = browser.new_page(viewport={"width": 1180, "height": 610})
                    tab.goto(Path("report.html").resolve().as_uri())
                    tab.screenshot(path="report.png")
            for picture in Path().glob("*.png"):
                shutil.copy(picture, ROOT / "docs" / "images")
