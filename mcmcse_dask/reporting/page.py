"""The report's page."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from html import escape
from importlib.resources import files
from pathlib import Path, PurePath
from string import Template
from typing import Any

import numpy as np

from mcmcse_dask.base.errors import (
    ConvergenceWarning,
    DegenerateWarning,
    FallbackWarning,
    InputWarning,
    listing,
    printable,
)
from mcmcse_dask.base.files import FileFormat, PathLike, opening_bytes
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.secrets import safe_url
from mcmcse_dask.checks.evidence import LEAST_ESS
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.checks.unchecked import NO_CHAIN
from mcmcse_dask.checks.warnings import without
from mcmcse_dask.diagnostics.rhat import MOST_RHAT
from mcmcse_dask.estimators.stopping import needed_ess
from mcmcse_dask.plots import chains, marginal
from mcmcse_dask.plots.evidence import Picture, overview_of
from mcmcse_dask.plots.overview import rhat_column
from mcmcse_dask.reporting.contents import Contents
from mcmcse_dask.reporting.svg import svg
from mcmcse_dask.reporting.table import anchor, doubtful_cells, table_parts
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.results.display import describe_shape

# Text near the start of a file, by which it is known for a report.
_SIGNATURES = (
    b'<meta name="generator" content="mcmcse-dask">',
    b"<title>Monte Carlo error report</title>",
)
REPORT = FileFormat(
    "mcmcse-dask report", 1, lambda path: any(mark in opening_bytes(path) for mark in _SIGNATURES)
)
_ADVICE = {
    ConvergenceWarning: "Look at the traces before you use these estimates.",
    DegenerateWarning: "If you expect that, leave them out. If not, check the model.",
    FallbackWarning: "Check that this suits you.",
    InputWarning: "Check that the input is what you meant.",
}
_ENOUGH = "If the errors below are small enough for you, the estimates can be used as they are."
_OVERVIEW_SIZE = (4.4, 3.0)  # inches


def name_of_run(paths: Sequence[Any]) -> str:
    """A run's name for the page's title: a short list of its files, without their folders."""
    return listing([PurePath(safe_url(path)).name or safe_url(path) for path in paths], 2)


def _section(title: str, parts: Iterable[str], tag: str = "div") -> str:
    """HTML of a heading, and of the HTML `parts` within one `tag`; or "" if there are no parts."""
    body = "".join(parts)
    section_id = title.lower().replace(" ", "-")
    return f'<h2 id="{section_id}">{title}</h2><{tag}>{body}</{tag}>' if body else ""


def _problem_item(problem: Problem, pictured: bool) -> str:
    """An HTML list item with a problem's message and advice, and a link to any picture of it."""
    link = f' <a href="#problem-{problem.kind}">See the picture</a>' if pictured else ""
    return (
        f'<li><span class="tag">{problem.tag}</span> {escape(problem.message)}{link}'
        f"<p><b>What to do:</b> {escape(problem.advice)}</p>"
    )


def _problem_figure(kind: str, picture: Picture) -> str:
    """An HTML figure with the panels that show one `kind` of problem."""
    label = f"{picture.title} {picture.caption}"
    panels = "".join(svg(panel, label, f"{kind}{i}") for i, panel in enumerate(picture.panels))
    return (
        f'<figure id="problem-{kind}" tabindex="-1"><figcaption><b>{picture.title}</b> '
        f'{picture.caption}</figcaption><div class="panels">{panels}</div></figure>'
    )


def _overview(contents: Contents) -> str:
    """HTML of the plot of ESS against R-hat, and for each of the two, a line on how many
    parameters cross its usual limit and which is the worst."""
    verdict, cells = contents.verdict, contents.cells
    doubtful = doubtful_cells(contents)
    lines = []
    for column, beyond, place_of_worst in (
        ("ess_mean", f"below {LEAST_ESS}", np.nanargmin),
        (rhat_column(verdict.table), f"above {MOST_RHAT}", np.nanargmax),
    ):
        if verdict.table[column].notna().any():
            worst = place_of_worst(verdict.table[column])
            count = doubtful[column].sum()
            how_many = f"{count:,} of {len(cells):,}" if count else "no parameter"
            lines.append(
                f"<li><b>{column}</b> is {beyond} for {how_many}. "
                f"The worst is {cells[column].iloc[worst]}, for {escape(cells.index[worst])}."
            )
    label = "Every parameter's ESS against its R-hat"
    picture = (
        svg(overview_of(verdict), label, "overview", _OVERVIEW_SIZE) if contents.profiles else ""
    )
    return f"""<h2 id="overview">Every parameter</h2>
<div class="overview">{picture}<div><ul>{"".join(lines)}</ul><p class="hint">ess_mean is how many
independent draws would give the same error. R-hat is near 1 when the chains agree. The lower right
is good. The verdict has its own tests: they allow for a few among many that cross these limits by
chance, and find faults that the limits miss.
</p></div></div>"""


