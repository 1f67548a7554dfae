"""From estimates in standard units to a result in the user's units, with labels."""

from typing import Any

import numpy as np
import xarray as xr

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.evaluating import fetched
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
    variances: Variances,
    estimates: tuple[str, Floats, Floats] | None = None,
    leading: dict[str, Any] | None = None,
) -> MCSEResult:
    """The result of estimating each parameter's error on its own, which has no matrix Σ.

    The estimates are the means, unless `estimates` gives another statistic's name, values and
    standard errors. Arrays are over parameters, after any axes whose coordinates are in `leading`.
    """
    draws = first_pass.draws
    if estimates is None:
        estimates = MEAN, first_pass.mean, first_pass.standard_error(variances.tau)
    statistic, est, se = estimates
    coords = {**(leading or {}), "parameter": draws.layout.labels}
    template = xr.DataArray(est, coords, list(coords))

    def labelled(name: str, values: Any) -> xr.DataArray:
        """`values`, broadcast to the shape of the estimates, with their coordinates."""
        array = template.copy(deep=False, data=np.broadcast_to(values, est.shape).copy())
        array.name = name
        return array

    def scalar_if_shared(name: str, values: Any) -> Any:
        """The one value that all usable parameters have; or if they differ, a labelled array."""
        distinct = np.unique(values[..., first_pass.usable] if first_pass.usable.any() else values)
        return distinct.item() if len(distinct) == 1 else labelled(name, values)

    lugsail_c = np.nan_to_num(variances.c)
    return MCSEResult(
        est=labelled("est", est),
        se=labelled("se", se),
        sd=labelled("sd", first_pass.sd),
        ess=labelled("ess", draws.total / variances.tau),
        dof=labelled("dof", variances.dof),
        cov=None,
        sample_cov=None,
        size=scalar_if_shared("size", variances.size),
        nsim=draws.total,
        nchains=draws.chains,
        method=spec.estimator.name,
        lugsail=(spec.lugsail.r, scalar_if_shared("lugsail_c", lugsail_c))
        if lugsail_c.any()
        else None,
        adjusted=variances.adjusted,
        messages=messages.texts,
        burn=draws.burnt,
        _layout=draws.layout,
        _statistic=statistic,
    )


def quantile_result(
    first_pass: FirstPass,
    spec: EstimatorSpec,
    messages: Messages,
    quantiles: list[Quantile],
    many: bool,
) -> MCSEResult:
    """The result for `quantiles`: over (quantile, parameter) if `many`, or else of the only one."""

    def stacked(records: list[Any], field: str) -> Any:
        """One `field` of every quantile's record, in the shape of the result."""
        values = np.stack([getattr(record, field) for record in records])
        return values if many else values[0]

    by_quantile = [quantile.variances for quantile in quantiles]
    variances = Variances(
        tau=stacked(by_quantile, "tau"),
        dof=stacked(by_quantile, "dof"),
        size=stacked(by_quantile, "size"),
        c=stacked(by_quantile, "c"),
        adjusted=any(of_quantile.adjusted for of_quantile in by_quantile),
    )
    estimates = quantile_name(quantiles[0].q), stacked(quantiles, "est"), stacked(quantiles, "se")
    leading = {"quantile": [quantile.q for quantile in quantiles]} if many else None
    return separate_result(first_pass, spec, messages, variances, estimates, leading)


def _dependence(estimate: JointEstimate) -> Dependence:
    """The part of a joint estimate that is free of units, from which regions are built."""
    covariance, joint = estimate.covariance, estimate.joint
    # A large region has the plain estimate's correlations, and the larger of the plain and the
    # final variance, as a multiple of the final one.
    widened = np.maximum(
        matrices.diagonal(covariance.plain) / matrices.diagonal(covariance.sigma), 1
    )
    return Dependence(
        corr=fetched(matrices.correlation(covariance.sigma)),
        region_shape=fetched(
            matrices.with_variances(matrices.correlation(covariance.plain), widened)
        ),
        kept=joint.first_pass.usable,
        independent=joint.independent,
        plain_dof=float(covariance.plain_dof),
        multi_ess=estimate.ess,
        uncorrected_ess=estimate.textbook_ess,
    )


def joint_result(estimate: JointEstimate, spec: EstimatorSpec, messages: Messages) -> MCSEResult:
    """The result with the whole matrix Σ, in the user's units, of the usable parameters only."""
    joint, covariance = estimate.joint, estimate.covariance
    first_pass = joint.first_pass
    draws, usable = first_pass.draws, first_pass.usable
    labels = draws.layout.labels[usable]
    sd = first_pass.sd[usable]
    # In standard units, Σ_jj is the autocorrelation time.
    tau = matrices.diagonal(covariance.sigma)
    se = sd * np.sqrt(tau / draws.total)
    dof = covariance.dof * np.ones(len(sd))
    sample_cov = None
    if joint.sample is not None:
        sample_cov = matrix_over(labels, "sample_cov", joint.sample, sd)
    return MCSEResult(
        **columns_over(
            labels, est=first_pass.mean[usable], se=se, sd=sd, ess=draws.total / tau, dof=dof
        ),
        cov=matrix_over(labels, "cov", covariance.sigma, sd),
        sample_cov=sample_cov,
        size=covariance.size,
        nsim=draws.total,
        nchains=draws.chains,
        method=covariance.method,
        lugsail=(spec.lugsail.r, covariance.c) if covariance.c else None,
        adjusted=covariance.adjusted,
        messages=messages.texts,
        burn=draws.burnt,
        _layout=draws.layout,
        _dependence=_dependence(estimate),
    )
