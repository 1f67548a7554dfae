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
from mcmcse_dask.estimators.parts.record import EstimatorSpec
from mcmcse_dask.estimators.variances import variances

_UPPER = 0.975  # the level of coda's upper limit


def scale_reduction(means: Floats, variances: Floats, n: float) -> Floats:
    """Gelman & Rubin's R-hat, from the (chain, parameter) means and variances of n draws each."""
    if len(means) < 2:
        return np.full(means.shape[1:], np.nan)
    return np.asarray(np.sqrt((n - 1) / n + means.var(0, ddof=1) / variances.mean(0)))


def _chain_moments(first_pass: FirstPass) -> tuple[Floats, Floats, float]:
    long = first_pass.draws.lengths >= 2
    n = first_pass.draws.lengths[long].mean() if long.any() else 1
    return first_pass.moments.chain_means[long], first_pass.moments.chain_variances[long], n


def _coda(first_pass: FirstPass, upper: bool) -> Floats:
    """Brooks & Gelman (1998): corrected for the degrees of freedom of the pooled variance."""
    means, s2, n = _chain_moments(first_pass)
    m, gaps = len(means), (means - means.mean(0)) ** 2
    within, between, grow = s2.mean(0), n * means.var(0, ddof=1), 1 + 1 / m
    within_variance = s2.var(0, ddof=1) / m
    joint = n / m * ((s2 - within) * gaps).sum(0) / (m - 1)
    pooled = (n - 1) * within / n + grow * between / n
    noise = (
        (n - 1) ** 2 * within_variance
        + grow**2 * 2 * between**2 / (m - 1)
        + 2 * (n - 1) * grow * joint
    )
    dof = 2 * (n * pooled) ** 2 / noise
    factor = fdtri(m - 1, np.minimum(2 * within**2 / within_variance, 1e12), _UPPER) if upper else 1
    return np.asarray(
        np.sqrt((1 + 2 / (dof + 1)) * ((n - 1) / n + factor * grow * between / within / n))
    )


def between_chain_ess(first_pass: FirstPass) -> Floats:
    """Gelman et al.'s first effective sample size, from the spread of the chain means alone."""
    means, s2, n = _chain_moments(first_pass)
    if len(means) < 2:
        return np.full(first_pass.draws.width, np.nan)
    between = n * means.var(0, ddof=1)
    return first_pass.masked(
        first_pass.draws.total * np.minimum(1, ((n - 1) * s2.mean(0) + between) / n / between)
    )


def _nested(first_pass: FirstPass, superchains: Any) -> Floats:
    """Margossian et al. (2024)."""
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
        sums = np.zeros((len(sizes), values.shape[1]))
        np.add.at(sums, groups, values)
        return sums

    means, size = first_pass.moments.chain_means, sizes[:, None]
    centres = group_sums(means) / size
    between = group_sums((means - centres[groups]) ** 2) / np.maximum(size - 1, 1)
    within = group_sums(np.nan_to_num(first_pass.moments.chain_variances)) / size
    return np.asarray(np.sqrt(1 + centres.var(0, ddof=1) / (between + within).mean(0)))


def stable_rhat(n: float, tau: Any) -> Any:
    """Vats & Knudson (2021)."""
    return np.sqrt((n - 1) / n + tau / n)


def _split(first_pass: FirstPass) -> Floats:
    moments, halves = first_pass.moments, np.tile(first_pass.draws.lengths // 2, 2)
    long = halves >= 2
    n = halves[long].mean() if long.any() else 1
    return scale_reduction(moments.half_means[long], moments.half_variances[long], n)


@dataclass(frozen=True)
class RhatInputs:
    """What an R-hat may be worked out from."""

    first_pass: FirstPass
    spec: EstimatorSpec
    superchains: Any
    messages: Messages


def _rank(inputs: RhatInputs) -> Analysis[Floats]:
    draws = inputs.first_pass.draws
    if not inputs.first_pass.usable.any():
        return np.full(draws.width, np.nan)
    return (yield from rank_statistics(draws, inputs.messages, with_ess=False)).r_hat


def _stable(inputs: RhatInputs) -> Analysis[Floats]:
    draws = inputs.first_pass.draws
    found = yield from variances(inputs.first_pass, inputs.spec, inputs.messages)
    return np.asarray(stable_rhat(draws.total / draws.chains, found.tau))


@dataclass(frozen=True)
class RHat:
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
    if method not in tuple(RHATS):
        if strict:
            raise unknown("R-hat method", method, RHATS)
        messages.add(f'Unknown R-hat method {method!r}; using "{DEFAULT_RHAT}".', FallbackWarning)
        return DEFAULT_RHAT
    if ("superchains" in RHATS[method].takes) != (superchains is not None):
        raise InputError('superchains= and the R-hat method "nested" go together.')
    return method


def rhat_of(method: str, inputs: RhatInputs) -> Analysis[Floats]:
    first_pass, messages, form = inputs.first_pass, inputs.messages, RHATS[method]
    draws = first_pass.draws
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
    return first_pass.masked((yield from form.find(inputs)))