def _parameter_figure(contents: Contents, place: int) -> str:
    """An HTML figure with the plots of the parameter at `place`, under its main numbers."""
    profile, goal = contents.profiles[place], contents.verdict.goal
    name, cells = contents.cells.index[place], contents.cells.iloc[place]
    panels: dict[str, Any] = {
        "Trace": chains.trace,
        "Density": chains.density,
        "Ranks": chains.rank,
    }
    if contents.draws.nested:  # The other panels are of a Markov chain.
        panels = {"Density": chains.density}
    elif not profile.flaw:
        panels |= {"Autocorrelation": marginal.autocorr, "Running mean": marginal.running}
        panels["Running ESS"] = partial(marginal.ess, goal=needed_ess(1, goal.alpha, goal.eps))
    unlabelled = replace(profile, label="")  # The caption names it, once for all the panels.
    drawn = "".join(
        svg(partial(panel, unlabelled), f"{what} of {name}", f"{what}{place}")
        for what, panel in panels.items()
    )
    shown = ("mean", "mcse_mean", "ess_mean", rhat_column(contents.cells))
    numbers = profile.flaw or ", ".join(f"{column} {cells[column]}" for column in shown)
    return (
        f'<figure id="{anchor(place)}" tabindex="-1"><figcaption><h3>{escape(name)}</h3> '
        f'<span class="hint">{numbers}</span></figcaption>'
        f'<div class="panels">{drawn}</div></figure>'
    )


def _describe_run(contents: Contents) -> str:
    """A line on the run's numbers of chains, draws and parameters, and any burn-in or thinning."""
    draws = contents.draws
    text = describe_shape(draws.chains, min(draws.lengths), max(draws.lengths), draws.width)
    if draws.burnt:
        text += f", after a burn-in of {draws.burnt:,}"
    if draws.thin > 1:
        text += f", thinned by {draws.thin:,}"
    return text


def _mood(verdict: Diagnosis) -> str:
    """The verdict's CSS class: "good", "wait" if more draws are all that it needs, or "bad".

    What is no Markov chain cannot be called good.
    """
    if verdict.ok and NO_CHAIN in verdict.unchecked:
        return "wait"
    if verdict.precise or (verdict.ok and not verdict.goal.named):
        return "good"
    return "bad" if verdict.draws_needed is None else "wait"


def _template_file(suffix: str) -> str:
    """The text of page.html, page.css or page.js, which lie beside this module."""
    return files(__package__).joinpath(f"page.{suffix}").read_text("utf-8")


@np.errstate(all="ignore")
def write_report(
    path: PathLike,
    contents: Contents,
    name: str,
    messages: Messages,
    record: Mapping[str, Any],
    details: Sequence[str] = (),
) -> Path:
    """Write the page of `contents` to `path`, and return that path.

    `name` is the run's, `record` says how to repeat the analysis, and `details` are sentences to
    go under the verdict.
    """
    verdict, pictures = contents.verdict, contents.pictures
    # A message with a category is a warning, and one without is a note.
    entries = without(verdict.problems, messages).entries
    warnings = (f"<li>{escape(text)} {_ADVICE.get(kind, '')}" for text, kind in entries if kind)
    notes = (f"<li>{escape(text)}" for text, kind in entries if not kind)
    sentences = list(verdict.details)
    if verdict.ok and not verdict.precise and not contents.draws.nested:
        sentences.append(_ENOUGH)
    sentences.extend(details)
    evidence = (_problem_figure(kind, picture) for kind, picture in pictures.items())
    plots = (_parameter_figure(contents, place) for place in contents.profiles)
    page = Template(_template_file("html")).substitute(
        table_parts(contents),
        style=_template_file("css"),
        script=_template_file("js"),
        name=escape(printable(name)),
        shape=_describe_run(contents),
        mood=_mood(verdict),
        headline=escape(verdict.headline),
        problems="".join(_problem_item(p, p.kind in pictures) for p in verdict.problems),
        details=escape(" ".join(sentences)),
        warnings=_section("Warnings", warnings, "ul"),
        evidence=_section("The evidence", evidence),
        overview="" if contents.draws.nested else _overview(contents),
        plots=_section("Plots", plots),
        notes=_section("Notes", notes, "ul"),
        record=escape(json.dumps(record, indent=1, default=str)),
    )
    # A file's name may not be valid Unicode.
    REPORT.write_text(path, page.encode(errors="replace").decode())
    return Path(path)
