"""The report's table: its first rows as HTML, and all of them compressed, for its script."""

import base64
import gzip
import json
from html import escape

import numpy as np

from mcmcse_dask.base.arrays import Bools
from mcmcse_dask.checks.evidence import LEAST_ESS
from mcmcse_dask.diagnostics.rhat import MOST_RHAT
from mcmcse_dask.plots.evidence import named_by_problems, worst_rows
from mcmcse_dask.plots.overview import rhat_column
from mcmcse_dask.reporting.contents import Contents

_FIRST_ROWS = 100


def doubts(contents: Contents) -> dict[str, Bools]:
    """By column, the cells that are beyond the usual limits."""
    table = contents.verdict.table
    found = {
        name: table[name] < LEAST_ESS
        for name in ("ess_mean", "ess_bulk", "ess_tail")
        if name in table
    }
    found |= {name: table[name] > MOST_RHAT for name in ("rhat_split", rhat_column(table))}
    return {name: which.to_numpy() for name, which in found.items()}


def _columns(contents: Contents) -> dict[str, list[str]]:
    """Worst first. A figure in doubt ends in "!"."""
    verdict, cells = contents.verdict, contents.cells
    columns = {name: cells[name].to_numpy(object, copy=True) for name in cells}
    for name, which in doubts(contents).items():
        columns[name][which] += "!"
    problems = np.full(len(cells), "", object)
    for kind, which in named_by_problems(verdict).items():
        problems[which] = [f"{own}, {kind}" if own else kind for own in problems[which]]
    columns = {"parameter": cells.index.to_numpy(object)} | columns
    columns |= {"problems": problems} if any(problems) else {}
    order = worst_rows(verdict)
    return {name: values[order].tolist() for name, values in columns.items()}


def _row(name: str, cells: list[str], link: str | None) -> str:
    title = f'<a href="#{link}">{escape(name)}</a>' if link else escape(name)
    rest = (f"<td class=doubt>{c[:-1]}" if c.endswith("!") else f"<td>{c}" for c in cells)
    return f"<tr><th scope=row>{title}{''.join(rest)}"


def anchor(place: int) -> str:
    return f"parameter-{place}"


def table(contents: Contents) -> dict[str, str]:
    """The parts of the page's template."""
    columns, order = _columns(contents), worst_rows(contents.verdict)
    plotted = np.flatnonzero(np.isin(order, list(contents.profiles))).tolist()
    links = {row: anchor(order[row]) for row in plotted}
    first = zip(*(values[:_FIRST_ROWS] for values in columns.values()), strict=True)
    data = json.dumps({"columns": list(columns.values()), "links": links}, separators=(",", ":"))
    return {
        "headings": "".join(f"<th scope=col><button>{escape(name)}</button>" for name in columns),
        "rows": "\n".join(_row(name, rest, links.get(i)) for i, (name, *rest) in enumerate(first)),
        "count": f"{min(len(order), _FIRST_ROWS):,} of {len(order):,} shown",
        "data": base64.b64encode(gzip.compress(data.encode(), 6, mtime=0)).decode(),
    }
