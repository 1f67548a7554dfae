"""Σ for all the parameters together, and what follows from its determinant."""

from typing import Any, NamedTuple, Unpack

from mcmcse_dask.api.analysis import analyse
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.errors import InputError, listing, unknown
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.degenerate import warn_degenerate
from mcmcse_dask.checks.warnings import checked_joint
from mcmcse_dask.diagnostics.rhat import eigenvalue_rhat, stable_rhat
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.choice import UNNAMED, choose_estimator, is_named
from mcmcse_dask.estimators.matrix_memory import check_result_memory, checked_tiling
from mcmcse_dask.estimators.multivariate import joint_of
from mcmcse_dask.estimators.parts.first_pass import read_plain
from mcmcse_dask.estimators.parts.lugsail import LugsailSpec
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Size
from mcmcse_dask.estimators.table import CLASSIC, MULTIVARIATE
from mcmcse_dask.results.building import joint_result
from mcmcse_dask.results.result import NEEDS_SAMPLE_COV, MCSEResult
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import Options

# Besides the defaults, these values may be passed along with a finished result.
_ALLOWED_WITH_RESULT = {"method": (CLASSIC.name,)}
_RHAT_FORMS = ("determinant", "eigenvalue")


def joint_errors(
    draws: Draws, spec: EstimatorSpec, messages: Messages, sample_cov: bool = True
) -> Analysis[MCSEResult]:
    """The means with their covariance matrix Σ, and with that of the draws if `sample_cov`."""
    check_result_memory(draws.width)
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


class _Effective(NamedTuple):
    """The multivariate `ess` of a `total` of draws, in so many `chains`."""

    ess: float
    total: int
    chains: int


def _effective_size_of_draws(
    x: Any,
    correct: bool,
    *,
    method: str,
    size: Size,
    lugsail: LugsailSpec,
    repair: str | None,
    sample_cov: bool = True,
    **options: Unpack[Options],
) -> _Effective:
    """The multivariate ESS of the draws in `x`. No matrix that is in tiles is fetched for it."""
    messages = Messages()
    spec = choose_estimator(
        messages, MULTIVARIATE, method, size, lugsail, repair, options.get("strict", True)
    )
    if not sample_cov:
        raise InputError(NEEDS_SAMPLE_COV)

    def question(draws: Draws) -> Analysis[_Effective]:
        estimate = yield from checked_joint(draws, spec, messages)
        ess = estimate.ess if correct else estimate.textbook_ess
        assert ess is not None, "the covariance of the draws was asked for"
        return _Effective(ess, draws.total, draws.chains)

    return analyse(x, options, messages, question, weighted=True)


def _effective_size(x: Any, correct: bool, **arguments: Any) -> _Effective:
    """The multivariate ESS of the draws `x`, or of `x` if it is already a result.

    A result cannot be estimated anew, so `arguments` that ask for that are refused.
    """
    if not isinstance(x, MCSEResult):
        return _effective_size_of_draws(x, correct, **arguments)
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
    return _Effective(x._multi_ess(correct), x.nsim, x.nchains)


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
    choices = {"method": method, "size": size, "lugsail": lugsail, "repair": repair}
    return _effective_size(x, correct, **choices, **options).ess


def _eigenvalue_rhat(x: Any, options: Options) -> float:
    """Brooks and Gelman's R-hat of the draws in `x`, from one read."""
    if isinstance(x, MCSEResult):
        raise InputError('form="eigenvalue" needs the draws, since a result has no chains.')
    messages = Messages()

    def question(draws: Draws) -> Analysis[float]:
        if draws.chains < 2 or draws.total - draws.chains < draws.width:
            raise InputError(
                'form="eigenvalue" needs two chains, and more draws than parameters. Found '
                f"chains: {draws.chains:,}, draws: {draws.total:,}, parameters: {draws.width:,}."
            )
        first_pass = yield from read_plain(draws, scatter=True, tiling=checked_tiling(draws))
        warn_degenerate(first_pass, messages)
        return eigenvalue_rhat(joint_of(first_pass, messages))

    return analyse(x, options, messages, question)


@documented
def multi_rhat(
    x: Any,
    *,
    form: str = "determinant",
    correct: bool = True,
    method: str = UNNAMED,
    size: Size = UNNAMED,
    lugsail: LugsailSpec = UNNAMED,
    repair: str | None = "rescale",
    **options: Unpack[Options],
) -> float:
    """The R-hat of all parameters together.

    Parameters
    ----------
    x : draws or MCSEResult
        What `mcse` takes; or a result of `mcse_multi`, to which only `correct` applies.
    form : {"determinant", "eigenvalue"}
        The first is Vats and Knudson's stable R-hat. It averages over directions, so it can be near
        1 while the chains are far apart in one. The second is Brooks and Gelman's, as in coda: that
        of the worst direction. It needs the draws of two or more chains, and takes no estimator.
    $correct
    $joint_method
    $size
    $lugsail
    $repair
    $options

    Returns
    -------
    float
        The determinant's is to be compared with `rhat_target`.

    $raises

    References
    ----------
    $knudson

    Examples
    --------
    >>> multi_rhat(draws) < mc.rhat_target(p=3, chains=4, eps=0.1)
    True
    >>> multi_rhat(draws + draws["chain"], form="eigenvalue") > 1.1
    True
    """
    if form not in _RHAT_FORMS:
        raise unknown("form", form, _RHAT_FORMS)
    if form == "eigenvalue":
        if any(map(is_named, (method, size, lugsail))) or not correct or repair != "rescale":
            raise InputError(
                'form="eigenvalue" estimates no Σ, so method, size, lugsail, repair and correct '
                "cannot apply."
            )
        return _eigenvalue_rhat(x, options)
    choices = {"method": method, "size": size, "lugsail": lugsail, "repair": repair}
    ess, total, chains = _effective_size(x, correct, **choices, **options)
    return float(stable_rhat(total / chains, total / ess))
