"""Σ for all the parameters together, and what follows from its determinant."""

from typing import Any, Unpack

from mcmcse_dask.api.analysis import analyse
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.warnings import checked_joint
from mcmcse_dask.diagnostics.rhat import stable_rhat
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.choice import UNNAMED, choose_estimator
from mcmcse_dask.estimators.parts.lugsail import LugsailSpec
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Size
from mcmcse_dask.estimators.table import CLASSIC, MULTIVARIATE
from mcmcse_dask.results.building import joint_result
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import Options

# Besides the defaults, these values may be passed along with a finished result.
_ALLOWED_WITH_RESULT = {"method": (CLASSIC.name,)}


def joint_errors(
    draws: Draws, spec: EstimatorSpec, messages: Messages, sample_cov: bool = True
) -> Analysis[MCSEResult]:
    """The means with their covariance matrix Σ, and with that of the draws if `sample_cov`."""
    estimate = yield from checked_joint(draws, spec, messages, sample_cov)
    return joint_result(estimate, spec, messages)


@documented
def mcse_multi(
    x: Any,
    *,
    method: str = UNNAMED,
    size: Size = UNNAMED,
    lugsail: LugsailSpec = UNNAMED,
    repair: str | None = "rescale",
    sample_cov: bool = True,
    **options: Unpack[Options],
) -> MCSEResult:
    """Σ, the covariance matrix of the Markov chain central limit theorem.

    Constant and non-finite parameters are left out, with a warning.

    Parameters
    ----------
    $x
    $joint_method
    $size
    $lugsail
    $repair
    sample_cov : bool
        Also find the covariance of the draws. `multi_ess` needs it, and it is most of the work.
    $options

    Returns
    -------
    MCSEResult
        With Σ as `cov`. By default, `se` is that of `mcse`.

    $raises

    References
    ----------
    $vats
    $lugsails
    $dai

    Examples
    --------
    >>> fit = mcse_multi(draws)
    >>> fit.cov.shape
    (3, 3)
    >>> fit.multi_ess >= mc.min_ess(3, eps=0.1)
    True
    """
    messages = Messages()
    spec = choose_estimator(
        messages, MULTIVARIATE, method, size, lugsail, repair, options.get("strict", True)
    )
    return analyse(
        x,
        options,
        messages,
        lambda draws: joint_errors(draws, spec, messages, sample_cov),
        weighted=True,
    )


def _as_joint_result(x: Any, **arguments: Any) -> MCSEResult:
    """The result of `mcse_multi` on the draws `x`, or `x` itself if it is already a result.

    A result cannot be estimated anew, so `arguments` that ask for that are refused.
    """
    if not isinstance(x, MCSEResult):
        return mcse_multi(x, **arguments)
    defaults = mcse_multi.__kwdefaults__ or {}
    inapplicable = [
        name
        for name, value in arguments.items()
        if name not in defaults
        or str(value) not in (defaults[name], *_ALLOWED_WITH_RESULT.get(name, ()))
    ]
    if inapplicable:
        raise InputError(
            f"x is already a result, so {listing(inapplicable)} cannot apply. "
            "Pass the draws instead."
        )
    return x


@documented
def multi_ess(
    x: Any,
    *,
    correct: bool = True,
    method: str = UNNAMED,
    size: Size = UNNAMED,
    lugsail: LugsailSpec = UNNAMED,
    repair: str | None = "rescale",
    **options: Unpack[Options],
) -> float:
    """The multivariate effective sample size, N·(det Λ/det Σ)^(1/p).

    Parameters
    ----------
    x : draws or MCSEResult
        What `mcse` takes; or a result of `mcse_multi`, to which only `correct` applies.
    $correct
    $joint_method
    $size
    $lugsail
    $repair
    $options

    Returns
    -------
    float
        To compare with `min_ess`.

    $raises

    References
    ----------
    $vats

    Examples
    --------
    >>> 4000 < multi_ess(draws) < 8000
    True
    """
    fit = _as_joint_result(x, method=method, size=size, lugsail=lugsail, repair=repair, **options)
    return fit._multi_ess(correct)


@documented
def multi_rhat(
    x: Any,
    *,
    correct: bool = True,
    method: str = UNNAMED,
    size: Size = UNNAMED,
    lugsail: LugsailSpec = UNNAMED,
    repair: str | None = "rescale",
    **options: Unpack[Options],
) -> float:
    """The stable R-hat of all parameters together.

    Parameters
    ----------
    x : draws or MCSEResult
        What `mcse` takes; or a result of `mcse_multi`, to which only `correct` applies.
    $correct
    $joint_method
    $size
    $lugsail
    $repair
    $options

    Returns
    -------
    float
        To compare with `rhat_target`.

    $raises

    References
    ----------
    $knudson

    Examples
    --------
    >>> multi_rhat(draws) < mc.rhat_target(p=3, chains=4, eps=0.1)
    True
    """
    fit = _as_joint_result(x, method=method, size=size, lugsail=lugsail, repair=repair, **options)
    return float(stable_rhat(fit.nsim / fit.nchains, fit.nsim / fit._multi_ess(correct)))
