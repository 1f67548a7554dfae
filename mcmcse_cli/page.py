"""The report: one HTML page with nothing to fetch."""

import base64
import io
import warnings
from html import escape
from importlib.resources import files
from importlib.util import find_spec
from string import Template
from typing import Any

import numpy as np

from mcmcse_cli.outputs import Findings, describe_input, to_json
from mcmcse_dask.analysis.display import rounded
from mcmcse_dask.analysis.profiles import Profile
from mcmcse_dask.errors import (
    ConvergenceWarning,
    DegenerateWarning,
    FallbackWarning,
    InputWarning,
    printable,
)
from mcmcse_dask.plots import marginal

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
    panels = (marginal.trace, marginal.density, marginal.autocorr, marginal.running)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The caption has the name in any script.
        for panel, ax in zip(
            panels, figure.subplots(1, 4, width_ratios=(1.6, 1, 1, 1.2)), strict=True
        ):
            panel(profile, ax)
        figure.savefig(image, format="png", dpi=100, metadata={"Software": None})
    name, data = escape(printable(profile.label)), base64.b64encode(image.getvalue()).decode()
    alt = f"Trace, density, autocorrelation and running mean of {name}"
    picture = f'<img alt="{alt}" src="data:image/png;base64,{data}">'
    return f"<figure><figcaption>{name}</figcaption>{picture}</figure>"


def _table(found: Findings) -> str:
    table = found.assessed.table.sort_values("ess_mean", kind="stable")
    head = "".join(f"<th><button>{escape(name)}</button>" for name in ("parameter", *table.columns))
    doubtful = np.asarray((table["rhat_split"] > 1.05) | (table["ess_mean"] < 100))
    rows = (
        f"<tr{' class=doubt' * doubt}>" + "".join(f"<td>{escape(cell)}" for cell in row)
        for row, doubt in zip(rounded(table).itertuples(), doubtful.tolist(), strict=True)
    )
    return f"<table><thead><tr>{head}</thead><tbody>{''.join(rows)}</tbody></table>"


def _section(title: str, parts: list[str], tag: str = "div") -> str:
    return f"<h2>{title}</h2><{tag}>{''.join(parts)}</{tag}>" if parts else ""


def render(found: Findings, record: dict[str, Any]) -> str:
    verdict, entries = found.assessed.verdict, found.notes.entries
    problems = [
        f"<li>{escape(text)} <em>{_ADVICE.get(kind, '')}</em>" for text, kind in entries if kind
    ]
    return Template(
        files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    ).substitute(
        mood="good" if verdict.reached else "wait" if verdict.chains_agree else "bad",
        headline=escape(verdict.headline),
        details="".join(
            f"<p>{escape(line)}</p>" for line in (*found.details, describe_input(record))
        ),
        warnings=_section("What to do", problems, "ul"),
        table=_table(found),
        figures=_section(
            "The parameters with the smallest ESS", [_figure(p) for p in found.profiles]
        ),
        notes=_section(
            "Notes", [f"<li>{escape(text)}" for text, kind in entries if not kind], "ul"
        ),
        record=escape(to_json(record)),
    )
