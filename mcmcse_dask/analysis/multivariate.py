"""Σ for all the parameters together, and the multivariate effective sample size."""

from typing import Any, Unpack

import numpy as np
import xarray as xr
from dask.utils import format_bytes

from mcmcse_dask.analysis.covariance import Covariance, Joint, covariance
from mcmcse_dask.analysis.job import analyse
from mcmcse_dask.analysis.recipe import MULTIVARIATE, LugsailSpec, Recipe, Size
from mcmcse_dask.analysis.result import Dependence, MCSEResult
from mcmcse_dask.analysis.surveyed import Surveyed, examine, kept_batches, note_short
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.draws.view import Draws
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.errors import ConvergenceWarning, DegenerateWarning, InputError, Notes, listing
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
            f"Too many parameters for a multivariate result: {p:,} would need {format_bytes(needed)} "
            f"of memory, and the setting mcmcse.matrix-memory allows "
            f"{format_bytes(setting('matrix-memory'))}.",
            instead,
        )


def joint_errors(
    draws: Draws, recipe: Recipe, notes: Notes, sample_cov: bool = True
) -> Analysis[MCSEResult]:
    check_room(draws.width, draws.total)
    surveyed = yield from examine(draws, notes, recipe.r, joint=True, scatter=sample_cov)
    return (yield from joint_result(surveyed, recipe, notes))


def joint_result(
    surveyed: Surveyed, recipe: Recipe, notes: Notes, name_short: bool = True
) -> Analysis[MCSEResult]:
    """With `name_short`, parameters for which the run is too short are named in a warning."""
    draws, usable, joint = surveyed.draws, surveyed.usable, Joint(surveyed)
    if draws.total < FEWEST_DRAWS:
        raise NoJointAnswerError(
            f"Too few draws for a multivariate result: {draws.total}, and it needs {FEWEST_DRAWS}."
        )
    if not usable.any():
        raise NoJointAnswerError(
            "No multivariate result: every parameter is constant or not finite."
        )
    if draws.total <= usable.sum():
        raise NoJointAnswerError(
            f"Too many parameters for a multivariate result: {usable.sum():,}, with only "
            f"{draws.total:,} draws.",
            _INSTEAD,
        )
    if not joint.independent.all():
        notes.add(
            f"Linearly dependent on other parameters: {listing(draws.layout.labels[usable][~joint.independent])}. "
            f"The multivariate ESS and regions use the {joint.rank:,} independent ones.",
            DegenerateWarning,
        )
    found = yield from covariance(joint, recipe, notes)
    dependence = _dependence(joint, found, calibrated=recipe.rule == "auto")
    if recipe.rule == "auto":
        tau = np.full(draws.width, np.nan)
        tau[usable] = np.diag(found.sigma)
        if name_short:
            note_short(surveyed, tau, notes)
        if (dependence.multi_ess or np.inf) < 4 * joint.rank:
            notes.add(
                f"The run is too short for a multivariate result on {joint.rank:,} parameters: that "
                "takes about five effective draws for each. Run longer, or select fewer.",
                ConvergenceWarning,
            )
    return _result(joint, found, dependence, recipe, notes)


def _dependence(joint: Joint, found: Covariance, calibrated: bool) -> Dependence:
    total, p = joint.surveyed.draws.total, joint.rank
    corrected = uncorrected = None
    if joint.sample is not None:
        spread = joint.log_det(joint.sample)
        uncorrected = float(total * np.exp((spread - joint.log_det(found.sigma)) / p))
        # Λ is noisy too: in an AR(1), a covariance has N/((τ + 1/τ)/2) degrees of freedom.
        tau = np.exp((found.log_det - spread) / p) if calibrated else 1.0
        dof = max((total - 1) / ((tau + 1 / tau) / 2), p + 1)
        corrected = float(
            total * np.exp((spread - matrices.wishart_bias(p, dof) - found.log_det) / p)
        )
    dof = found.plain_dof if found.adjusted else found.dof
    return Dependence(
        matrices.correlation(found.sigma),
        joint.surveyed.usable,
        joint.independent,
        float(dof),
        corrected,
        uncorrected,
    )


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
