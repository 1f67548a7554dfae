"""Initial sequences: Geyer's (1992) for one parameter, and Dai & Jones's (2017) for a matrix."""

from dataclasses import replace

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import FallbackWarning
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.settings import setting
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.estimators.methods.bm import BM, usual_batch_means
from mcmcse_dask.estimators.parts.first_pass import FirstPass, autocovariances
from mcmcse_dask.estimators.parts.joint import Joint
from mcmcse_dask.estimators.parts.record import Covariance, Estimator, EstimatorSpec, Variances
from mcmcse_dask.estimators.parts.windowed import windowed_covariance
from mcmcse_dask.formulas import matrices
from mcmcse_dask.formulas.sequences import InitialSequence, initial_positive
from mcmcse_dask.reductions.lagged import CrossProducts

fft = Lazy("scipy.fft")

# Summed over every lag of one chain, the autocovariances cancel to about this.
_NOTHING = 1e-9
# Sds further apart than this would let the largest decide what is negative.
_COMPARABLE = 1e-3
_BYTES_PER_PAIR = 128  # of lags, for each element of the matrix, while a task works on them


def sequence_variances(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[Variances]:
    draws, lags = first_pass.draws, int(first_pass.likely_lags.max())
    longest = max(int(draws.lengths.max()) - 1, 1) | 1
    while True:
        gamma = yield from autocovariances(first_pass, lags := min(lags | 1, longest))
        tau, size, ended = initial_positive(gamma)
        if ended[first_pass.usable].all() or lags == longest:
            break
        lags *= 8
    if (failed := first_pass.usable & ~(tau > _NOTHING)).any():
        messages.add(
            f"The initial sequence of {draws.layout.named(failed)} is never positive; using bm.",
            FallbackWarning,
        )
        tau = np.where(failed, first_pass.sizing.variances[0], tau)
    dof = np.maximum(draws.total / (2 * size - 1), 1)
    return Variances(tau, dof, size, 0 * tau, bool(failed.any()))


def sequence_covariance(
    joint: Joint, spec: EstimatorSpec, messages: Messages, adjust: bool = False
) -> Analysis[Covariance]:
    first_pass, draws = joint.first_pass, joint.first_pass.draws
    longest, usable = int(draws.lengths.max()), np.flatnonzero(first_pass.usable)
    most = max(setting("task-memory") // (_BYTES_PER_PAIR * draws.width**2), 1) * 2
    count, state = 2 * fft.next_fast_len(int(first_pass.likely_lags.max()) // 2, real=True), None
    while state is None or (not state.ended and state.lags < longest - 1):
        first = state.lags if state else 0
        count = min(count, most, (longest - first + 1) // 2 * 2)
        gamma = yield from ask(draws, CrossProducts(*first_pass.standard, first, count))
        gamma = gamma[:, usable[:, None], usable] / draws.total
        adjustment = np.zeros_like(gamma[0]) if adjust else None
        state = state or InitialSequence(-(gamma[0] + gamma[0].T) / 2, adjustment, _units(joint))
        state, count = state.extend(gamma, joint.log_det), 4 * count
    if np.isnan(state.log_det):
        messages.add("The initial sequence is never positive definite; using bm.", FallbackWarning)
        return replace(
            (yield from windowed_covariance(joint, usual_batch_means(), messages)), adjusted=True
        )
    sigma = state.total if state.adjustment is None else state.total + state.adjustment
    dof = draws.total / (2 * state.lags - 1)
    log_det = joint.log_det(sigma) - matrices.wishart_bias(joint.rank, max(dof, joint.rank + 1))
    return Covariance(sigma, sigma, log_det, dof, dof, spec.estimator.name, state.lags)


def _units(joint: Joint) -> Floats:
    """The user's units, as in R, unless they differ so much that the largest would decide all."""
    sd = joint.first_pass.sd[joint.first_pass.usable]
    relative = sd / sd.max() if sd.min() > _COMPARABLE * sd.max() else np.ones_like(sd)
    return np.outer(relative, relative)


INITSEQ = Estimator("initseq", sequence_variances, sequence_covariance, has_size=False, fallback=BM)
