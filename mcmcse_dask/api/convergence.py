"""Diagnostics of convergence and mixing, one at a time."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
import xarray as xr

from mcmcse_dask.api.analysis import analyse
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, check_share
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks import swapped_axes
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.checks.warnings import warn_problems
from mcmcse_dask.diagnostics.geweke import geweke_scores
from mcmcse_dask.diagnostics.mixing import acceptance, autocorrelations
from mcmcse_dask.diagnostics.rhat import RHATS, RhatInputs, check_rhat, rhat_of
from mcmcse_dask.engine.statistic import Analysis, Result
from mcmcse_dask.estimators.choice import UNNAMED, choose_estimator
from mcmcse_dask.estimators.parts.first_pass import FirstPass, read_plain
from mcmcse_dask.estimators.parts.lugsail import LugsailSpec
from mcmcse_dask.estimators.parts.record import Size
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.layout import LikeDraw
from mcmcse_dask.run.options import Options


def _ask_of_first_pass(
    x: Any,
    options: Options,
    messages: Messages,
    question: Callable[[FirstPass], Analysis[Result]],
    r: int | None = None,
) -> Result:
    """Make a first pass over the draws in `x`, and return the answer to `question` about it.

    Of the checks, only that for swapped axes warns: a diagnostic is itself the evidence of
    disagreement and the like. `r` is the lugsail's, for the choice of batch sizes.
    """

    def of_draws(draws: Draws) -> Analysis[Result]:
        first_pass = yield from read_plain(draws, r)
        warn_problems(Evidence(first_pass), messages, [swapped_axes.KIND])
        return (yield from question(first_pass))

    return analyse(x, options, messages, of_draws)


@documented
def rhat(
    x: Any,
    *,
    method: str = "split",
    superchains: Any = None,
    size: Size = UNNAMED,
    lugsail: LugsailSpec = UNNAMED,
    **options: Unpack[Options],
) -> LikeDraw:
    """The potential scale reduction of each parameter. Near 1 is good.

    Parameters
    ----------
    $x
    method : {"split", "classic", "coda", "coda-upper", "rank", "stable", "nested"}
        ``"rank"`` also sees chains that differ in scale, or have no variance; it holds whole
        columns in memory. ``"nested"`` is for many short chains.
    $superchains
    size, lugsail
        For ``"stable"``, as in `mcse`. Compare that R-hat with `rhat_target`.
    $options

    Returns
    -------
    $like_draw
        Shaped like one draw.

    $raises

    References
    ----------
    $brooks
    $vehtari
    $knudson
    $margossian

    Examples
    --------
    >>> bool(rhat(draws)["x"].max() < 1.01)
    True
    """
    messages = Messages()
    method = check_rhat(method, superchains, messages, options.get("strict", True))
    spec = choose_estimator(messages, size=size, lugsail=lugsail)
    left_at_defaults = spec.automatic and str(lugsail) == UNNAMED
    if "size" not in RHATS[method].takes and not left_at_defaults:
        raise InputError(f'size and lugsail apply to the R-hat method "stable", not {method!r}.')

    def question(first_pass: FirstPass) -> Analysis[LikeDraw]:
        rhats = yield from rhat_of(method, RhatInputs(first_pass, spec, superchains, messages))
        return first_pass.draws.layout.like_draw(rhats)

    return _ask_of_first_pass(x, options, messages, question, spec.sizing_r)


@documented
def geweke(
    x: Any, *, first: float = 0.1, last: float = 0.5, **options: Unpack[Options]
) -> LikeDraw:
    """For each chain and parameter, the z-score of the gap between its early and late means.

    It is standard normal for a stationary chain, provided that the first window spans many
    autocorrelation times.

    Parameters
    ----------
    $x
    first, last : float
        The shares of each chain to compare. They may not overlap.
    $options

    Returns
    -------
    $like_draw
        Shaped like chain × one draw.

    $raises

    References
    ----------
    $geweke

    Examples
    --------
    >>> geweke(draws)["x"].shape
    (4, 3)
    """
    if check_share("first", first) + check_share("last", last) > 1:
        raise InputError(f"first={first} and last={last} overlap: together they may be at most 1.")
    messages = Messages()

    def question(first_pass: FirstPass) -> Analysis[LikeDraw]:
        scores = yield from geweke_scores(first_pass, messages, first, last)
        return first_pass.draws.layout.like_draw(scores, {"chain": first_pass.draws.chain_names})

    return _ask_of_first_pass(x, options, messages, question)


@documented
def autocorr(x: Any, *, max_lag: int | None = None, **options: Unpack[Options]) -> LikeDraw:
    """The autocorrelations of each parameter.

    Chains are pooled about their common mean, so if they disagree it does not fall to zero.

    Parameters
    ----------
    $x
    max_lag : int, default 100
        The last lag. The first is 0.
    $options

    Returns
    -------
    $like_draw
        Shaped like lag × one draw.

    $raises

    References
    ----------
    $geyer

    Examples
    --------
    >>> autocorr(draws, max_lag=1)["x"].values.round(1)
    array([[1. , 1. , 1. ],
           [0.5, 0.7, 0.9]])
    """

    def question(first_pass: FirstPass) -> Analysis[LikeDraw]:
        rho = yield from autocorrelations(first_pass, max_lag)
        return first_pass.draws.layout.like_draw(rho, {"lag": np.arange(len(rho))})

    return _ask_of_first_pass(x, options, Messages(), question)


@documented
def acceptance_rate(x: Any, **options: Unpack[Options]) -> Floats | xr.DataArray:
    """For each chain, the share of steps in which any parameter moved.

    This is the acceptance rate of a Metropolis sampler that was not thinned.

    Parameters
    ----------
    $x
    $options

    Returns
    -------
    ndarray or DataArray
        A share for each chain.

    $raises

    References
    ----------
    $roberts

    Examples
    --------
    >>> acceptance_rate([0.0, 0.0, 1.0, 1.0, 2.0])
    array([0.5])
    """

    def question(draws: Draws) -> Analysis[Floats | xr.DataArray]:
        rates = yield from acceptance(draws)
        if draws.layout.kind == "array":
            return rates
        return xr.DataArray(rates, {"chain": draws.chain_names}, ["chain"], "acceptance_rate")

    return analyse(x, options, Messages(), question)
