"""The delta method: Σ_f = JΣJᵀ, with J by central differences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.base.errors import ConvergenceWarning, InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.estimators.parts.joint import restricted
from mcmcse_dask.formulas import matrices
from mcmcse_dask.formulas.rounding import rounding_variance
from mcmcse_dask.results.dependence import Dependence
from mcmcse_dask.results.labelling import columns_over, matrix_over
from mcmcse_dask.run.layout import Layout
from mcmcse_dask.run.variables import Shape

# Steps are this share of an error, unless that would be lost in the rounding of the mean.
_STEP, _ROUNDING = 0.01, 1e-6
# Two errors out, a bend by this share of the linear change makes the interval lopsided.
_BEND = 0.2


@dataclass(frozen=True)
class Spreads:
    """The estimated means, with their errors, those errors' degrees of freedom and the draws' sds.

    Each is over parameters. `corr` is the correlation matrix of the draws, if that is known.
    """

    est: Floats
    se: Floats
    dof: Floats
    sd: Floats
    corr: Floats | None


def _evaluate(f: Callable[[Floats], Any], at: Floats) -> Floats:
    """The user's `f` of the vector `at`; an InputError unless that is a real number or vector."""
    try:
        value = np.asarray(f(at.copy()))
    except Exception as error:
        raise InputError(f"f failed on a vector of {len(at)} means: {error!r}.") from error
    if value.ndim > 1 or not value.size or value.dtype.kind not in "iuf":
        raise InputError(
            f"f must return a real number or a vector, not {value.dtype} {value.shape}."
        )
    return np.asarray(value, np.float64)


def _both_ways(f: Callable[[Floats], Any], at: Floats, steps: Floats) -> Floats:
    """f(at + step) and f(at - step) for each row of `steps`, as (2, step, value of f)."""
    return np.array(
        [[np.ravel(_evaluate(f, at + sign * step)) for step in steps] for sign in (1, -1)]
    )


def _jacobian(f: Callable[[Floats], Any], means: Spreads) -> Floats:
    """The derivatives of `f` at the means, by central differences, as (value of f, mean)."""
    steps = np.maximum(_STEP * means.se, np.minimum(means.se, _ROUNDING * np.abs(means.est)))
    ahead, behind = _both_ways(f, means.est, np.diag(steps))
    return np.asarray((ahead - behind).T / (2 * steps))


def _bends(
    f: Callable[[Floats], Any], means: Spreads, value: Floats, covariances: Floats, se: Floats
) -> Bools:
    """Which values of `f` are noticeably far from linear within two errors of the means.

    `value` is f at the means, and `se` its errors. `covariances`, as (value, mean), are between
    those errors and the means' standardised ones. The curvature is tried along each mean's axis,
    and along the direction in which each value changes fastest.
    """
    steepest = np.nan_to_num(covariances / se[:, None]) * means.se
    steps = np.vstack([np.diag(means.se), steepest])
    # Were f linear, the average of a step forwards and a step backwards would be `value`.
    bend = np.abs(_both_ways(f, means.est, 2 * steps).mean(0) - value).max(0)
    straight = bend <= _BEND * 2 * se + 1e-12 * np.abs(value)
    return np.asarray(~straight)  # NaN counts as bent.


def _degrees_of_freedom(loadings: Floats, dof_of_means: Floats, plain_dof: float) -> Floats:
    """The degrees of freedom of each value's error. `loadings` is J·se, as (value, mean).

    They are the harmonic mean of the means' own, weighted by the squared loadings. A value of
    several means also rests on their correlations, and so has at most `plain_dof`.
    """
    weights = loadings**2
    dof = 1 / (weights @ (1 / dof_of_means) / weights.sum(1))
    return np.where(np.count_nonzero(weights, axis=1) > 1, np.minimum(dof, plain_dof), dof)


