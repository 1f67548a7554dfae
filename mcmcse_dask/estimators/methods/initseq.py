"""Initial sequences: Geyer's (1992) for one parameter, and Dai & Jones's (2017) for a matrix."""

from dataclasses import replace
from functools import partial

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import FallbackWarning
from mcmcse_dask.base.evaluating import fetched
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
from mcmcse_dask.reductions.lagged import CrossProducts, SymmetricCrossProducts
from mcmcse_dask.reductions.tiles import in_tiles

fft = Lazy("scipy.fft")

# Summed over every lag of one chain, the autocovariances cancel to about this.
_NOTHING = 1e-9
# Sds further apart than this would let the largest decide what is negative.
_COMPARABLE = 1e-3
_BYTES_PER_PAIR = 128  # of lags, for each element of the matrix, while a task works on them


def sequence_variances(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[Variances]:
    """Each parameter's autocorrelation time, by Geyer's initial positive sequence.

    The draws are read again, for eight times the lags, until every sequence has ended. Batch means
    stand in where a sum is never positive.
    """
    draws = first_pass.draws
    lags = int(first_pass.likely_lags.max())
    # Lags are summed in pairs from 0, so the last must be odd: `| 1` rounds up to that.
    last_lag = max(int(draws.lengths.max()) - 1, 1) | 1
    while True:
        lags = min(lags | 1, last_lag)
        gamma = yield from autocovariances(first_pass, lags)
        tau, lags_summed, ended = initial_positive(gamma)
        if ended[first_pass.usable].all() or lags == last_lag:
            break
        lags *= 8
    failed = first_pass.usable & ~(tau > _NOTHING)
    if failed.any():
        messages.add(
            f"The initial sequence of {draws.layout.named(failed)} is never positive; using bm.",
            FallbackWarning,
        )
        tau = np.where(failed, first_pass.sizing.variance, tau)
    dof = np.maximum(draws.total / (2 * lags_summed - 1), 1)
    return Variances(tau, dof, size=lags_summed, c=0 * tau, adjusted=bool(failed.any()))


def _lag_covariances(first_pass: FirstPass, first: int, count: int) -> Analysis[Floats]:
    """The usable parameters' (lag, parameter, parameter) covariances, at `count` lags from `first`.

    In tiles they are made symmetric, which is how the sequence uses them.
    """
    draws, lags = first_pass.draws, (*first_pass.standard, first, count)
    if first_pass.tiling:
        of_band = partial(SymmetricCrossProducts, *lags)
        products = yield from in_tiles(draws, first_pass.tiling, count, of_band)
    else:
        products = list((yield from ask(draws, CrossProducts(*lags))))
    return (
        np.stack([matrices.restricted(each, first_pass.usable) for each in products]) / draws.total
    )


def _matrix_sequence(joint: Joint, adjust: bool) -> Analysis[InitialSequence]:
    """Sum the lag covariance matrices until the initial sequence ends, or the lags run out.

    Each read takes four times as many lags as the last, as far as a task's memory allows.
    """
    first_pass, draws = joint.first_pass, joint.first_pass.draws
    longest = int(draws.lengths.max())
    # Lags are summed in pairs, so every count of them is even.
    most_pairs = setting("task-memory") // (_BYTES_PER_PAIR * draws.width**2)
    if first_pass.tiling:
        most_pairs = first_pass.tiling.most_layers() // 2
    most_lags = 2 * max(most_pairs, 1)
    lag_count = 2 * fft.next_fast_len(int(first_pass.likely_lags.max()) // 2, real=True)
    sequence, first_lag = None, 0
    while True:
        lags_left = (longest - first_lag + 1) // 2 * 2
        lag_count = min(lag_count, most_lags, lags_left)
        gamma = yield from _lag_covariances(first_pass, first_lag, lag_count)
        if sequence is None:
            adjustment = np.zeros(gamma.shape[1:]) if adjust else None
            sequence = InitialSequence(-(gamma[0] + gamma[0].T) / 2, adjustment, _units(joint))
        sequence = sequence.extend(gamma, joint.log_det)
        if sequence.ended or sequence.lags >= longest - 1:
            return sequence
        first_lag = sequence.lags
        lag_count *= 4


def sequence_covariance(
    joint: Joint, spec: EstimatorSpec, messages: Messages, adjust: bool = False
) -> Analysis[Covariance]:
    """Σ by Dai & Jones's initial sequence, or by batch means if that is never positive definite.

    To `adjust` adds the negative part of each later pair of lags.
    """
    sequence = yield from _matrix_sequence(joint, adjust)
    if np.isnan(sequence.log_det):
        messages.add("The initial sequence is never positive definite; using bm.", FallbackWarning)
        batched = yield from windowed_covariance(joint, usual_batch_means(), messages)
        return replace(batched, adjusted=True)
    sigma = sequence.total
    if sequence.adjustment is not None:
        sigma = fetched(sigma) + sequence.adjustment
    dof = joint.first_pass.draws.total / (2 * sequence.lags - 1)
    log_det = joint.log_det(sigma) - matrices.wishart_bias(joint.rank, max(dof, joint.rank + 1))
    return Covariance(sigma, sigma, log_det, dof, dof, spec.estimator.name, sequence.lags)


def _units(joint: Joint) -> Floats:
    """Each parameter's factor, which takes Σ from standard units to those in which it is adjusted.

    Those are the user's units, as in R, up to a constant. If the sds differ so much that the
    largest would decide all, they stay standard units.
    """
    sd = joint.first_pass.sd[joint.first_pass.usable]
    return sd / sd.max() if sd.min() > _COMPARABLE * sd.max() else np.ones_like(sd)


INITSEQ = Estimator("initseq", sequence_variances, sequence_covariance, has_size=False, fallback=BM)
