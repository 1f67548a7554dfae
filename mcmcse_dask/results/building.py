"""From estimates in standard units to a result in the user's units, with labels."""

from typing import Any

import numpy as np
import xarray as xr

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.estimators.multivariate import JointEstimate
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Variances
from mcmcse_dask.estimators.quantiles import Quantile
from mcmcse_dask.formulas import matrices
from mcmcse_dask.results.dependence import Dependence
from mcmcse_dask.results.display import quantile_name
from mcmcse_dask.results.labelling import columns_over, matrix_over
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.results.tables import MEAN


def separate_result(
    first_pass: FirstPass,
    spec: EstimatorSpec,
    messages: Messages,
    found: Variances,
    estimates: tuple[str, Floats, Floats] | None = None,
    leading: dict[str, Any] | None = None,
) -> MCSEResult:
    """A result without Σ. If not of means, `estimates` are a name, est and se, along `leading`."""
    draws = first_pass.draws
    statistic, est, se = estimates or (MEAN, first_pass.mean, first_pass.standard_error(found.tau))
    template = xr.DataArray(
        est, {**(leading or {}), "parameter": draws.layout.labels}, [*(leading or {}), "parameter"]
    )

    def labelled(name: str, values: Any) -> xr.DataArray:
        array = template.copy(deep=False, data=np.broadcast_to(values, est.shape).copy())
        array.name = name
        return array

    def shared(name: str, values: Any) -> Any:
        distinct = np.unique(values[..., first_pass.usable] if first_pass.usable.any() else values)
        return distinct.item() if len(distinct) == 1 else labelled(name, values)

    columns: dict[str, Any] = {
        "est": est,
        "se": se,
        "sd": first_pass.sd,
        "ess": draws.total / found.tau,
        "dof": found.dof,
    }
    c = np.nan_to_num(found.c)
    columns = {name: labelled(name, values) for name, values in columns.items()}
    return MCSEResult(
        **columns,
        cov=None,
        sample_cov=None,
        size=shared("size", found.size),
        nsim=draws.total,
        nchains=draws.chains,
        method=spec.estimator.name,
        lugsail=(spec.lugsail.r, shared("lugsail_c", c)) if c.any() else None,
        adjusted=found.adjusted,
        messages=messages.texts,
        burn=draws.burnt,
        _layout=draws.layout,
        _statistic=statistic,
    )


def quantile_result(
    first_pass: FirstPass,
    spec: EstimatorSpec,
    messages: Messages,
    found: list[Quantile],
    many: bool,
) -> MCSEResult:
    """With `many`, there is a dimension ``quantile``."""

    def gathered(parts: list[Any], name: str) -> Any:
        return np.stack([getattr(part, name) for part in parts])[slice(None) if many else 0]

    each = [quantile.variances for quantile in found]
    columns = {name: gathered(each, name) for name in ("tau", "dof", "size", "c")}
    stacked = Variances(**columns, adjusted=any(v.adjusted for v in each))
    estimates = gathered(found, "est"), gathered(found, "se")
    name = quantile_name(found[0].q)
    leading = {"quantile": [quantile.q for quantile in found]} if many else None
    return separate_result(first_pass, spec, messages, stacked, (name, *estimates), leading)


def _dependence(estimate: JointEstimate) -> Dependence:
    found, joint = estimate.covariance, estimate.joint
    # The plain correlations, with the larger of the two variances, in units of `sigma`'s own.
    widened = np.maximum(np.diag(found.plain) / np.diag(found.sigma), 1)
    return Dependence(
        matrices.correlation(found.sigma),
        matrices.with_variances(matrices.correlation(found.plain), widened),
        joint.first_pass.usable,
        joint.independent,
        float(found.plain_dof),
        estimate.ess,
        estimate.textbook_ess,
    )


def joint_result(estimate: JointEstimate, spec: EstimatorSpec, messages: Messages) -> MCSEResult:
    joint, found = estimate.joint, estimate.covariance
    first_pass, draws, usable = joint.first_pass, joint.first_pass.draws, joint.first_pass.usable
    labels, sd, tau = draws.layout.labels[usable], first_pass.sd[usable], np.diag(found.sigma)
    se, dof = sd * np.sqrt(tau / draws.total), found.dof * np.ones(len(sd))
    return MCSEResult(
        **columns_over(
            labels, est=first_pass.mean[usable], se=se, sd=sd, ess=draws.total / tau, dof=dof
        ),
        cov=matrix_over(labels, "cov", found.sigma, sd),
        sample_cov=None
        if joint.sample is None
        else matrix_over(labels, "sample_cov", joint.sample, sd),
        size=found.size,
        nsim=draws.total,
        nchains=draws.chains,
        method=found.method,
        lugsail=(spec.lugsail.r, found.c) if found.c else None,
        adjusted=found.adjusted,
        messages=messages.texts,
        burn=draws.burnt,
        _layout=draws.layout,
        _dependence=_dependence(estimate),
    )
