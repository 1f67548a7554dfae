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
from mcmcse_dask.reductions.spectral import Filtered, Spectral

# Whole chains as the batches are batch means, whichever method was asked for.
_WHOLE_CHAINS = "bm"


def windowed_variances(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[Variances]:
    draws, estimator, lugsail = first_pass.draws, spec.estimator, spec.lugsail
    chosen = yield from choose_sizes(first_pass, spec, messages, shared=False)
    whole, batched = chosen.whole, first_pass.usable & ~chosen.whole
    size = np.ones(draws.width, np.int64)
    size[batched] = lugsail.room(chosen.size[batched], messages)
    c = lugsail.weights(size, draws.length) * batched
    plain = yield from _plain_pair(first_pass, spec, size, c, batched)
    tau = lugsail_of(plain[0], plain[-1], c)
    if (failed := batched & ~(tau > 0) & (c > 0)).any():
        named = draws.layout.named(failed)
        messages.add(f"The lugsail variance of {named} is not positive; using the plain one.")
        tau, c = np.where(failed, plain[0], tau), c * ~failed
    if (negative := batched & (tau < 0)).any() and (spare := estimator.fallback):
        messages.add(
            f"The {estimator.name} variance of {draws.layout.named(negative)} is negative; using "
            f"{spare.name}.",
            FallbackWarning,
        )
        tau = np.where(
            negative, (yield from plain_variances(first_pass, spare, size[None]))[0], tau
        )
    if not estimator.batched and (named_whole := whole & first_pass.usable).any():
        messages.add(f"Whole chains serve as the batches of {draws.layout.named(named_whole)}.")
    dof = plain_of(estimator).dof(estimator.window, draws.lengths, size, lugsail.r, c)
    return Variances(
        np.where(whole, first_pass.moments.between(draws.lengths), tau),
        np.where(whole, draws.chains - 1, dof),
        np.where(whole, draws.length, size),
        c,
        bool(failed.any() or negative.any()),
    )


def _plain_pair(
    first_pass: FirstPass, spec: EstimatorSpec, size: Ints, c: Floats, needed: Bools
) -> Analysis[Floats]:
    """The plain variances at b and at b/r. The first pass has them for the automatic size."""
    sizing, finer = first_pass.sizing, spec.lugsail.finer(size)
    even = (finer * spec.r == size) & (finer % first_pass.base_size == 0)
    at_hand = (size == sizing.size) & ((c == 0) | even) & spec.estimator.batched
    if at_hand[needed].all():
        return sizing.variances
    sizes = np.stack([size, finer][: 1 + c.any()])
    return (yield from plain_variances(first_pass, spec.estimator, sizes))


def windowed_covariance(
    joint: Joint, spec: EstimatorSpec, messages: Messages
) -> Analysis[Covariance]:
    first_pass, estimator, lugsail = joint.first_pass, spec.estimator, spec.lugsail
    draws, rule = first_pass.draws, spec.rule
    chosen = yield from choose_sizes(first_pass, spec, messages, shared=True)
    if chosen.whole[0]:
        return _whole_chains(joint, messages)
    if rule and not (rule.root or rule.automatic or rule.like_r):  # The others cap themselves.
        chosen.size[0] = capped(int(chosen.size[0]), first_pass, spec, messages)
    sizes = lugsail.room(chosen.size, messages)
    size, finer = int(sizes[0]), int(lugsail.finer(sizes)[0])
    c = float(lugsail.weights(sizes, draws.length)[0])
    if lugsail.automatic and spec.automatic and estimator.batched and finer % first_pass.base_size:
        c = 0.0  # The default never costs a second read.
    plain = yield from plain_matrices(first_pass, estimator, [size, finer] if c else [size])
    log_det = (
        np.nan if joint.sample is None else corrected_log_det(joint, plain[0], estimator, size)
    )
    if c and joint.sample is not None:
        # An error bar may overshoot, but an ESS should not: by default, just cancel the bias.
        weight = (finer / size) ** estimator.window.exponent if lugsail.automatic else c
        fine = corrected_log_det(joint, plain[1], estimator, finer)
        log_det = float(lugsail_of(log_det, fine, weight))
    weights = np.array([c, 0.0])
    dof, plain_dof = plain_of(estimator).dof(
        estimator.window, draws.lengths, sizes, lugsail.r, weights
    )
    sigma = lugsail_of(plain[0], plain[-1], c)
    return Covariance(sigma, plain[0], log_det, dof, plain_dof, estimator.name, size, c)


def _whole_chains(joint: Joint, messages: Messages) -> Covariance:
    first_pass, draws = joint.first_pass, joint.first_pass.draws
    messages.add("Whole chains serve as the batches.")
    means = first_pass.moments.chain_means[:, first_pass.usable] * np.sqrt(draws.lengths)[:, None]
    dof = draws.chains - 1
    sigma = means.T @ means / dof
    log_det = joint.log_det(sigma) - matrices.wishart_bias(joint.rank, dof)
    return Covariance(sigma, sigma, log_det, dof, dof, _WHOLE_CHAINS, draws.length)


def lag_window(
    name: str,
    window: LagWindow,
    reduction: type[Spectral] = Filtered,
    fallback: Estimator | None = None,
) -> Estimator:
    """The record of a lag window. One whose estimate can be negative needs a `fallback`."""
    plain = Plain(reduction, window_dof, window_bias)
    return Estimator(
        name, windowed_variances, windowed_covariance, window, plain, fallback=fallback
    )
