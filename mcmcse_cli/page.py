"""The report: one HTML page with nothing to fetch."""

import base64
import io
import warnings
from html import escape
from importlib.resources import files
from importlib.util import find_spec
from string import Template
from typing import Any

from mcmcse_cli.outputs import describe_input, opening_bytes, to_json
from mcmcse_dask import ConvergenceWarning, DegenerateWarning, FallbackWarning, InputWarning
from mcmcse_dask.frontend import (
    FileFormat,
    Findings,
    Profile,
    overview,
    printable,
    problems_html,
    rounded,
    without,
    worst_first,
)

_TITLE = b"<title>Monte Carlo error report</title>"
REPORT = FileFormat("mcmcse-dask report", 1, lambda path: _TITLE in opening_bytes(path))
_ADVICE = {
    ConvergenceWarning: "Look at the traces below before you use these estimates.",
    DegenerateWarning: "If expected, leave them out with --var-names. If not, check the model.",
    FallbackWarning: "The figures here use the fallback. Check that it suits you.",
    InputWarning: "Check that the input is what you meant.",
}


def can_plot() -> bool:
    return find_spec("matplotlib") is not None


def _figure(profile: Profile) -> str:
    from matplotlib.figure import Figure

    figure, image = Figure((13, 2.9), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The caption has the name in any script.
        overview(profile, figure)
        figure.savefig(image, format="png", dpi=100, metadata={"Software": None})
    name, data = escape(printable(profile.label)), base64.b64encode(image.getvalue()).decode()
    alt = f"Trace, density, autocorrelation and running mean of {name}"
    picture = f'<img alt="{alt}" src="data:image/png;base64,{data}">'
    return f"<figure><figcaption>{name}</figcaption>{picture}</figure>"


def _table(found: Findings) -> str:
    table = worst_first(found.table)
    head = "".join(f"<th><button>{escape(name)}</button>" for name in ("parameter", *table.columns))
    doubtful = table.index.isin(
        [name for problem in found.verdict.problems for name in problem.parameters]
    )
    rows = (
        f"<tr{' class=doubt' * doubt}>" + "".join(f"<td>{escape(cell)}" for cell in row)
        for row, doubt in zip(rounded(table).itertuples(), doubtful.tolist(), strict=True)
    )
    return f"<table><thead><tr>{head}</thead><tbody>{''.join(rows)}</tbody></table>"


def _section(title: str, parts: list[str], tag: str = "div") -> str:
    return f"<h2>{title}</h2><{tag}>{''.join(parts)}</{tag}>" if parts else ""


def render(found: Findings, record: dict[str, Any]) -> str:
    verdict = found.verdict
    entries = without(verdict.problems, found.messages).entries
    warned = [
        f"<li>{escape(text)} <em>{_ADVICE.get(kind, '')}</em>" for text, kind in entries if kind
    ]
    return Template(
        files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    ).substitute(
        mood="good" if verdict.precise else "bad" if verdict.more_draws is None else "wait",
        headline=escape(verdict.headline),
        details="".join(
            f"<p>{escape(line)}</p>"
            for line in (*verdict.details, *found.details, describe_input(record))
        ),
        warnings=_section("What to do", [problems_html(verdict.problems)] * bool(verdict.problems))
        + _section("Warnings", warned, "ul"),
        table=_table(found),
        figures=_section(
            "The parameters with the smallest ESS", [_figure(p) for p in found.profiles]
        ),
        notes=_section(
            "Notes", [f"<li>{escape(text)}" for text, kind in entries if not kind], "ul"
        ),
        record=escape(to_json(record)),
    )