def _layout(value: Floats, names: Sequence[str] | None) -> Layout:
    """The labels of f's `value`: the user's `names`, or else "f", or "f[0]", "f[1]", ..."""
    if names is None:
        return Layout.flat("f", value.size, "dataset") if value.ndim else Layout((Shape("f"),))
    names = [names] if isinstance(names, str) else list(map(str, names))
    if len(set(names)) != len(names) or len(names) != value.size:
        raise InputError(f"names must be {value.size} different ones, for the values of f.")
    return Layout(tuple(map(Shape, names)))


@np.errstate(all="ignore")
def transformed(
    f: Callable[[Floats], Any],
    names: Sequence[str] | None,
    means: Spreads,
    joint: Dependence,
    total: int,
    messages: Messages,
) -> dict[str, Any]:
    """The delta method for `f` of the `means`: by name, the fields of `MCSEResult` that change.

    `joint` holds the correlations of the means' errors, and `total` is the number of draws.
    """
    value = _evaluate(f, means.est)
    layout = _layout(value, names)
    value = np.ravel(value)
    jacobian = _jacobian(f, means)
    if not (np.isfinite(value).all() and np.isfinite(jacobian).all()):
        raise InputError("f is not finite at the means, or right beside them.")
    loadings = jacobian * means.se
    se, corr = _spread_of(loadings, joint.corr)
    bent = _bends(f, means, value, loadings @ joint.corr, se)
    if bent.any():
        messages.add(
            f"{layout.named(bent)} bends noticeably within two errors of the means, so its "
            "error is only rough. Run longer, or choose a scale on which it is straighter.",
            ConvergenceWarning,
        )
    if means.corr is None:
        sd, ess = np.full((2, len(se)), np.nan)
        sample_cov = multi_ess = None
    else:
        sd, sample_corr = _spread_of(jacobian * means.sd, means.corr)
        ess = (sd / se) ** 2
        sample_cov = matrix_over(layout.labels, "sample_cov", sample_corr, sd)
        multi_ess = _multi_ess(ess, sample_corr, corr)
    dof = _degrees_of_freedom(loadings, means.dof, joint.plain_dof)
    return columns_over(layout.labels, est=value, se=se, sd=sd, ess=ess, dof=dof) | {
        "cov": matrix_over(layout.labels, "cov", corr, se * np.sqrt(total)),
        "sample_cov": sample_cov,
        "_layout": layout,
        "_dependence": Dependence(
            corr=corr,
            region_shape=corr,
            kept=np.ones(len(value), bool),
            independent=_independent(corr),
            plain_dof=joint.plain_dof,
            multi_ess=multi_ess,
            uncorrected_ess=multi_ess,
        ),
    }


def _spread_of(loadings: Floats, corr: Floats) -> tuple[Floats, Floats]:
    """The sds and the correlation matrix of loadings·z, where z has unit variances and `corr`."""
    # Each row is scaled first, so that its squares neither overflow nor underflow.
    largest = np.abs(loadings).max(1, keepdims=True)
    relative = np.nan_to_num(loadings / largest)
    relative_cov = relative @ corr @ relative.T
    correlations = np.nan_to_num(matrices.correlation(relative_cov), posinf=0, neginf=0)
    np.fill_diagonal(correlations, 1)
    return largest[:, 0] * np.sqrt(np.maximum(np.diag(relative_cov), 0)), correlations


def _independent(corr: Floats) -> Bools:
    """A mask of linearly independent variables, among those with the correlation matrix `corr`."""
    return matrices.independent_columns(corr, lambda: rounding_variance(np.zeros((0, len(corr)))))


def _multi_ess(ess: Floats, sample_corr: Floats, error_corr: Floats) -> float:
    """The multivariate ESS, N·(|Λ|/|Σ|)^(1/p), of the p linearly independent values.

    That is the geometric mean of their own `ess`, times the p-th root of the ratio between the
    determinants of the draws' correlations and of the errors'.
    """
    independent = _independent(error_corr)
    log_det_sample = matrices.log_det(restricted(sample_corr, independent))
    log_det_error = matrices.log_det(restricted(error_corr, independent))
    log_ratio = log_det_sample - log_det_error
    return float(np.exp(np.log(ess[independent]).mean() + log_ratio / independent.sum()))
