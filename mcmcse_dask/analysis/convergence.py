"""R-hat in its several forms."""

from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

import numpy as np
from scipy.special import fdtri

from mcmcse_dask.analysis.job import analyse
from mcmcse_dask.analysis.multivariate import mcse_multi, multi_ess
from mcmcse_dask.analysis.recipe import LugsailSpec, Recipe, Size
from mcmcse_dask.analysis.result import MCSEResult
from mcmcse_dask.analysis.stopping import min_ess
from mcmcse_dask.analysis.surveyed import Surveyed, note_degenerate, survey
from mcmcse_dask.analysis.variances import variances
from mcmcse_dask.draws.layout import LikeDraw
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.draws.view import Draws
from mcmcse_dask.engine.statistic import Analysis, ask, known
from mcmcse_dask.errors import (
    DegenerateWarning,
    FallbackWarning,
    InputError,
    InputWarning,
    Notes,
    unknown,
)
from mcmcse_dask.kernels.compiled import Floats
from mcmcse_dask.kernels.ranks import rank_diagnostics, scale_reduction, score_table
from mcmcse_dask.statistics.columns import WholeColumns


def split_rhat(surveyed: Surveyed) -> Floats:
    spread, halves = surveyed.spread, np.tile(surveyed.draws.lengths // 2, 2)
    long = halves >= 2
    n = halves[long].mean() if long.any() else 1
    return surveyed.masked(scale_reduction(spread.half_means[long], spread.half_variances[long], n))


def _chain_moments(surveyed: Surveyed) -> tuple[Floats, Floats, float]:
    long = surveyed.draws.lengths >= 2
    n = surveyed.draws.lengths[long].mean() if long.any() else 1
    return surveyed.spread.chain_means[long], surveyed.spread.chain_variances[long], n


def _classic(surveyed: Surveyed) -> Floats:
    return scale_reduction(*_chain_moments(surveyed))


def _coda(upper: bool, surveyed: Surveyed) -> Floats:
    """Brooks & Gelman (1998): corrected for the degrees of freedom of the pooled variance."""
    means, s2, n = _chain_moments(surveyed)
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
    factor = fdtri(m - 1, np.minimum(2 * within**2 / within_variance, 1e12), 0.975) if upper else 1
    return np.asarray(
        np.sqrt((1 + 2 / (dof + 1)) * ((n - 1) / n + factor * grow * between / within / n))
    )


def between_chain_ess(surveyed: Surveyed) -> Floats:
    """Gelman et al.'s first effective sample size, from the spread of the chain means alone."""
    means, s2, n = _chain_moments(surveyed)
    if len(means) < 2:
        return np.full(surveyed.draws.width, np.nan)
    between = n * means.var(0, ddof=1)
    return surveyed.masked(
        surveyed.draws.total * np.minimum(1, ((n - 1) * s2.mean(0) + between) / n / between)
    )


def nested_rhat(surveyed: Surveyed, superchains: Any) -> Floats:
    """Margossian et al. (2024)."""
    chains = surveyed.draws.chains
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

    means, size = surveyed.spread.chain_means, sizes[:, None]
    centres = group_sums(means) / size
    between = group_sums((means - centres[groups]) ** 2) / np.maximum(size - 1, 1)
    within = group_sums(np.nan_to_num(surveyed.spread.chain_variances)) / size
    return np.asarray(np.sqrt(1 + centres.var(0, ddof=1) / (between + within).mean(0)))


def _rank_columns(with_ess: bool, series: Floats) -> Floats:
    table = score_table(series.shape[1] * (series.shape[2] // 2) * 2)
    found = np.full((3, len(series)), np.nan)
    for j, column in enumerate(series):
        if np.isfinite(column).all():
            found[:, j] = rank_diagnostics(column, table, with_ess)
    return found


def rank_statistics(draws: Draws, notes: Notes, with_ess: bool = True) -> Analysis[Floats]:
    """Bulk ESS, tail ESS and rank R-hat, stacked. They are defined for chains of one length."""
    n = int(draws.lengths.min())
    if n < 4:
        notes.add(
            f"Rank diagnostics need 4 draws in each chain, not {n}. They are NaN.",
            DegenerateWarning,
        )
        return (yield from known(np.full((3, draws.width), np.nan)))
    if n < draws.lengths.max():
        notes.add(
            f"Rank diagnostics need chains of one length, and use the last {n:,} draws of each.",
            FallbackWarning,
        )
        draws = draws.window(draws.lengths - n, draws.lengths)
    found: Floats = yield from ask(
        draws, WholeColumns(draws.lengths, partial(_rank_columns, with_ess))
    )
    return found


def stable(n: float, tau: Any) -> Any:
    """Vats & Knudson (2021)."""
    return np.sqrt((n - 1) / n + tau / n)


_FROM_MOMENTS: dict[str, Callable[[Surveyed], Floats]] = {
    "split": split_rhat,
    "classic": _classic,
    "coda": partial(_coda, False),
    "coda-upper": partial(_coda, True),
}
RHATS = (*_FROM_MOMENTS, "rank", "stable", "nested")


def rhat_of(
    surveyed: Surveyed, method: str, recipe: Recipe, superchains: Any, notes: Notes
) -> Analysis[Floats]:
    draws = surveyed.draws
    if draws.ensemble:
        notes.add(
            "These chains are an ensemble's walkers, which depend on each other: R-hat may look "
            "better than it is.",
            InputWarning,
        )
    if method in ("classic", "coda", "coda-upper") and (draws.lengths >= 2).sum() < 2:
        raise InputError(
            f'R-hat by method={method!r} needs two chains of two draws. For one chain, use "split".'
        )
    if method in ("split", "rank") and draws.lengths.max() < 4 and surveyed.usable.any():
        notes.add(
            'Split R-hat needs 4 draws in a chain, and is NaN. Try method="nested".',
            DegenerateWarning,
        )
    if method == "nested":
        return surveyed.masked(nested_rhat(surveyed, superchains))
    if method == "rank" and not surveyed.usable.any():
        return np.full(draws.width, np.nan)
    if method == "rank":
        return surveyed.masked((yield from rank_statistics(draws, notes, with_ess=False))[2])
    if method == "stable":
        return np.asarray(
            stable(draws.total / draws.chains, (yield from variances(surveyed, recipe, notes)).tau)
        )
    return surveyed.masked(_FROM_MOMENTS[method](surveyed))


def check_rhat(method: str, superchains: Any, notes: Notes, strict: bool) -> str:
    if method not in RHATS:
        if strict:
            raise unknown("R-hat method", method, RHATS)
        notes.add(f'Unknown R-hat method {method!r}; using "split".', FallbackWarning)
        return "split"
    if (method == "nested") != (superchains is not None):
        raise InputError('superchains= and the R-hat method "nested" go together.')
    return method


def rhat(
    x: Any,
    *,
    method: str = "split",
    superchains: Any = None,
    size: Size = "auto",
    lugsail: LugsailSpec = "auto",
    **options: Unpack[Options],
) -> LikeDraw:
    """The potential scale reduction of each parameter, shaped like one draw. Near 1 is good.

    Parameters
    ----------
    method : {"split", "classic", "coda", "coda-upper", "rank", "stable", "nested"}
        ``"rank"`` also sees chains that differ in scale, or have no variance; it holds whole
        columns in memory. ``"nested"`` is for many short chains.
    superchains : int or array
        For ``"nested"``: the number of equal, consecutive groups, or a label for each chain.
    size, lugsail
        For ``"stable"``, as in `mcse`. Compare that R-hat with `rhat_target`.
    x, **options
        As in `mcse`.

    Examples
    --------
    >>> bool(rhat(draws)["x"].max() < 1.01)
    True
    """
    notes = Notes()
    method = check_rhat(method, superchains, notes, options.get("strict", True))
    recipe = Recipe.parse(notes, size=size, lugsail=lugsail)

    def question(draws: Draws) -> Analysis[LikeDraw]:
        surveyed = yield from survey(draws, recipe.r)
        note_degenerate(surveyed, notes)
        return draws.layout.like_draw(
            (yield from rhat_of(surveyed, method, recipe, superchains, notes))
        )

    return analyse(x, options, notes, question)


def multi_rhat(
    x: Any,
    *,
    correct: bool = True,
    method: str = "bm",
    size: Size = "auto",
    lugsail: LugsailSpec = "auto",
    repair: str | None = "rescale",
    **options: Unpack[Options],
) -> float:
    """The stable R-hat of all parameters together. The arguments are those of `multi_ess`.

    Examples
    --------
    >>> multi_rhat(draws) < mc.rhat_target(p=3, chains=4, eps=0.1)
    True
    """
    if not isinstance(x, MCSEResult):
        x = mcse_multi(x, method=method, size=size, lugsail=lugsail, repair=repair, **options)
    return float(stable(x.nsim / x.nchains, x.nsim / multi_ess(x, correct=correct)))


def rhat_target(p: int, chains: int, alpha: float = 0.05, eps: float = 0.05) -> float:
    """The stable R-hat below which the precision `eps` of `min_ess` is reached.

    Examples
    --------
    >>> round(rhat_target(p=1, chains=4), 6)
    1.000325
    """
    if not isinstance(chains, int | np.integer) or chains < 1:
        raise InputError(f"chains must be a whole number, at least 1, not {chains!r}.")
    return float(np.sqrt(1 + chains / min_ess(p, alpha, eps)))
