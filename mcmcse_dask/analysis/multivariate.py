"""Σ for all the parameters together, and the multivariate effective sample size."""

from typing import Any, Unpack

import numpy as np
import xarray as xr
from dask.utils import format_bytes

from mcmcse_dask.analysis.covariance import Covariance, Joint, covariance
from mcmcse_dask.analysis.job import analyse
from mcmcse_dask.analysis.recipe import MULTIVARIATE, LugsailSpec, Recipe, Size
from mcmcse_dask.analysis.result import Dependence, MCSEResult
from mcmcse_dask.analysis.surveyed import Surveyed, disagreeing, examine, kept_batches, note_short
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.draws.view import Draws
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.errors import ConvergenceWarning, DegenerateWarning, InputError, Notes
from mcmcse_dask.kernels import matrices
from mcmcse_dask.settings import setting
from mcmcse_dask.statistics.spread import FEWEST_DRAWS

_MATRICES_HELD = 10
_INSTEAD = "Select fewer with var_names, or use mcse or summary, which take them one by one."


class NoJointAnswerError(InputError):
    """These draws allow per-parameter results only."""

    def __init__(self, reason: str, instead: str = "") -> None:
        super().__init__(f"{reason} {instead}".strip())
        self.reason = reason


def check_room(p: int, total: int, instead: str = _INSTEAD) -> None:
    needed = 8 * p * (_MATRICES_HELD * p + 2 * min(kept_batches(p), total))
    if needed > setting("matrix-memory"):
        raise NoJointAnswerError(
            f"Too many parameters for a multivariate result: {p:,} would need "
            f"{format_bytes(needed)} of memory, and the setting mcmcse.matrix-memory allows "
            f"{format_bytes(setting('matrix-memory'))}.",
            instead,
        )


def joint_errors(
    draws: Draws, recipe: Recipe, notes: Notes, sample_cov: bool = True
) -> Analysis[MCSEResult]:
    check_room(draws.width, draws.total)
    surveyed = yield from examine(draws, notes, recipe.r, joint=True, scatter=sample_cov)
    return (yield from joint_result(surveyed, recipe, notes))


def _check_answerable(surveyed: Surveyed) -> None:
    total, p = surveyed.draws.total, int(surveyed.usable.sum())
    if total < FEWEST_DRAWS:
        raise NoJointAnswerError(
            f"Too few draws for a multivariate result: {total}, and it needs {FEWEST_DRAWS}."
        )
    if not p:
        raise NoJointAnswerError("No multivariate result: no parameter is finite and varies.")
    if total <= p:
        reason = f"Too many parameters for a multivariate result: {p:,}, with only {total:,} draws."
        raise NoJointAnswerError(reason, _INSTEAD)


def joint_result(
    surveyed: Surveyed, recipe: Recipe, notes: Notes, name_short: bool = True
) -> Analysis[MCSEResult]:
    """With `name_short`, parameters for which the run is too short are named in a warning."""
    _check_answerable(surveyed)
    usable, joint = surveyed.usable, Joint(surveyed)
    if not joint.independent.all():
        dependent = surveyed.draws.layout.named(np.flatnonzero(usable)[~joint.independent])
        notes.add(
            f"Linearly dependent on other parameters: {dependent}. The multivariate ESS and "
            f"regions leave these out, and use p = {joint.rank:,}.",
            DegenerateWarning,
        )
    found = yield from covariance(joint, recipe, notes)
    corrected, uncorrected = _effective_sizes(joint, found, recipe.rule == "auto", notes)
    if recipe.rule == "auto" and name_short:
        tau = np.full(len(usable), np.nan)
        tau[usable] = np.diag(found.sigma)
        note_short(surveyed, tau, notes)
    # The plain correlations, with the larger of the two variances, in units of `sigma`'s own.
    widened = np.maximum(np.diag(found.plain) / np.diag(found.sigma), 1)
    plain = matrices.with_variances(matrices.correlation(found.plain), widened)
    corr = matrices.correlation(found.sigma)
    dependence = Dependence(
        corr, plain, usable, joint.independent, float(found.plain_dof), corrected, uncorrected
    )
    return _result(joint, found, dependence, recipe, notes)


