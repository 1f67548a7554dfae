"""Initial sequence variances, with the correlations of batch means (Banerjee & Vats 2024)."""

from dataclasses import replace

from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.methods.bm import BM
from mcmcse_dask.estimators.methods.initseq import sequence_variances
from mcmcse_dask.estimators.parts.joint import Joint
from mcmcse_dask.estimators.parts.record import Covariance, Estimator, EstimatorSpec
from mcmcse_dask.estimators.parts.windowed import windowed_covariance
from mcmcse_dask.formulas import matrices


def _covariance(joint: Joint, spec: EstimatorSpec, messages: Messages) -> Analysis[Covariance]:
    """Σ with each parameter's initial sequence variance, and plain batch means' correlations."""
    per_parameter = yield from sequence_variances(joint.first_pass, spec, messages)
    batched = yield from windowed_covariance(joint, replace(spec, estimator=BM), messages)
    tau = per_parameter.tau[joint.first_pass.usable]
    sigma = matrices.with_variances(matrices.correlation(batched.plain), tau)
    # Only the correlations come from batch means, so the bias of its p variances is put back.
    dof, p = batched.plain_dof, joint.rank
    log_det = (
        joint.log_det(sigma) - matrices.wishart_bias(p, dof) + p * matrices.wishart_bias(1, dof)
    )
    return replace(batched, sigma=sigma, plain=sigma, log_det=log_det, method=spec.estimator.name)


CC_ISE = Estimator("cc-ise", sequence_variances, _covariance, batched=True, fallback=BM)
