"""Quantiles and their errors."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, Unpack

import numpy as np

from mcmcse_dask.api.analysis import analyse
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.errors import FallbackWarning, InputError, check_share
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks import heavy_tails, too_short
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.checks.table import KINDS
from mcmcse_dask.checks.warnings import checked_quantiles, warn_problems
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.choice import UNNAMED, choose_estimator
from mcmcse_dask.estimators.parts.lugsail import LugsailSpec
from mcmcse_dask.estimators.parts.record import Size
from mcmcse_dask.estimators.table import FOR_QUANTILES
from mcmcse_dask.results.building import quantile_result
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import Options


def check_quantiles(q: Any, messages: Messages, strict: bool) -> list[float]:
    """`q` as a list of probabilities in (0, 1). Unless `strict`, a bad one warns and is 0.5."""
    shares = []
    for share in np.ravel(np.asarray(q, object)):
        if not strict and not (isinstance(share, Real) and 0 < float(share) < 1):
            messages.add(f"q={share!r} is not between 0 and 1; using 0.5.", FallbackWarning)
            share = 0.5
        shares.append(check_share("q", share))
    return shares


@documented
def mcse_q(
    x: Any,
    q: float | Sequence[float],
    *,
    method: str = UNNAMED,
    size: Size = UNNAMED,
    lugsail: LugsailSpec = UNNAMED,
    **options: Unpack[Options],
) -> MCSEResult:
    """Quantiles of each parameter, with their Monte Carlo standard errors.

    The estimate is the exact order statistic ⌈N·q⌉. Its error rests on a density, so it is
    NaN, with a warning, for discrete draws and far out in a tail.

    Parameters
    ----------
    $x
    q : float or list of float
        Between 0 and 1. A list adds the dimension ``quantile``, and its members share their reads.
    $quantile_method
    $size
    $lugsail
    $options

    Returns
    -------
    MCSEResult
        With the quantiles as `est`.

    $raises

    References
    ----------
    $doss

    Examples
    --------
    >>> mcse_q(draws, [0.025, 0.975]).se.dims
    ('quantile', 'parameter')
    """
    messages, strict = Messages(), options.get("strict", True)
    shares = check_quantiles(q, messages, strict)
    if not shares:
        raise InputError("q is empty. Pass a number between 0 and 1, or a list of them.")
    spec = choose_estimator(messages, FOR_QUANTILES, method, size, lugsail, strict=strict)

    def question(draws: Draws) -> Analysis[MCSEResult]:
        first_pass, quantiles = yield from checked_quantiles(draws, shares, spec, messages)
        # Quantiles are the remedy for heavy tails, and have their own test of a short run.
        warn_problems(
            Evidence(first_pass), messages, KINDS.keys() - {heavy_tails.KIND, too_short.KIND}
        )
        return quantile_result(first_pass, spec, messages, quantiles, many=bool(np.ndim(q)))

    return analyse(x, options, messages, question, weighted=True)
