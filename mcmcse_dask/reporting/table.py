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


def doubtful_cells(contents: Contents) -> dict[str, Bools]:
    """For each column of ESS or R-hat, by name, which parameters are beyond its usual limit."""
    table = contents.verdict.table
    doubtful = {}
    for name in ("ess_mean", "ess_bulk", "ess_tail"):
        if name in table:
            doubtful[name] = (table[name] < LEAST_ESS).to_numpy()
    for name in ("rhat_split", rhat_column(table)):
        doubtful[name] = (table[name] > MOST_RHAT).to_numpy()
    return doubtful


def _columns(contents: Contents) -> dict[str, list[str]]:
    """The table's text, by column, with the worst parameter first. A doubtful number ends in "!".

    The first column holds the labels. If problems name parameters, a last one lists their kinds.
    """
    verdict, cells = contents.verdict, contents.cells
    columns = {name: cells[name].to_numpy(object, copy=True) for name in cells}
    for name, doubtful in doubtful_cells(contents).items():
        columns[name][doubtful] += "!"
    problems = np.full(len(cells), "", object)
    for kind, named in named_by_problems(verdict).items():
        problems[named] = [f"{earlier}, {kind}" if earlier else kind for earlier in problems[named]]
    columns = {"parameter": cells.index.to_numpy(object)} | columns
    if any(problems):
        columns["problems"] = problems
    order = worst_rows(verdict)
    return {name: values[order].tolist() for name, values in columns.items()}


def _row(name: str, cells: list[str], link: str | None) -> str:
    """The HTML row of the parameter `name`, which links to the id `link` if there is one.

    A cell that ends in "!" loses that, and is styled as doubtful.
    """
    title = f'<a href="#{link}">{escape(name)}</a>' if link else escape(name)
    tags = (
        f"<td class=doubt>{cell[:-1]}" if cell.endswith("!") else f"<td>{cell}" for cell in cells
    )
    return f"<tr><th scope=row>{title}{''.join(tags)}"


def anchor(place: int) -> str:
    """The HTML id of the plots of the parameter at `place`."""
    return f"parameter-{place}"


def table_parts(contents: Contents) -> dict[str, str]:
    """The table's fields in the page's template: its headings and first rows as HTML, how many
    rows those are, and the whole table as gzipped JSON in base 64, for the page's script."""
    columns = _columns(contents)
    order = worst_rows(contents.verdict)
    plotted_rows = np.flatnonzero(np.isin(order, list(contents.profiles))).tolist()
    links = {row: anchor(order[row]) for row in plotted_rows}
    first_rows = zip(*(values[:_FIRST_ROWS] for values in columns.values()), strict=True)
    rows = (_row(name, cells, links.get(i)) for i, (name, *cells) in enumerate(first_rows))
    data = json.dumps({"columns": list(columns.values()), "links": links}, separators=(",", ":"))
    return {
        "headings": "".join(f"<th scope=col><button>{escape(name)}</button>" for name in columns),
        "rows": "\n".join(rows),
        "count": f"{min(len(order), _FIRST_ROWS):,} of {len(order):,} shown",
        "data": base64.b64encode(gzip.compress(data.encode(), 6, mtime=0)).decode(),
    }
