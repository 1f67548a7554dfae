"""Plain estimates at given sizes, and what is known of their noise."""

from dataclasses import replace
from operator import mul

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.joint import Joint
from mcmcse_dask.estimators.parts.record import Estimator, Plain
from mcmcse_dask.formulas import matrices
from mcmcse_dask.formulas.batches import Batches
from mcmcse_dask.kernels.windows import LagWindow
from mcmcse_dask.reductions.spectral import batch_count
from mcmcse_dask.reductions.tiles import in_tiles

_STEPS = 200  # to the unit, in the integral of a window's square
_REACH = 5  # units beyond which that integral gains nothing
_MOST_LAGS = 4096  # from twice which a spectrum is worked out on fewer
_PADDING = 14  # times the lags, for a finely sampled spectrum


def batches_dof(window: LagWindow, lengths: Ints, sizes: Ints, r: float, c: Floats) -> Floats:
    """The degrees of freedom of a batch means variance, at each of `sizes`.

    For A batches in chains of these `lengths` it is A - 1, divided by the factor by which the
    lugsail (`r`, `c`) inflates the noise. The `window` is unused.
    """
    inflation = (1 + c * (c - 2) / r) / (1 - c) ** 2
    return np.asarray((batch_count(lengths, sizes) - 1) / inflation)


def batches_bias(window: LagWindow, lengths: Ints, size: int, p: int) -> float:
    """The bias of the log-determinant of p × p batch means: that of a Wishart matrix."""
    return matrices.wishart_bias(p, int(batch_count(lengths, size)) - 1)


def window_dof(window: LagWindow, lengths: Ints, sizes: Ints, r: float, c: Floats) -> Floats:
    """The degrees of freedom of a lag window's variance, N/(b·∫w²), at each b of `sizes`.

    The window w includes the lugsail (`r`, `c`), and the integral is a sum over a fine grid.
    """
    coarse = window.taps(_STEPS, _STEPS * min(window.support, _REACH))
    fine = window.taps(max(round(_STEPS / r), 1), len(coarse) - 1)
    squares = (coarse @ coarse - 2 * c * (coarse @ fine) + c**2 * (fine @ fine)) / (1 - c) ** 2
    integral = (2 * squares - 1) / _STEPS  # over both sides, with lag 0 counted once
    return np.asarray(lengths.sum() / np.maximum(sizes * integral, 1))


def window_bias(window: LagWindow, lengths: Ints, size: int, p: int) -> float:
    """The bias of the log-determinant of a lag window's p × p estimate, at this batch `size`.

    The estimate is a mean of periodograms at N frequencies, weighted by the window's spectrum, so
    it is like a weighted Wishart matrix.
    """
    if size == 1:
        return batches_bias(window, lengths, size, p)
    lags = min(size * window.support, int(lengths.max()))
    # A long window has the spectrum of a shorter one, in a run that is shorter by as much.
    shrink = max(lags // _MOST_LAGS, 1)
    lags //= shrink
    taps = window.taps(size / shrink, lags)
    weights = np.fft.fft(np.concatenate([taps, np.zeros(_PADDING * lags - 1), taps[:0:-1]])).real
    return matrices.weighted_wishart_bias(p, weights, lengths.sum() / shrink / len(weights))


def plain_of(estimator: Estimator) -> Plain:
    """The record of a method's plain estimate (that without a lugsail), which it must have."""
    assert estimator.plain is not None, f"{estimator.name} has no plain estimate"
    return estimator.plain


def _read_estimates(
    first_pass: FirstPass, estimator: Estimator, sizes: Ints, joint: bool
) -> Analysis[list[Floats]]:
    """Read the draws for a plain estimate of Σ at each row of (estimate, parameter) `sizes`.

    Each is a p × p matrix if `joint`, and else its diagonal.
    """
    draws, reduction = first_pass.draws, plain_of(estimator).reduction
    statistic = reduction(*first_pass.standard, estimator.window, sizes, draws.lengths, joint)
    if joint and first_pass.tiling:
        estimates = yield from in_tiles(
            draws, first_pass.tiling, len(sizes), lambda band: replace(statistic, band=band)
        )
    else:
        estimates = list((yield from ask(draws, statistic)))
    if estimator.batched:
        return estimates
    # b = 1 means Λ, whose divisor is N - 1.
    corrections = np.where(sizes == 1, draws.total / (draws.total - 1), 1.0)
    return list(map(mul, estimates, corrections[:, 0] if joint else corrections))


def _kept_batches(first_pass: FirstPass, estimator: Estimator, sizes: Ints) -> Batches | None:
    """The first pass's batch means, if they can give these sizes without a read."""
    are_multiples = estimator.batched and not (sizes % first_pass.base_size).any()
    return first_pass.batches if are_multiples else None


def plain_variances(first_pass: FirstPass, estimator: Estimator, sizes: Ints) -> Analysis[Floats]:
    """Σ_jj with no lugsail, in standard units, at each of the (estimate, parameter) `sizes`.

    It reads the draws only if the first pass's batch means cannot give it.
    """
    batches = _kept_batches(first_pass, estimator, sizes)
    if batches:
        return np.stack([batches.variances(row).overall for row in sizes])
    return np.stack((yield from _read_estimates(first_pass, estimator, sizes, joint=False)))


def plain_matrices(
    first_pass: FirstPass, estimator: Estimator, sizes: list[int]
) -> Analysis[list[Floats]]:
    """Σ of the usable parameters with no lugsail, in standard units, at each batch size.

    It reads the draws only if the first pass's batch means cannot give it.
    """
    batches = _kept_batches(first_pass, estimator, np.array(sizes))
    if batches and (tiling := first_pass.tiling):
        estimates = [batches.tiled_covariance(size // batches.size, tiling) for size in sizes]
    elif batches:
        estimates = [batches.coarsen(size // batches.size).covariance() for size in sizes]
    else:
        size_of_each = np.repeat(np.array(sizes)[:, None], first_pass.draws.width, axis=1)
        estimates = yield from _read_estimates(first_pass, estimator, size_of_each, joint=True)
    return [matrices.restricted(matrix, first_pass.usable) for matrix in estimates]


def corrected_log_det(joint: Joint, matrix: Floats, estimator: Estimator, size: int) -> float:
    """The log-determinant of a plain estimate, less what sampling noise takes from it."""
    lengths = joint.first_pass.draws.lengths
    bias = plain_of(estimator).log_det_bias(estimator.window, lengths, size, joint.rank)
    return joint.log_det(matrix) - bias
