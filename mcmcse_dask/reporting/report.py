"""The report, from Python."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

from mcmcse_dask.api.analysis import answer
from mcmcse_dask.api.assessment import assess
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.api.sampler import read_sampler
from mcmcse_dask.api.tabulating import Columns
from mcmcse_dask.base.files import PathLike
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.version import versions
from mcmcse_dask.checks.goal import DEFAULT_EPS, Goal
from mcmcse_dask.checks.table import parse_kinds
from mcmcse_dask.checks.warnings import without
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.plots.profiles import Parameters
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.reporting.contents import Contents, read_contents, shares_to_sort, wants_ranks
from mcmcse_dask.reporting.page import REPORT, name_of_run, write_report
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import Options


def _default_title(x: Any) -> str:
    """The names of the run's files, if `x` is one or more paths; or else "MCMC run"."""
    sources = x if isinstance(x, list | tuple) else [x]
    if all(isinstance(source, str | os.PathLike) for source in sources):
        return name_of_run(sources)
    return "MCMC run"


@documented
def report(
    x: Any,
    path: PathLike = "report.html",
    *,
    plot: Parameters = (),
    title: str | None = None,
    eps: float = DEFAULT_EPS,
    alpha: float = 0.05,
    multivariate: bool | None = None,
    ignore: str | Sequence[str] = (),
    **options: Unpack[Options],
) -> Path:
    """Write the verdict, its evidence, the estimates and plots as one page that works offline.

    Parameters
    ----------
    $x
    path : path
        The HTML file. Only an earlier report is ever replaced.
    plot : str, int or list
        Labels, places or vectors' names to plot, beside the worst parameters.
    title : str, optional
        The run's name. The default is that of its files.
    $eps
    $alpha
    multivariate : bool, optional
        As in `diagnose`.
    $ignore
    $options

    Returns
    -------
    Path
        Of the page.

    $raises

    References
    ----------
    $vats
    $vehtari

    Examples
    --------
    >>> report(draws.isel(x_dim_0=0), folder / "run.html", title="A first try").name
    'run.html'
    """
    messages = Messages()
    goal = Goal(eps, alpha, multivariate, parse_kinds(ignore))
    spec = choose_estimator(messages)
    REPORT.check_target(path)

    def question(draws: Draws) -> Analysis[Contents]:
        columns = Columns(rank=wants_ranks(draws), sorted_at=shares_to_sort(draws))
        assessing = assess(draws, spec, columns, goal, read_sampler(draws), messages)
        return read_contents(draws, assessing, plot, messages)

    page = answer(read_run(x, options), options, messages, question)
    without(page.verdict.problems, messages).emit()
    record = {"options": vars(goal) | dict(options), "versions": versions()}
    name = _default_title(x) if title is None else title
    return write_report(path, page, name, messages, record)
