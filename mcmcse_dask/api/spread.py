"""How wide each parameter is: the error of its sd, and its highest density interval."""

from functools import partial
from typing import Any, Unpack

import numpy as np

from mcmcse_dask.api.analysis import analyse
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, check_share
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks import heavy_tails
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.checks.table import KINDS
from mcmcse_dask.checks.warnings import measure_for, warn_problems
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.estimators.choice import UNNAMED, choose_estimator
from mcmcse_dask.estimators.parts.first_pass import read_plain
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.estimators.parts.lugsail import LugsailSpec
from mcmcse_dask.estimators.parts.record import Size
from mcmcse_dask.estimators.sd import sd_errors
from mcmcse_dask.estimators.table import PER_PARAMETER
from mcmcse_dask.formulas.order_statistics import shortest_interval
from mcmcse_dask.reductions.columns import PooledColumns
from mcmcse_dask.results.building import separate_result
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.results.tables import SD
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.layout import LikeDraw
from mcmcse_dask.run.options import Options


@documented
def mcse_sd(
    x: Any,
    *,
    method: str = UNNAMED,
    size: Size = UNNAMED,
    lugsail: LugsailSpec = UNNAMED,
    **options: Unpack[Options],
) -> MCSEResult:
    """The standard deviation of each parameter, with its Monte Carlo standard error.

    The error needs a finite fourth moment.

    Parameters
    ----------
    $x
    $method
    $size
    $lugsail
    $options

    Returns
    -------
    MCSEResult
        With the sd as `est`, and as `ess` that of the squared deviations.

    $raises

    References
    ----------
    $vehtari

    Examples
    --------
    >>> fit = mcse_sd(draws)
    >>> bool((abs(fit.est - 1) < 4 * fit.se).all())
    True
    """
    messages, strict = Messages(), options.get("strict", True)
    spec = choose_estimator(messages, PER_PARAMETER, method, size, lugsail, strict=strict)

    def question(draws: Draws) -> Analysis[MCSEResult]:
        first_pass = yield from read_first_pass(draws, measure=measure_for(draws))
        warn_problems(Evidence(first_pass), messages)
        se, of_squares = yield from sd_errors(draws, first_pass, spec, messages)
        return separate_result(first_pass, spec, messages, of_squares, (SD, first_pass.sd, se))

    return analyse(x, options, messages, question, weighted=True)


def highest_density(draws: Draws, prob: float) -> Analysis[Floats]:
    """The shortest interval with a share `prob` of each parameter's draws, as (2, parameter)."""
    if draws.weights is not None:
        raise InputError("hdi cannot take importance weights. Use quantiles.")
    return ask(draws, PooledColumns(draws.lengths, partial(shortest_interval, share=prob)))


@documented
def hdi(x: Any, prob: float = 0.95, **options: Unpack[Options]) -> LikeDraw:
    """The shortest interval that holds a share `prob` of each parameter's draws, as in ArviZ.

    It is one interval even where the density has several peaks. Whole columns are sorted, a few at
    a time.

    Parameters
    ----------
    $x
    prob : float
        Between 0 and 1.
    $options

    Returns
    -------
    $like_draw
        Shaped like one draw, with a last dimension ``bound`` of "lower" and "upper".

    $raises

    References
    ----------
    $hyndman

    Examples
    --------
    >>> hdi(draws)["x"].values.round()[0]
    array([-2.,  2.])
    """
    messages = Messages()
    prob = check_share("prob", prob)

    def question(draws: Draws) -> Analysis[LikeDraw]:
        first_pass, bounds = yield from together(
            read_plain(draws, measure=measure_for(draws)), highest_density(draws, prob)
        )
        warn_problems(Evidence(first_pass), messages, KINDS.keys() - {heavy_tails.KIND})
        intervals = draws.layout.like_draw(bounds, {"bound": ["lower", "upper"]})
        if isinstance(intervals, np.ndarray):
            return np.moveaxis(intervals, 0, -1)
        # The new dimension is "bound_" if the draws have a "bound" of their own.
        return intervals.transpose(..., "bound_" if "bound_" in intervals.dims else "bound")

    return analyse(x, options, messages, question)
