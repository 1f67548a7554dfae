"""R-hat in its several forms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import fdtri

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import (
    DegenerateWarning,
    FallbackWarning,
    InputError,
    InputWarning,
    unknown,
)
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.diagnostics.ranks import FEWEST_TO_SPLIT, rank_statistics
from mcmcse_dask.engine.statistic import Analysis, known
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.joint import Joint
from mcmcse_dask.estimators.parts.record import EstimatorSpec
from mcmcse_dask.estimators.variances import variances
from mcmcse_dask.formulas import matrices

_UPPER = 0.975  # the level of coda's upper limit


def scale_reduction(means: Floats, variances: Floats, n: float) -> Floats:
    """Gelman & Rubin's R-hat, from the (chain, parameter) means and variances of n draws each."""
    if len(means) < 2:
        return np.full(means.shape[1:], np.nan)
    return np.asarray(np.sqrt((n - 1) / n + means.var(0, ddof=1) / variances.mean(0)))


def _chain_moments(first_pass: FirstPass) -> tuple[Floats, Floats, float]:
    """The (chain, parameter) means and variances, in standard units, and the chains' mean length.

    Chains of fewer than two draws have no variance, and are left out.
    """
    long_enough = first_pass.draws.lengths >= 2
    n = first_pass.draws.lengths[long_enough].mean() if long_enough.any() else 1
    moments = first_pass.moments
    return moments.chain_means[long_enough], moments.chain_variances[long_enough], n


def _coda(first_pass: FirstPass, upper: bool) -> Floats:
    """Each parameter's R-hat as in coda's `gelman.diag`, or its `upper` confidence limit.

    It is corrected for the degrees of freedom of the pooled variance (Brooks & Gelman 1998).
    """
    means, chain_variances, n = _chain_moments(first_pass)
    m = len(means)
    within = chain_variances.mean(0)  # W
    between = n * means.var(0, ddof=1)  # B
    inflation = 1 + 1 / m  # for the noise in the overall mean
    pooled = (n - 1) * within / n + inflation * between / n
    # The variance of n times the pooled variance comes from those of W and B, and their covariance.
    within_variance = chain_variances.var(0, ddof=1) / m
    squared_gaps = (means - means.mean(0)) ** 2
    covariance = n / m * ((chain_variances - within) * squared_gaps).sum(0) / (m - 1)
    noise = (
        (n - 1) ** 2 * within_variance
        + inflation**2 * 2 * between**2 / (m - 1)
        + 2 * (n - 1) * inflation * covariance
    )
    dof = 2 * (n * pooled) ** 2 / noise
    f_quantile = 1
    if upper:
        within_dof = np.minimum(2 * within**2 / within_variance, 1e12)
        f_quantile = fdtri(m - 1, within_dof, _UPPER)
    variance_ratio = (n - 1) / n + f_quantile * inflation * between / within / n
    return np.asarray(np.sqrt((1 + 2 / (dof + 1)) * variance_ratio))


def eigenvalue_rhat(joint: Joint) -> float:
    """Brooks & Gelman's (1998) multivariate R-hat: that of the worst combination.

    It is √((n - 1)/n + (1 + 1/p)·λ), where λ is the largest eigenvalue of W⁻¹·B/n. The paper has m
    in the place of p; this follows coda. Parameters that depend on others are left out.
    """
    assert joint.sample is not None, "the first pass was asked for cross-products"
    draws = joint.first_pass.draws
    chain_means = joint.first_pass.moments.chain_means[:, joint.first_pass.usable]
    chain_means = chain_means[:, joint.independent]
    squares = (draws.total - 1) * matrices.restricted(joint.sample, joint.independent)
    squares_between = matrices.gram(np.sqrt(draws.lengths)[:, None] * chain_means, like=squares)
    within = (squares - squares_between) / (draws.total - draws.chains)
    root = matrices.cholesky(within)
    if root is None:  # Some combination varies only between the chains.
        return np.inf
    whitened = matrices.solved(root, (chain_means - chain_means.mean(0)).T)
    largest = np.linalg.norm(whitened, 2) ** 2 / (draws.chains - 1)
    n = draws.total / draws.chains
    return float(np.sqrt((n - 1) / n + (1 + 1 / joint.rank) * largest))


def between_chain_ess(first_pass: FirstPass) -> Floats:
    """Gelman et al.'s ESS of each parameter, from the spread of its chain means alone.

    It is N times the pooled variance over B, and at most N. It is NaN for one chain.
    """
    means, chain_variances, n = _chain_moments(first_pass)
    if len(means) < 2:
        return np.full(first_pass.draws.width, np.nan)
    between = n * means.var(0, ddof=1)
    pooled = ((n - 1) * chain_variances.mean(0) + between) / n
    return first_pass.masked(first_pass.draws.total * np.minimum(1, pooled / between))


def _nested(first_pass: FirstPass, superchains: Any) -> Floats:
    """Each parameter's nested R-hat (Margossian et al. 2024), which compares groups of chains.

    `superchains` is a label for each chain, or a number of equal groups of consecutive chains.
    """
    chains = first_pass.draws.chains
    if np.ndim(superchains) == 0:
        if not isinstance(superchains, int | np.integer) or superchains < 2 or chains % superchains:
            raise InputError(
                f"superchains must be a label for each of the {chains} chains, or a number of "
                f"equal groups that is at least 2, not {superchains!r}."
            )
        superchains = np.arange(chains) // (chains // superchains)
    _, groups, sizes = np.unique(superchains, return_inverse=True, return_counts=True)
    if groups.shape != (chains,) or len(sizes) < 2:
        raise InputError(f"superchains must put the {chains} chains in at least two groups.")

    def group_sums(values: Floats) -> Floats:
        """The (superchain, parameter) sums of (chain, parameter) `values`."""
        sums = np.zeros((len(sizes), values.shape[1]))
        np.add.at(sums, groups, values)
        return sums

    means = first_pass.moments.chain_means
    size = sizes[:, None]
    centres = group_sums(means) / size
    between = group_sums((means - centres[groups]) ** 2) / np.maximum(size - 1, 1)
    within = group_sums(np.nan_to_num(first_pass.moments.chain_variances)) / size
    return np.asarray(np.sqrt(1 + centres.var(0, ddof=1) / (between + within).mean(0)))


