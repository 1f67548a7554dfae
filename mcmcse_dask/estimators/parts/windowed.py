"""The two forms of every method that has a plain estimate: choose a size, and apply the lugsail."""

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.base.errors import FallbackWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.parts.batch_size import capped, choose_sizes
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.joint import Joint
from mcmcse_dask.estimators.parts.lugsail import lugsail_of
from mcmcse_dask.estimators.parts.plain import (
    corrected_log_det,
    plain_matrices,
    plain_of,
    plain_variances,
    window_bias,
    window_dof,
)
from mcmcse_dask.estimators.parts.record import (
    Covariance,
    Estimator,
    EstimatorSpec,
    Plain,
    Variances,
)
from mcmcse_dask.formulas import matrices
from mcmcse_dask.kernels.windows import LagWindow
from mcmcse_dask.reductions.gridded import Gridded
from mcmcse_dask.reductions.spectral import Filtered, Spectral

# Whole chains as the batches are batch means, whichever method was asked for.
_WHOLE_CHAINS = "bm"


def windowed_variances(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[Variances]:
    """Each parameter's autocorrelation time by batch means or a lag window, at its own size.

    Where the lugsail is not positive, the plain estimate stands in; and where that is negative, the
    method's fallback. An automatic size may make whole chains the batches.
    """
    draws, estimator, lugsail = first_pass.draws, spec.estimator, spec.lugsail
    chosen = yield from choose_sizes(first_pass, spec, messages, shared=False)
    whole, batched = chosen.whole, first_pass.usable & ~chosen.whole
    size = np.ones(draws.width, np.int64)
    size[batched] = lugsail.raised_to_r(chosen.size[batched], messages)
    c = np.where(batched, lugsail.weights(size, draws.length), 0.0)
    coarse, fine = yield from _plain_pair(first_pass, spec, size, c, batched)
    tau = lugsail_of(coarse, fine, c)
    lugsail_failed = batched & ~(tau > 0) & (c > 0)
    if lugsail_failed.any():
        named = draws.layout.named(lugsail_failed)
        messages.add(f"The lugsail variance of {named} is not positive; using the plain one.")
        tau = np.where(lugsail_failed, coarse, tau)
        c = np.where(lugsail_failed, 0.0, c)
    negative = batched & (tau < 0)
    if negative.any() and estimator.fallback:
        messages.add(
            f"The {estimator.name} variance of {draws.layout.named(negative)} is negative; using "
            f"{estimator.fallback.name}.",
            FallbackWarning,
        )
        [by_fallback] = yield from plain_variances(first_pass, estimator.fallback, size[None])
        tau = np.where(negative, by_fallback, tau)
    usable_whole = whole & first_pass.usable
    if not estimator.batched and usable_whole.any():
        messages.add(f"Whole chains serve as the batches of {draws.layout.named(usable_whole)}.")
    dof = plain_of(estimator).dof(estimator.window, draws.lengths, size, lugsail.r, c)
    return Variances(
        tau=np.where(whole, first_pass.moments.between(draws.lengths), tau),
        dof=np.where(whole, draws.chains - 1, dof),
        size=np.where(whole, draws.length, size),
        c=c,
        adjusted=bool(lugsail_failed.any() or negative.any()),
    )


def _plain_pair(
    first_pass: FirstPass, spec: EstimatorSpec, size: Ints, c: Floats, needed: Bools
) -> Analysis[tuple[Floats, Floats]]:
    """Each parameter's plain variance at its batch `size` b, and at b/r, for the lugsail.

    The second means nothing where the weight `c` is 0. No read is made if the first pass has the
    variances of all the `needed` parameters, as it does for automatic batch means.
    """
    sizing = first_pass.sizing
    finer = spec.lugsail.finer(size)
    divides_evenly = (finer * spec.r == size) & (finer % first_pass.base_size == 0)
    at_hand = (size == sizing.size) & ((c == 0) | divides_evenly) & spec.estimator.batched
    if at_hand[needed].all():
        return sizing.variance, sizing.finer_variance
    sizes = np.stack([size, finer] if c.any() else [size])
    variances = yield from plain_variances(first_pass, spec.estimator, sizes)
    return variances[0], variances[-1]


def windowed_covariance(
    joint: Joint, spec: EstimatorSpec, messages: Messages
) -> Analysis[Covariance]:
    """Σ of the usable parameters by batch means or a lag window, with one size and the lugsail.

    Its log-determinant is corrected for bias, and is NaN if Λ is not known.
    """
    first_pass, estimator, lugsail = joint.first_pass, spec.estimator, spec.lugsail
    draws, rule = first_pass.draws, spec.rule
    chosen = yield from choose_sizes(first_pass, spec, messages, shared=True)
    if chosen.whole[0]:
        return _whole_chains(joint, messages)
    if rule and not (rule.root or rule.automatic or rule.like_r):  # The others cap themselves.
        chosen.size[0] = capped(int(chosen.size[0]), first_pass, spec, messages)
    sizes = lugsail.raised_to_r(chosen.size, messages)
    size, finer = int(sizes[0]), int(lugsail.finer(sizes)[0])
    c = float(lugsail.weights(sizes, draws.length)[0])
    if lugsail.automatic and spec.automatic and estimator.batched and finer % first_pass.base_size:
        c = 0.0  # The default never costs a second read.
    plain = yield from plain_matrices(first_pass, estimator, [size, finer] if c else [size])
    coarse, fine = plain[0], plain[-1]
    log_det = np.nan
    if joint.sample is not None:
        log_det = corrected_log_det(joint, coarse, estimator, size)
        if c:
            # An error bar may overshoot, but an ESS should not: by default, just cancel the bias.
            weight = (finer / size) ** estimator.window.exponent if lugsail.automatic else c
            fine_log_det = corrected_log_det(joint, fine, estimator, finer)
            log_det = float(lugsail_of(log_det, fine_log_det, weight))
    with_and_without = np.array([c, 0.0])
    dof, plain_dof = plain_of(estimator).dof(
        estimator.window, draws.lengths, sizes, lugsail.r, with_and_without
    )
    sigma = lugsail_of(coarse, fine, c) if c else coarse
    return Covariance(sigma, coarse, log_det, dof, plain_dof, estimator.name, size, c)


def _whole_chains(joint: Joint, messages: Messages) -> Covariance:
    """Σ of the usable parameters by batch means whose batches are whole chains."""
    first_pass, draws = joint.first_pass, joint.first_pass.draws
    messages.add("Whole chains serve as the batches.")
    means = first_pass.moments.chain_means[:, first_pass.usable] * np.sqrt(draws.lengths)[:, None]
    dof = draws.chains - 1
    sigma = matrices.gram(means, like=joint.sample) / dof
    log_det = joint.log_det(sigma) - matrices.wishart_bias(joint.rank, dof)
    return Covariance(sigma, sigma, log_det, dof, dof, _WHOLE_CHAINS, draws.length)


def lag_window(
    name: str,
    window: LagWindow,
    reduction: type[Spectral | Gridded] = Filtered,
    fallback: Estimator | None = None,
) -> Estimator:
    """The record of a lag window. One whose estimate can be negative needs a `fallback`."""
    plain = Plain(reduction, window_dof, window_bias)
    return Estimator(
        name, windowed_variances, windowed_covariance, window, plain, fallback=fallback
    )
