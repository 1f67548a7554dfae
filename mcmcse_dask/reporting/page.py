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
from mcmcse_dask.checks.warnings import without
from mcmcse_dask.diagnostics.rhat import MOST_RHAT
from mcmcse_dask.estimators.stopping import needed_ess
from mcmcse_dask.plots import chains, marginal
from mcmcse_dask.plots.evidence import Picture, overview_of
from mcmcse_dask.plots.overview import rhat_column
from mcmcse_dask.reporting.contents import Contents
from mcmcse_dask.reporting.svg import svg
from mcmcse_dask.reporting.table import anchor, doubts, table
from mcmcse_dask.results.display import describe_shape

_MARKS = (
    b'<meta name="generator" content="mcmcse-dask">',
    b"<title>Monte Carlo error report</title>",
)
REPORT = FileFormat(
    "mcmcse-dask report", 1, lambda path: any(mark in opening_bytes(path) for mark in _MARKS)
)
_ADVICE = {
    ConvergenceWarning: "Look at the traces before you use these estimates.",
    DegenerateWarning: "If you expect that, leave them out. If not, check the model.",
    FallbackWarning: "Check that this suits you.",
    InputWarning: "Check that the input is what you meant.",
}
_ENOUGH = "If the errors below are small enough for you, the estimates can be used as they are."
_OVERVIEW = (4.4, 3.0)  # inches


def name_of_run(paths: Sequence[Any]) -> str:
    """Files by their own names, without their folders."""
    return listing([PurePath(safe_url(path)).name or safe_url(path) for path in paths], 2)


def _text(text: object) -> str:
    return escape(printable(text))


def _section(title: str, parts: Iterable[str], tag: str = "div") -> str:
    body, name = "".join(parts), title.lower().replace(" ", "-")
    return f'<h2 id="{name}">{title}</h2><{tag}>{body}</{tag}>' if body else ""


def _problem(problem: Problem, pictured: bool) -> str:
    link = f' <a href="#problem-{problem.kind}">See the picture</a>' * pictured
    return (
        f'<li><span class="tag">{problem.tag}</span> {escape(problem.message)}{link}'
        f"<p><b>What to do:</b> {escape(problem.advice)}</p>"
    )


def _picture(kind: str, picture: Picture) -> str:
    label = f"{picture.title} {picture.caption}"
    panels = "".join(svg(panel, label, f"{kind}{i}") for i, panel in enumerate(picture.panels))
    return (
        f'<figure id="problem-{kind}" tabindex="-1"><figcaption><b>{picture.title}</b> '
        f'{picture.caption}</figcaption><div class="panels">{panels}</div></figure>'
    )


def _overview(contents: Contents) -> str:
    verdict, doubtful = contents.verdict, doubts(contents)
    rhat, figures = rhat_column(verdict.table), contents.cells
    lines = []
    for column, beyond, worst in (
        ("ess_mean", f"below {LEAST_ESS}", np.nanargmin),
        (rhat, f"above {MOST_RHAT}", np.nanargmax),
    ):
        if verdict.table[column].notna().any():
            j, count = worst(verdict.table[column]), doubtful[column].sum()
            many = f"{count:,} of {len(figures):,}" if count else "no parameter"
            lines.append(
                f"<li><b>{column}</b> is {beyond} for {many}. "
                f"The worst is {figures[column].iloc[j]}, for {escape(figures.index[j])}."
            )
    label = "Every parameter's ESS against its R-hat"
    picture = svg(overview_of(verdict), label, "overview", _OVERVIEW) if contents.profiles else ""
    return f"""{picture}<div><ul>{"".join(lines)}</ul><p class="hint">ess_mean is how many
independent draws would give the same error. R-hat is near 1 when the chains agree. The lower right
is good. The verdict has its own tests: they allow for a few among many that cross these limits by
chance, and find faults that the limits miss.
</p></div>"""


def _parameter(contents: Contents, place: int) -> str:
    profile, goal = contents.profiles[place], contents.verdict.goal
    name, cells = contents.cells.index[place], contents.cells.iloc[place]
    panels: dict[str, Any] = {
        "Trace": chains.trace,
        "Density": chains.density,
        "Ranks": chains.rank,
    }
    if not profile.flaw:
        panels |= {"Autocorrelation": marginal.autocorr, "Running mean": marginal.running}
        panels["Running ESS"] = partial(marginal.ess, goal=needed_ess(1, goal.alpha, goal.eps))
    drawn = "".join(
        svg(partial(panel, replace(profile, label="")), f"{what} of {name}", f"{what}{place}")
        for what, panel in panels.items()
    )
    shown = ("mean", "mcse_mean", "ess_mean", rhat_column(contents.cells))
    figures = profile.flaw or ", ".join(f"{column} {cells[column]}" for column in shown)
    return (
        f'<figure id="{anchor(place)}" tabindex="-1"><figcaption><h3>{escape(name)}</h3> '
        f'<span class="hint">{figures}</span></figcaption>'
        f'<div class="panels">{drawn}</div></figure>'
    )


def _shape(contents: Contents) -> str:
    draws = contents.draws
    shape = describe_shape(draws.chains, min(draws.lengths), max(draws.lengths), draws.width)
    shape += f", after a burn-in of {draws.burnt:,}" * bool(draws.burnt)
    return shape + f", thinned by {draws.thin:,}" * (draws.thin > 1)


@np.errstate(all="ignore")
def write_report(
    path: PathLike,
    contents: Contents,
    name: str,
    messages: Messages,
    record: Mapping[str, Any],
    details: Sequence[str] = (),
) -> Path:
    """`record` says how to repeat the analysis, and `details` go under the verdict."""
    verdict, pictures = contents.verdict, contents.pictures
    entries = without(verdict.problems, messages).entries
    warned = (f"<li>{escape(text)} {_ADVICE.get(kind, '')}" for text, kind in entries if kind)
    details = [*verdict.details, *[_ENOUGH] * (verdict.ok and not verdict.precise), *details]
    template, style, script = (
        files(__package__).joinpath(f"page.{kind}").read_text("utf-8")
        for kind in ("html", "css", "js")
    )
    page = Template(template).substitute(
        table(contents),
        style=style,
        script=script,
        name=_text(name),
        shape=_shape(contents),
        mood="good" if verdict.precise else "bad" if verdict.draws_needed is None else "wait",
        headline=escape(verdict.headline),
        problems="".join(_problem(p, p.kind in pictures) for p in verdict.problems),
        details=escape(" ".join(details)),
        warnings=_section("Warnings", warned, "ul"),
        evidence=_section("The evidence", (_picture(*each) for each in pictures.items())),
        overview=_overview(contents),
        plots=_section("Plots", (_parameter(contents, place) for place in contents.profiles)),
        notes=_section(
            "Notes", (f"<li>{escape(text)}" for text, kind in entries if not kind), "ul"
        ),
        record=escape(json.dumps(record, indent=1, default=str)),
    )
    # A file's name may not be valid Unicode.
    REPORT.write_text(path, page.encode(errors="replace").decode())
    return Path(path)
