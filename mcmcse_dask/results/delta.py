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
    """What is known of each mean. `corr` is that of the draws."""

    est: Floats
    se: Floats
    dof: Floats
    sd: Floats
    corr: Floats | None


def _checked(f: Callable[[Floats], Any], at: Floats) -> Floats:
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
    """f at each row of `steps` forwards and backwards, as (2, step, value)."""
    return np.array(
        [[np.ravel(_checked(f, at + sign * step)) for step in steps] for sign in (1, -1)]
    )


def _bends(
    f: Callable[[Floats], Any], means: Spreads, value: Floats, pulls: Floats, se: Floats
) -> Bools:
    """It looks along each mean's axis, and where each value changes fastest."""
    steps = np.vstack([np.diag(means.se), np.nan_to_num(pulls / se[:, None]) * means.se])
    bend = np.abs(_both_ways(f, means.est, 2 * steps).mean(0) - value).max(0)
    return np.asarray(~(bend <= _BEND * 2 * se + 1e-12 * np.abs(value)))


def _layout(value: Floats, names: Sequence[str] | None) -> Layout:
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
    """The fields of a result that differ for f of its means."""
    value = _checked(f, means.est)
    layout, value = _layout(value, names), np.ravel(value)
    steps = np.maximum(_STEP * means.se, np.minimum(means.se, _ROUNDING * np.abs(means.est)))
    ahead, behind = _both_ways(f, means.est, np.diag(steps))
    slopes = (ahead - behind).T / (2 * steps)
    if not (np.isfinite(value).all() and np.isfinite(slopes).all()):
        raise InputError("f is not finite at the means, or right beside them.")
    se, corr = _spread_of(slopes * means.se, joint.corr)
    sd, sample = (
        (np.nan * se, None) if means.corr is None else _spread_of(slopes * means.sd, means.corr)
    )
    if (bent := _bends(f, means, value, slopes * means.se @ joint.corr, se)).any():
        messages.add(
            f"{layout.named(bent)} bends noticeably within two errors of the means, so its "
            "error is only rough. Run longer, or choose a scale on which it is straighter.",
            ConvergenceWarning,
        )
    # Its variance is as uncertain as those that make it up, and as the correlations between them.
    shares = (slopes * means.se) ** 2
    dof = 1 / (shares @ (1 / means.dof) / shares.sum(1))
    dof = np.where(np.count_nonzero(shares, axis=1) > 1, np.minimum(dof, joint.plain_dof), dof)
    ess, kept = (sd / se) ** 2, np.ones(len(value), bool)
    multi = None if sample is None else _multi_ess(ess, sample, corr)
    return columns_over(layout.labels, est=value, se=se, sd=sd, ess=ess, dof=dof) | {
        "cov": matrix_over(layout.labels, "cov", corr, se * np.sqrt(total)),
        "sample_cov": None
        if sample is None
        else matrix_over(layout.labels, "sample_cov", sample, sd),
        "_layout": layout,
        "_dependence": Dependence(
            corr, corr, kept, _independent(corr), joint.plain_dof, multi, multi
        ),
    }


def _spread_of(loadings: Floats, corr: Floats) -> tuple[Floats, Floats]:
    """The sds and correlations of loadings·z, where z has unit variances and `corr`."""
    largest = np.abs(loadings).max(1, keepdims=True)
    relative = np.nan_to_num(loadings / largest)
    products = relative @ corr @ relative.T
    found = np.nan_to_num(matrices.correlation(products), posinf=0, neginf=0)
    np.fill_diagonal(found, 1)
    return largest[:, 0] * np.sqrt(np.maximum(np.diag(products), 0)), found


def _independent(corr: Floats) -> Bools:
    return matrices.independent_columns(corr, np.zeros((0, len(corr))))


def _multi_ess(ess: Floats, sample: Floats, corr: Floats) -> float:
    which = _independent(corr)
    ratio = matrices.log_det(restricted(sample, which)) - matrices.log_det(restricted(corr, which))
    return float(np.exp(np.log(ess[which]).mean() + ratio / which.sum()))
