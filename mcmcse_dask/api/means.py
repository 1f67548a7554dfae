"""The error of each parameter's mean, and its effective sample size."""

from collections.abc import Callable
from typing import Any, Unpack

from mcmcse_dask.api.analysis import analyse
from mcmcse_dask.api.bare_arrays import unchecked_tau
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.warnings import checked_variances
from mcmcse_dask.engine.statistic import Analysis, Result
from mcmcse_dask.estimators.choice import UNNAMED, choose_estimator
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.lugsail import LugsailSpec
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Size, Variances
from mcmcse_dask.estimators.table import PER_PARAMETER
from mcmcse_dask.results.building import separate_result
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.layout import LikeDraw
from mcmcse_dask.run.options import Options


def _analyse_means(
    x: Any,
    method: str,
    size: Size,
    lugsail: LugsailSpec,
    options: Options,
    build: Callable[[FirstPass, EstimatorSpec, Messages, Variances], Result],
) -> Result:
    """Estimate the variance of each parameter's mean in `x`; return what `build` makes of it."""
    messages, strict = Messages(), options.get("strict", True)
    spec = choose_estimator(messages, PER_PARAMETER, method, size, lugsail, strict=strict)

    def question(draws: Draws) -> Analysis[Result]:
        first_pass, variances = yield from checked_variances(draws, spec, messages)
        return build(first_pass, spec, messages, variances)

    return analyse(x, options, messages, question, weighted=True)


def _is_bare_call(method: str, size: Size, lugsail: LugsailSpec, options: Options) -> bool:
    """Whether the arguments are the defaults, but for ``check=False``."""
    is_default = method is UNNAMED and size is UNNAMED and lugsail is UNNAMED
    return is_default and len(options) == 1 and options.get("check") is False


def _ess(first_pass: FirstPass, spec: EstimatorSpec, _: Messages, variances: Variances) -> LikeDraw:
    """Each parameter's effective sample size N/τ, shaped like one draw."""
    return first_pass.draws.layout.like_draw(first_pass.draws.total / variances.tau)


def _tau(first_pass: FirstPass, spec: EstimatorSpec, _: Messages, variances: Variances) -> LikeDraw:
    """Each parameter's autocorrelation time τ, shaped like one draw."""
    return first_pass.draws.layout.like_draw(variances.tau)


@documented
def mcse(
    x: Any,
    *,
    method: str = UNNAMED,
    size: Size = UNNAMED,
    lugsail: LugsailSpec = UNNAMED,
    **options: Unpack[Options],
) -> MCSEResult:
    """The mean of each parameter, with its Monte Carlo standard error. No p × p matrix is formed.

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
        With `est`, `se`, `sd` and `ess` for each parameter.

    $raises

    References
    ----------
    $flegal
    $lugsails

    Examples
    --------
    >>> fit = mcse(draws)
    >>> bool((abs(fit.est) < 4 * fit.se).all())
    True
    """
    return _analyse_means(x, method, size, lugsail, options, separate_result)


@documented
def ess(
    x: Any,
    *,
    method: str = UNNAMED,
    size: Size = UNNAMED,
    lugsail: LugsailSpec = UNNAMED,
    **options: Unpack[Options],
) -> LikeDraw:
    """The effective sample size of each parameter's mean.

    Parameters
    ----------
    $x
    $method
    $size
    $lugsail
    $options

    Returns
    -------
    $like_draw
        Shaped like one draw. Antithetic chains can have more than they have draws.

    $raises

    References
    ----------
    $geyer
    $flegal

    Examples
    --------
    >>> ess(draws)["x"].shape
    (3,)
    """
    if _is_bare_call(method, size, lugsail, options) and (quick := unchecked_tau(x)):
        tau, total = quick
        return total / tau
    return _analyse_means(x, method, size, lugsail, options, _ess)


@documented
def autocorr_time(
    x: Any,
    *,
    method: str = UNNAMED,
    size: Size = UNNAMED,
    lugsail: LugsailSpec = UNNAMED,
    **options: Unpack[Options],
) -> LikeDraw:
    """How many draws are worth one independent draw.

    Parameters
    ----------
    $x
    $method
    $size
    $lugsail
    $options

    Returns
    -------
    $like_draw
        Shaped like one draw.

    $raises

    References
    ----------
    $geyer

    Examples
    --------
    >>> bool(autocorr_time(draws)["x"].min() > 1)
    True
    """
    if _is_bare_call(method, size, lugsail, options) and (quick := unchecked_tau(x)):
        return quick[0]
    return _analyse_means(x, method, size, lugsail, options, _tau)
