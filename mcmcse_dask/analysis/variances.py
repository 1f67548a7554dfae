"""Each parameter's own Σ_jj, in standard units, where it is the autocorrelation time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mcmcse_dask.analysis.recipe import Recipe
from mcmcse_dask.analysis.sizes import autocovariances, choose_sizes
from mcmcse_dask.analysis.surveyed import Surveyed, note_short
from mcmcse_dask.draws.view import Draws
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.errors import FallbackWarning, Notes
from mcmcse_dask.kernels.autoregression import highest_order, yule_walker
from mcmcse_dask.kernels.compiled import Floats, Ints
from mcmcse_dask.kernels.sequences import initial_positive
from mcmcse_dask.kernels.windows import WINDOWS
from mcmcse_dask.statistics.spectral import Spectral, batch_count


@dataclass(frozen=True)
class Variances:
    """Σ_jj/Λ_jj, its degrees of freedom, and the size and lugsail weight behind it."""

    tau: Floats
    dof: Floats
    size: Ints
    c: Floats
    adjusted: bool = False


def variances(surveyed: Surveyed, recipe: Recipe, notes: Notes) -> Analysis[Variances]:
    width = surveyed.draws.width
    found = Variances(np.ones(width), np.ones(width), np.ones(width, np.int64), np.zeros(width))
    if surveyed.usable.any():
        found = yield from _ESTIMATORS.get(recipe.method, _windowed)(surveyed, recipe, notes)
    if recipe.rule == "auto":
        note_short(surveyed, found.tau, notes)
    return replace(found, tau=surveyed.masked(found.tau), dof=surveyed.masked(found.dof))


def degrees_of_freedom(method: str, draws: Draws, sizes: Ints, r: float, c: Floats) -> Floats:
    """Those of the χ² with the same mean and variance as the estimate."""
    if method == "bm":
        inflation = (1 + c * (c - 2) / r) / (1 - c) ** 2
        return np.asarray((batch_count(draws.lengths, sizes) - 1) / inflation)
    window, steps = WINDOWS[method], 200
    wide = window.taps(steps, steps * min(window.support, 5))
    narrow = window.taps(max(round(steps / r), 1), len(wide) - 1)
    area = (
        2 * (wide @ wide - 2 * c * (wide @ narrow) + c**2 * (narrow @ narrow)) / (1 - c) ** 2 - 1
    ) / steps
    return np.asarray(draws.total / np.maximum(sizes * area, 1))


def plain_estimates(surveyed: Surveyed, method: str, sizes: Ints, joint: bool) -> Analysis[Floats]:
    """A read of the draws, for Σ at each row of (estimate, parameter) `sizes`."""
    draws = surveyed.draws
    found = yield from ask(draws, Spectral(*surveyed.standard, method, sizes, draws.lengths, joint))
    if method != "bm":  # b = 1 means Λ, whose divisor is N - 1.
        found = (
            found
            * np.where(sizes == 1, draws.total / (draws.total - 1), 1.0)[(..., *[None] * joint)]
        )
    return found


def _windowed(surveyed: Surveyed, recipe: Recipe, notes: Notes) -> Analysis[Variances]:
    draws, lugsail, survey = surveyed.draws, recipe.lugsail, surveyed.survey
    chosen = yield from choose_sizes(surveyed, recipe, notes, shared=False)
    whole, batched = chosen.whole, surveyed.usable & ~chosen.whole
    size = np.ones(draws.width, np.int64)
    size[batched] = lugsail.room(chosen.size[batched], notes)
    c, finer = lugsail.weights(size, draws.length) * batched, lugsail.finer(size)
    at_hand = (size == survey.size) & (
        (c == 0) | (finer * recipe.r == size) & (finer % surveyed.grain == 0)
    )
    if not batched.any() or (recipe.method == "bm" and at_hand[batched].all()):
        plain = survey.variances
    else:
        plain = yield from plain_estimates(
            surveyed, recipe.method, np.stack([size, finer][: 1 + c.any()]), False
        )
    tau = (plain[0] - c * np.where(c > 0, plain[-1], 0)) / (1 - c)
    if (failed := batched & ~(tau > 0) & (c > 0)).any():
        notes.add(
            f"The lugsail variance of {draws.layout.named(failed)} is not positive; using the "
            "plain one."
        )
        tau, c = np.where(failed, plain[0], tau), c * ~failed
    if (negative := batched & (tau < 0)).any():
        notes.add(
            f"The {recipe.method} variance of {draws.layout.named(negative)} is negative; using "
            "bartlett.",
            FallbackWarning,
        )
        tau = np.where(
            negative, (yield from plain_estimates(surveyed, "bartlett", size[None], False))[0], tau
        )
    if recipe.method != "bm" and (whole & surveyed.usable).any():
        notes.add(
            f"Whole chains serve as the batches of {draws.layout.named(whole & surveyed.usable)}."
        )
    dof = degrees_of_freedom(recipe.method, draws, size, lugsail.r, c)
    return Variances(
        np.where(whole, surveyed.spread.between(draws.lengths), tau),
        np.where(whole, draws.chains - 1, dof),
        np.where(whole, draws.length, size),
        c,
        bool(failed.any() or negative.any()),
    )


def likely_lags(surveyed: Surveyed) -> Ints:
    """About where each parameter's autocorrelations die out: at a few times its memory."""
    return (8 * np.abs(surveyed.clear_memory) * surveyed.usable).astype(np.int64) + 16


def initial_sequence(surveyed: Surveyed, recipe: Recipe, notes: Notes) -> Analysis[Variances]:
    draws, lags = surveyed.draws, int(likely_lags(surveyed).max())
    longest = max(int(draws.lengths.max()) - 1, 1) | 1
    while True:
        gamma = yield from autocovariances(surveyed, lags := min(lags | 1, longest))
        tau, size, ended = initial_positive(gamma)
        if ended[surveyed.usable].all() or lags == longest:
            break
        lags *= 8
    # Summed over every lag of one chain, the autocovariances cancel to nothing.
    if (failed := surveyed.usable & ~(tau > 1e-9)).any():
        notes.add(
            f"The initial sequence of {draws.layout.named(failed)} is never positive; using bm.",
            FallbackWarning,
        )
        tau = np.where(failed, surveyed.survey.variances[0], tau)
    return Variances(
        tau, np.maximum(draws.total / (2 * size - 1), 1), size, 0 * tau, bool(failed.any())
    )


def _autoregressive(surveyed: Surveyed, recipe: Recipe, notes: Notes) -> Analysis[Variances]:
    total = surveyed.draws.total
    gamma = yield from autocovariances(surveyed, highest_order(surveyed.draws.length))
    fit = yule_walker(gamma, 2 / total)
    tau = fit.variance(total)
    return Variances(
        tau, np.maximum(total / (2 * np.fmax(tau, fit.order + 1)), 1), fit.order, 0 * tau
    )


_ESTIMATORS: dict[str, Callable[[Surveyed, Recipe, Notes], Analysis[Variances]]] = {
    "initseq": initial_sequence,
    "initseq-adjusted": initial_sequence,
    "cc-ise": initial_sequence,
    "ar": _autoregressive,
}