def _effective_sizes(
    joint: Joint, found: Covariance, automatic: bool, notes: Notes
) -> tuple[float | None, float | None]:
    """The multivariate ESS, corrected and as in the textbook."""
    if joint.sample is None:
        return None, None
    draws, p, spread = joint.surveyed.draws, joint.rank, joint.log_det(joint.sample)
    textbook = draws.total * np.exp((spread - joint.log_det(found.sigma)) / p)
    # Λ is noisy too: in an AR(1), a covariance has N/((τ + 1/τ)/2) degrees of freedom.
    tau = np.exp((found.log_det - spread) / p) if automatic else 1.0
    dof = max((draws.total - 1) / ((tau + 1 / tau) / 2), p + 1)
    corrected = draws.total * np.exp((spread - matrices.wishart_bias(p, dof) - found.log_det) / p)
    if automatic and (apart := disagreeing(joint.surveyed)).any():
        # A determinant averages over directions, and would hide the one in which chains differ.
        between = joint.surveyed.spread.between(draws.lengths)[apart].max()
        corrected = np.fmin(corrected, draws.total / between)
    elif automatic and corrected < 4 * p:
        notes.add(
            f"The run is too short for a multivariate result with p = {p:,}: that takes about "
            "five effective draws for each parameter. Run longer, or select fewer.",
            ConvergenceWarning,
        )
    return float(corrected), float(textbook)


def _result(
    joint: Joint, found: Covariance, dependence: Dependence, recipe: Recipe, notes: Notes
) -> MCSEResult:
    surveyed, draws, usable = joint.surveyed, joint.surveyed.draws, joint.surveyed.usable
    labels, sd, tau = draws.layout.labels[usable], surveyed.sd[usable], np.diag(found.sigma)
    columns = {"est": surveyed.mean[usable], "se": sd * np.sqrt(tau / draws.total), "sd": sd}
    columns |= {"ess": draws.total / tau, "dof": np.full(len(sd), float(found.dof))}
    square = {"parameter": labels, "parameter_bis": labels.rename("parameter_bis")}

    def matrix(name: str, standard: Any) -> xr.DataArray:
        return xr.DataArray(standard * np.outer(sd, sd), square, list(square), name)

    return MCSEResult(
        **{
            name: xr.DataArray(v, {"parameter": labels}, ["parameter"], name)
            for name, v in columns.items()
        },
        cov=matrix("cov", found.sigma),
        sample_cov=None if joint.sample is None else matrix("sample_cov", joint.sample),
        size=found.size,
        nsim=draws.total,
        nchains=draws.chains,
        method=found.method,
        lugsail=(recipe.lugsail.r, found.c) if found.c else None,
        adjusted=found.adjusted,
        messages=notes.messages,
        _layout=draws.layout,
        _dependence=dependence,
    )


def mcse_multi(
    x: Any,
    *,
    method: str = "bm",
    size: Size = "auto",
    lugsail: LugsailSpec = "auto",
    repair: str | None = "rescale",
    sample_cov: bool = True,
    **options: Unpack[Options],
) -> MCSEResult:
    """Σ, the covariance matrix of the Markov chain central limit theorem.

    Constant and non-finite parameters are left out, with a warning.

    Parameters
    ----------
    x, size, lugsail, **options
        As in `mcse`, but all parameters share one size.
    method : str
        ``"bm"``, ``"obm"``, ``"bartlett"``, ``"tukey"``, ``"parzen"``, ``"qs"``, ``"initseq"``,
        ``"initseq-adjusted"`` or ``"cc-ise"``.
    repair : {"rescale", "plain", "nearest", "clip", None}
        What to do with an estimate that is not positive definite.
    sample_cov : bool
        Also find the covariance of the draws. `multi_ess` needs it, and it is most of the work.

    Examples
    --------
    >>> fit = mcse_multi(draws)
    >>> fit.cov.shape
    (3, 3)
    >>> fit.multi_ess >= mc.min_ess(3, eps=0.1)
    True
    """
    notes = Notes()
    recipe = Recipe.parse(
        notes, MULTIVARIATE, method, size, lugsail, repair, options.get("strict", True)
    )
    return analyse(x, options, notes, lambda draws: joint_errors(draws, recipe, notes, sample_cov))


def multi_ess(
    x: Any,
    *,
    correct: bool = True,
    method: str = "bm",
    size: Size = "auto",
    lugsail: LugsailSpec = "auto",
    repair: str | None = "rescale",
    **options: Unpack[Options],
) -> float:
    """The multivariate effective sample size, N·(det Λ/det Σ)^(1/p).

    Parameters
    ----------
    x : draws or MCSEResult
    correct : bool
        Remove the bias of the log-determinants. Without this the answer is too high, by a factor
        of two or more where there are few batches for each parameter.
    method, size, lugsail, repair, **options
        As in `mcse_multi`.

    Examples
    --------
    >>> 4000 < multi_ess(draws) < 8000
    True
    """
    if not isinstance(x, MCSEResult):
        x = mcse_multi(x, method=method, size=size, lugsail=lugsail, repair=repair, **options)
    elif options or (method, size, lugsail, repair) != ("bm", "auto", "auto", "rescale"):
        raise InputError(
            "x is already a result, so only `correct` applies. Pass the draws instead."
        )
    value: float = x._multi_ess(correct)
    return value
