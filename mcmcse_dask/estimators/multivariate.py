"""Σ for all the parameters together, and the multivariate ESS (Vats, Flegal & Jones 2019)."""

from dataclasses import dataclass, replace

import numpy as np
from dask.utils import format_bytes

from mcmcse_dask.base.errors import DegenerateWarning, InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.settings import setting
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.joint import Joint
from mcmcse_dask.estimators.parts.record import Covariance, EstimatorSpec
from mcmcse_dask.estimators.repair import repaired
from mcmcse_dask.formulas import matrices
from mcmcse_dask.reductions.first_pass import kept_batches
from mcmcse_dask.reductions.moments import FEWEST_DRAWS

_MATRICES_HELD = 10
_INSTEAD = "Select fewer with var_names, or use mcse or summary, which take them one by one."


class NoJointAnswerError(InputError):
    """These draws allow per-parameter results only."""

    def __init__(self, reason: str, instead: str = "") -> None:
        super().__init__(f"{reason} {instead}".strip())
        self.reason = reason


def check_room(p: int, total: int, instead: str = _INSTEAD, more_matrices: int = 0) -> None:
    needed = 8 * p * ((_MATRICES_HELD + more_matrices) * p + 2 * min(kept_batches(p), total))
    if needed > setting("matrix-memory"):
        raise NoJointAnswerError(
            f"Too many parameters for a multivariate result: {p:,} would need "
            f"{format_bytes(needed)} of memory, and the setting mcmcse.matrix-memory allows "
            f"{format_bytes(setting('matrix-memory'))}.",
            instead,
        )


def _check_answerable(first_pass: FirstPass) -> None:
    total, p = first_pass.draws.total, int(first_pass.usable.sum())
    if total < FEWEST_DRAWS:
        raise NoJointAnswerError(
            f"Too few draws for a multivariate result: {total}, and it needs {FEWEST_DRAWS}."
        )
    if not p:
        raise NoJointAnswerError("No multivariate result: no parameter is finite and varies.")
    if total <= p:
        reason = f"Too many parameters for a multivariate result: {p:,}, with only {total:,} draws."
        raise NoJointAnswerError(reason, _INSTEAD)


@dataclass(frozen=True, eq=False)
class JointEstimate:
    """`ess` is corrected for bias, and `textbook_ess` is not. Without Λ there is neither."""

    joint: Joint
    covariance: Covariance
    ess: float | None
    textbook_ess: float | None


def joint_estimate(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[JointEstimate]:
    assert spec.estimator.covariance is not None, "the method was chosen among MULTIVARIATE"
    _check_answerable(first_pass)
    joint = Joint.of(first_pass)
    if not joint.independent.all():
        dependent = np.flatnonzero(first_pass.usable)[~joint.independent]
        messages.add(
            f"Linearly dependent on other parameters: {first_pass.draws.layout.named(dependent)}. "
            f"The multivariate ESS and regions leave these out, and use p = {joint.rank:,}.",
            DegenerateWarning,
        )
    influence = first_pass.influence
    inner = replace(joint, first_pass=influence.series) if influence else joint
    found = yield from spec.estimator.covariance(inner, spec, messages)
    found = yield from repaired(inner, found, spec.repair, messages)
    if influence:
        ratio = influence.ratio[first_pass.usable]
        units, log_det = (
            np.outer(ratio, ratio),
            found.log_det + 2 * np.log(ratio[joint.independent]).sum(),
        )
        found = replace(
            found, sigma=found.sigma * units, plain=found.plain * units, log_det=log_det
        )
    corrected, textbook = _effective_sizes(joint, found, spec.automatic)
    # One parameter has one ESS.
    alone = spec.estimator.multiscale and joint.rank == 1
    return JointEstimate(joint, found, textbook if alone else corrected, textbook)


def _effective_sizes(
    joint: Joint, found: Covariance, automatic: bool
) -> tuple[float | None, float | None]:
    if joint.sample is None:
        return None, None
    first_pass, draws = joint.first_pass, joint.first_pass.draws
    p, log_det = joint.rank, joint.log_det(joint.sample)
    textbook = draws.total * np.exp((log_det - joint.log_det(found.sigma)) / p)
    # Λ is noisy too: in an AR(1), a covariance has N/((τ + 1/τ)/2) degrees of freedom.
    tau = np.exp((found.log_det - log_det) / p) if automatic else 1.0
    dof = max((draws.total - 1) / ((tau + 1 / tau) / 2), p + 1)
    corrected = draws.total * np.exp((log_det - matrices.wishart_bias(p, dof) - found.log_det) / p)
    if automatic and first_pass.chains_differ.any():
        # A determinant averages over directions, and would hide the one in which chains differ.
        between = first_pass.moments.between(draws.lengths)[first_pass.chains_differ].max()
        corrected = np.fmin(corrected, draws.total / between)
    return float(np.minimum(corrected, draws.total**2)), float(textbook)
