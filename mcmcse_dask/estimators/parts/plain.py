"""Plain estimates at given sizes, and what is known of their noise."""

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.joint import Joint, restricted
from mcmcse_dask.estimators.parts.record import Estimator, Plain
from mcmcse_dask.formulas import matrices
from mcmcse_dask.formulas.batches import Batches
from mcmcse_dask.kernels.windows import LagWindow
from mcmcse_dask.reductions.spectral import batch_count

_STEPS = 200  # to the unit, in the integral of a window's square
_REACH = 5  # units beyond which that integral gains nothing
_PADDING = 14  # times the lags, for a finely sampled spectrum


def batches_dof(window: LagWindow, lengths: Ints, sizes: Ints, r: float, c: Floats) -> Floats:
    inflation = (1 + c * (c - 2) / r) / (1 - c) ** 2
    return np.asarray((batch_count(lengths, sizes) - 1) / inflation)


def batches_bias(window: LagWindow, lengths: Ints, size: int, p: int) -> float:
    return matrices.wishart_bias(p, int(batch_count(lengths, size)) - 1)


def window_dof(window: LagWindow, lengths: Ints, sizes: Ints, r: float, c: Floats) -> Floats:
    """N/(b·∫w²), where w includes the lugsail."""
    wide = window.taps(_STEPS, _STEPS * min(window.support, _REACH))
    narrow = window.taps(max(round(_STEPS / r), 1), len(wide) - 1)
    squares = (wide @ wide - 2 * c * (wide @ narrow) + c**2 * (narrow @ narrow)) / (1 - c) ** 2
    return np.asarray(lengths.sum() / np.maximum(sizes * ((2 * squares - 1) / _STEPS), 1))


def window_bias(window: LagWindow, lengths: Ints, size: int, p: int) -> float:
    """A lag window is a weighted mean of periodograms, one for each of N frequencies."""
    if size == 1:
        return batches_bias(window, lengths, size, p)
    lags = min(size * window.support, int(lengths.max()))
    taps = window.taps(size, lags)
    weights = np.fft.fft(np.concatenate([taps, np.zeros(_PADDING * lags - 1), taps[:0:-1]])).real
    return matrices.weighted_wishart_bias(p, weights, lengths.sum() / len(weights))


def plain_of(estimator: Estimator) -> Plain:
    assert estimator.plain is not None, f"{estimator.name} has no plain estimate"
    return estimator.plain


def _read(
    first_pass: FirstPass, estimator: Estimator, sizes: Ints, joint: bool
) -> Analysis[Floats]:
    draws, reduction = first_pass.draws, plain_of(estimator).reduction
    statistic = reduction(*first_pass.standard, estimator.window, sizes, draws.lengths, joint)
    found: Floats = yield from ask(draws, statistic)
    if estimator.batched:
        return found
    # b = 1 means Λ, whose divisor is N - 1.
    return (
        found * np.where(sizes == 1, draws.total / (draws.total - 1), 1.0)[(..., *[None] * joint)]
    )


def _kept(first_pass: FirstPass, estimator: Estimator, sizes: Ints) -> Batches | None:
    """The first pass's batch means, if they can give these sizes without a read."""
    fit = estimator.batched and not (sizes % first_pass.base_size).any()
    return first_pass.batches if fit else None


def plain_variances(first_pass: FirstPass, estimator: Estimator, sizes: Ints) -> Analysis[Floats]:
    """Σ_jj at each of (estimate, parameter) `sizes`."""
    if batches := _kept(first_pass, estimator, sizes):
        return np.stack([batches.variances(row).overall for row in sizes])
    return (yield from _read(first_pass, estimator, sizes, joint=False))


def plain_matrices(
    first_pass: FirstPass, estimator: Estimator, sizes: list[int]
) -> Analysis[list[Floats]]:
    """Σ of the usable parameters, at each size."""
    if batches := _kept(first_pass, estimator, np.array(sizes)):
        found = [batches.coarsen(size // batches.size).covariance() for size in sizes]
    else:
        table = np.repeat(np.array(sizes)[:, None], first_pass.draws.width, axis=1)
        found = list((yield from _read(first_pass, estimator, table, joint=True)))
    return [restricted(matrix, first_pass.usable) for matrix in found]


def corrected_log_det(joint: Joint, matrix: Floats, estimator: Estimator, size: int) -> float:
    """The log-determinant of a plain estimate, less what sampling noise takes from it."""
    lengths = joint.first_pass.draws.lengths
    bias = plain_of(estimator).log_det_bias(estimator.window, lengths, size, joint.rank)
    return joint.log_det(matrix) - bias