def stable_rhat(n: float, tau: Any) -> Any:
    """Vats & Knudson's (2021) R-hat, for chains of `n` draws with autocorrelation time `tau`."""
    return np.sqrt((n - 1) / n + tau / n)


def _split(first_pass: FirstPass) -> Floats:
    """Each parameter's split R-hat: the classic one, with each half of a chain as a chain."""
    moments = first_pass.moments
    half_lengths = np.tile(first_pass.draws.lengths // 2, 2)
    long_enough = half_lengths >= 2
    n = half_lengths[long_enough].mean() if long_enough.any() else 1
    return scale_reduction(moments.half_means[long_enough], moments.half_variances[long_enough], n)


@dataclass(frozen=True)
class RhatInputs:
    """What an R-hat may be worked out from."""

    first_pass: FirstPass
    spec: EstimatorSpec
    superchains: Any
    messages: Messages


def _rank(inputs: RhatInputs) -> Analysis[Floats]:
    """Each parameter's rank-normalised R-hat (Vehtari et al. 2021), which takes another read."""
    draws = inputs.first_pass.draws
    if not inputs.first_pass.usable.any():
        return np.full(draws.width, np.nan)
    diagnostics = yield from rank_statistics(draws, inputs.messages, with_ess=False)
    return diagnostics.r_hat


def _stable(inputs: RhatInputs) -> Analysis[Floats]:
    """Each parameter's stable R-hat, from its autocorrelation time by the chosen estimator."""
    draws = inputs.first_pass.draws
    estimate = yield from variances(inputs.first_pass, inputs.spec, inputs.messages)
    return np.asarray(stable_rhat(draws.total / draws.chains, estimate.tau))


@dataclass(frozen=True)
class RHat:
    """One form of R-hat: how to `find` it for each parameter, and what it needs."""

    find: Callable[[RhatInputs], Analysis[Floats]]
    splits: bool = False  # It compares the halves of chains.
    compares: bool = False  # It compares whole chains.
    takes: tuple[str, ...] = ()  # the arguments that are its alone


RHATS = {
    "split": RHat(lambda inputs: known(_split(inputs.first_pass)), splits=True),
    "classic": RHat(
        lambda inputs: known(scale_reduction(*_chain_moments(inputs.first_pass))), compares=True
    ),
    "coda": RHat(lambda inputs: known(_coda(inputs.first_pass, upper=False)), compares=True),
    "coda-upper": RHat(lambda inputs: known(_coda(inputs.first_pass, upper=True)), compares=True),
    "rank": RHat(_rank, splits=True),
    "stable": RHat(_stable, takes=("size", "lugsail")),
    "nested": RHat(
        lambda inputs: known(_nested(inputs.first_pass, inputs.superchains)), takes=("superchains",)
    ),
}
DEFAULT_RHAT = "split"


MOST_RHAT = 1.01  # as Vehtari et al. (2021) advise
OF_WALKERS = (
    "These chains are an ensemble's walkers, which depend on each other: R-hat may look better "
    "than it is."
)


def check_rhat(method: str, superchains: Any, messages: Messages, strict: bool) -> str:
    """The name of the R-hat method to use, once it and `superchains` are checked.

    An unknown `method` is an error if `strict`, and otherwise gives the default with a warning.
    """
    if method not in tuple(RHATS):
        if strict:
            raise unknown("R-hat method", method, RHATS)
        messages.add(f'Unknown R-hat method {method!r}; using "{DEFAULT_RHAT}".', FallbackWarning)
        return DEFAULT_RHAT
    if ("superchains" in RHATS[method].takes) != (superchains is not None):
        raise InputError('superchains= and the R-hat method "nested" go together.')
    return method


def rhat_of(method: str, inputs: RhatInputs) -> Analysis[Floats]:
    """Each parameter's R-hat by the named `method`; NaN for a degenerate parameter.

    A form that compares whole chains refuses a single one. Walkers, and chains too short to split,
    draw a warning.
    """
    form = RHATS[method]
    first_pass, messages = inputs.first_pass, inputs.messages
    draws = first_pass.draws
    if draws.nested:  # Its points are in order of likelihood, so its halves differ by design.
        return np.full(draws.width, np.nan)
    if draws.ensemble:
        messages.add(OF_WALKERS, InputWarning)
    if form.compares and (draws.lengths >= 2).sum() < 2:
        raise InputError(
            f'R-hat by method={method!r} needs two chains of two draws. For one chain, use "split".'
        )
    if form.splits and draws.lengths.max() < FEWEST_TO_SPLIT and first_pass.usable.any():
        messages.add(
            f"Split R-hat needs {FEWEST_TO_SPLIT} draws in a chain, and is NaN. Try "
            'method="nested".',
            DegenerateWarning,
        )
    r_hat = yield from form.find(inputs)
    return first_pass.masked(r_hat)
