"""Σ for all the parameters together, and the multivariate ESS (Vats, Flegal & Jones 2019)."""

from dataclasses import dataclass, replace

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import DegenerateWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.matrix_memory import INSTEAD, NoJointAnswerError
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.joint import Joint
from mcmcse_dask.estimators.parts.record import Covariance, EstimatorSpec
from mcmcse_dask.estimators.repair import repaired
from mcmcse_dask.formulas import matrices
from mcmcse_dask.reductions.moments import FEWEST_DRAWS


def _check_answerable(first_pass: FirstPass) -> None:
    """Refuse a multivariate result if the draws are too few, or no parameter is usable."""
    total = first_pass.draws.total
    p = int(first_pass.usable.sum())
    if total < FEWEST_DRAWS:
        raise NoJointAnswerError(
            f"Too few draws for a multivariate result: {total}, and it needs {FEWEST_DRAWS}."
        )
    if not p:
        raise NoJointAnswerError("No multivariate result: no parameter is finite and varies.")
    if total <= p:
        reason = f"Too many parameters for a multivariate result: {p:,}, with only {total:,} draws."
        raise NoJointAnswerError(reason, INSTEAD)


@dataclass(frozen=True, eq=False)
class JointEstimate:
    """Σ of the usable parameters, in standard units, and the multivariate ESS.

    `ess` is corrected for bias, and `textbook_ess` is not. Both are None if the first pass did not
    find Λ, the covariance of the draws.
    """

    joint: Joint
    covariance: Covariance
    ess: float | None
    textbook_ess: float | None


def joint_of(first_pass: FirstPass, messages: Messages) -> Joint:
    """The usable parameters as a whole, or an error if they allow no multivariate result.

    It warns of parameters that are linear functions of others, which determinants leave out.
    """
    _check_answerable(first_pass)
    joint = Joint.of(first_pass)
    if not joint.independent.all():
        dependent = np.flatnonzero(first_pass.usable)[~joint.independent]
        messages.add(
            f"Linearly dependent on other parameters: {first_pass.draws.layout.named(dependent)}. "
            f"The multivariate ESS and regions leave these out, and use p = {joint.rank:,}.",
            DegenerateWarning,
        )
    return joint


def joint_estimate(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[JointEstimate]:
    """Estimate Σ by the chosen method, repair it if need be, and find the multivariate ESS."""
    assert spec.estimator.covariance is not None, "the method was chosen among MULTIVARIATE"
    joint = joint_of(first_pass, messages)
    # With weights or angles, Σ is that of the influence series.
    influence = first_pass.influence
    of_series = replace(joint, first_pass=influence.series) if influence else joint
    covariance = yield from spec.estimator.covariance(of_series, spec, messages)
    covariance = yield from repaired(of_series, covariance, spec.repair, messages)
    if influence:
        covariance = _rescaled(covariance, influence.ratio[first_pass.usable], joint)
    ess, textbook_ess = _effective_sizes(joint, covariance, spec.automatic)
    if spec.estimator.multiscale and joint.rank == 1:
        ess = textbook_ess  # So that it equals the per-parameter ESS.
    return JointEstimate(joint, covariance, ess, textbook_ess)


def _rescaled(covariance: Covariance, factors: Floats, joint: Joint) -> Covariance:
    """The estimate of Σ if each usable parameter were multiplied by its one of `factors`."""
    log_det = covariance.log_det + 2 * np.log(factors[joint.independent]).sum()
    return replace(
        covariance,
        sigma=matrices.scaled(covariance.sigma, factors),
        plain=matrices.scaled(covariance.plain, factors),
        log_det=log_det,
    )


def _effective_sizes(
    joint: Joint, covariance: Covariance, automatic: bool
) -> tuple[float | None, float | None]:
    """The multivariate ESS, N·(det Λ/det Σ)^(1/p): corrected for bias, and as in the textbook.

    Both are None if Λ is not known. With an `automatic` batch size, the corrected one also allows
    for autocorrelation in Λ, and for chains that disagree.
    """
    if joint.sample is None:
        return None, None
    first_pass, draws = joint.first_pass, joint.first_pass.draws
    p = joint.rank
    log_det_lambda = joint.log_det(joint.sample)
    textbook = draws.total * np.exp((log_det_lambda - joint.log_det(covariance.sigma)) / p)
    # Λ is noisy too: in an AR(1), a covariance has N/((τ + 1/τ)/2) degrees of freedom.
    tau = np.exp((covariance.log_det - log_det_lambda) / p) if automatic else 1.0
    dof = max((draws.total - 1) / ((tau + 1 / tau) / 2), p + 1)
    log_ratio = log_det_lambda - matrices.wishart_bias(p, dof) - covariance.log_det
    corrected = draws.total * np.exp(log_ratio / p)
    if automatic and first_pass.chains_differ.any():
        # A determinant averages over directions, and would hide the one in which chains differ.
        between = first_pass.moments.between(draws.lengths)[first_pass.chains_differ].max()
        corrected = np.fmin(corrected, draws.total / between)
    return float(np.minimum(corrected, draws.total**2)), float(textbook)
