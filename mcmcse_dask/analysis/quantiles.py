"""Exact quantiles and their errors (Doss et al. 2014)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Unpack

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.analysis.job import analyse
from mcmcse_dask.analysis.means import separate_result, standard_error
from mcmcse_dask.analysis.recipe import PER_PARAMETER, LugsailSpec, Recipe, Size, check_share
from mcmcse_dask.analysis.result import MCSEResult
from mcmcse_dask.analysis.sizes import choose_sizes
from mcmcse_dask.analysis.surveyed import Surveyed, examine, survey, too_short
from mcmcse_dask.analysis.variances import Variances, variances
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.draws.view import Draws
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.errors import (
    ConvergenceWarning,
    DegenerateWarning,
    FallbackWarning,
    InputError,
    Notes,
)
from mcmcse_dask.kernels.compiled import Bools, Floats
from mcmcse_dask.kernels.order import rank_of
from mcmcse_dask.settings import setting
from mcmcse_dask.statistics.columns import SortedSample
from mcmcse_dask.statistics.quantiles import (
    Bracket,
    Indicator,
    KernelSums,
    Narrowing,
    Subsampling,
    bracket_shares,
)

METHODS = (*PER_PARAMETER, "sub")
_FEWEST_BEYOND = 5


@dataclass(frozen=True)
class Quantile:
    est: Floats
    se: Floats
    variances: Variances


def check_quantiles(q: Any, notes: Notes, strict: bool) -> list[float]:
    shares = []
    for share in np.ravel(np.asarray(q, object)):
        if not strict and not (isinstance(share, Real) and 0 < float(share) < 1):
            notes.add(f"q={share!r} is not between 0 and 1; using 0.5.", FallbackWarning)
            share = 0.5
        shares.append(check_share("q", share))
    return shares


def quantile_errors(
    draws: Draws, shares: Sequence[float], recipe: Recipe, notes: Notes, first: Analysis[Surveyed]
) -> Analysis[tuple[Surveyed, list[Quantile]]]:
    """Three reads for any number of quantiles: sample, pin down, measure the error.

    `first` is the survey of the draws, which shares the first of them.
    """
    total = draws.total
    stride = max(total // int(np.clip(2 * total ** (2 / 3), 2048, 16384)), 1)
    count = int((-(-draws.lengths // stride)).sum())
    exact = np.array([(rank_of(q, total) + 0.5) / total for q in shares])
    brackets = np.stack([exact, exact]) if stride == 1 else bracket_shares(exact, count)
    reach = np.array([_reach(q, total) for q in shares])
    at = np.concatenate([*brackets, exact - reach, exact + reach, [0.25, 0.75]])
    surveyed, sampled = yield from together(
        first, ask(draws, SortedSample(total, stride, at[:, None]))
    )
    low, high, before, after = sampled[:-2].reshape(4, len(shares), -1)
    spacings = after / 2 - before / 2 if recipe.rule == "auto" else 0 * after
    bandwidths = _bandwidths(surveyed, spacings, iqr=sampled[-1] - sampled[-2])
    inside = np.ptp(brackets, axis=0)[:, None] * total * surveyed.spread.finite
    found = yield from _pinned(draws, shares, list(map(Bracket, low, high, inside)))
    found = np.where(surveyed.spread.finite, found, np.nan)
    each = zip(shares, found, bandwidths, strict=True)
    errors = (_error(draws, surveyed, q, est, h, recipe, notes) for q, est, h in each)
    return surveyed, (yield from together(*errors))


def _reach(q: float, total: int) -> float:
    """The share of the draws on each side of q that measure its density (Bofinger's rule)."""
    z = ndtri(q)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    bofinger = (4.5 * density**4 / (2 * z**2 + 1) ** 2 / total) ** 0.2
    return float(min(bofinger, 0.75 * q, 0.75 * (1 - q)))


def _bandwidths(surveyed: Surveyed, spacings: Floats, iqr: Floats) -> Floats:
    """That of a box as wide as the spacing of the draws near ξ, or else Silverman's."""
    spread = np.where(iqr > 0, np.fmin(surveyed.sd, iqr / 1.34), surveyed.sd)
    return np.where(spacings > 0, spacings / np.sqrt(3), 0.9 * spread * surveyed.draws.total**-0.2)


def _pinned(draws: Draws, shares: Sequence[float], brackets: list[Bracket]) -> Analysis[Floats]:
    """Narrow the brackets until they close. They share the memory in proportion to their needs."""
    memory = setting("task-memory") / (16 * draws.width)
    needed = max(sum(bracket.inside.max() for bracket in brackets), 1)

    def narrowed(q: float, bracket: Bracket) -> Analysis[Floats]:
        rank, room = rank_of(q, draws.total), max(int(memory * bracket.inside.max() / needed), 4096)
        while not bracket.found:
            bracket = yield from ask(draws, Narrowing(bracket, rank, draws.total, room))
        return bracket.low

    return np.stack((yield from together(*map(narrowed, shares, brackets))))


def _error(
    draws: Draws,
    surveyed: Surveyed,
    q: float,
    est: Floats,
    bandwidth: Floats,
    recipe: Recipe,
    notes: Notes,
) -> Analysis[Quantile]:
    indicator, (weights, tilt, ties) = yield from together(
        survey(draws.map(Indicator(est)), recipe.r), ask(draws, KernelSums(est, bandwidth))
    )
    inner = Notes()
    found = yield from variances(
        indicator, replace(recipe, method="bm") if recipe.method == "sub" else recipe, inner
    )
    for message, category in inner.entries:
        if category is not ConvergenceWarning:
            notes.add(message, category)
    if recipe.rule == "auto":
        # In a tail the kernel reaches into denser ground; a log-linear fit takes that back.
        weights = weights * np.exp(-((tilt / weights) ** 2) / 2)
        found = replace(found, dof=1 / (1 / found.dof + np.fmax(found.tau, 1) / (2 * weights)))
    se = (
        standard_error(indicator, found.tau)
        * bandwidth
        * (np.sqrt(2 * np.pi) * draws.total / weights)
    )
    if recipe.method == "sub" and indicator.usable.any():
        se, found = yield from _subsampled(surveyed, indicator, q, recipe, found, inner)
    measurable = _measurable(surveyed, indicator, q, found, ties, recipe, notes)
    return Quantile(est, np.where(measurable, se, np.nan), found)


def _subsampled(
    surveyed: Surveyed,
    indicator: Surveyed,
    q: float,
    recipe: Recipe,
    found: Variances,
    notes: Notes,
) -> Analysis[tuple[Floats, Variances]]:
    draws = surveyed.draws
    sizes = (yield from choose_sizes(indicator, recipe, notes, shared=False)).size
    if recipe.rule == "auto":  # A window must be long enough to have draws beyond its quantile.
        sizes = np.maximum(
            sizes, min(int(np.sqrt(draws.length)) + int(10 / min(q, 1 - q)), draws.length // 10)
        )
    sums, squares = yield from ask(draws, Subsampling(*surveyed.standard, q, sizes))
    windows = np.maximum(draws.lengths[:, None] - sizes + 1, 0).sum(0)
    variance = sizes / (windows * (windows - 1.0)) * np.maximum(squares - sums**2 / windows, 0)
    return surveyed.sd * np.sqrt(variance), replace(found, size=sizes, dof=1.5 * windows / sizes)


def _measurable(
    surveyed: Surveyed,
    indicator: Surveyed,
    q: float,
    found: Variances,
    ties: Floats,
    recipe: Recipe,
    notes: Notes,
) -> Bools:
    """Where an error can be given at all. It warns of those, and of the merely doubtful."""
    total, named, usable = surveyed.draws.total, surveyed.draws.layout.named, surveyed.usable
    start = f"The error of the {100 * q:g}% quantile is unreliable for"
    # Rejections repeat a value for about τ draws; an atom of the distribution holds far more.
    atom = usable & (ties > np.fmax(0.02 * total, 10 * np.fmax(found.tau, 1)))
    sparse = usable & ~atom & ~(min(q, 1 - q) * total / np.maximum(found.tau, 1) >= _FEWEST_BEYOND)
    if atom.any():
        notes.add(
            f"{start} {named(atom)}: many draws tie at it, so there is no density.",
            DegenerateWarning,
        )
    if sparse.any():
        notes.add(
            f"{start} {named(sparse)}: fewer than {_FEWEST_BEYOND} effective draws lie beyond it. "
            "Run longer.",
            ConvergenceWarning,
        )
    if recipe.rule == "auto" and (short := too_short(indicator, found.tau) & ~sparse & ~atom).any():
        notes.add(f"{start} {named(short)}: the run is too short. Run longer.", ConvergenceWarning)
    return usable & indicator.usable & ~atom & (min(q, 1 - q) * total >= _FEWEST_BEYOND)


def mcse_q(
    x: Any,
    q: float | Sequence[float],
    *,
    method: str = "bm",
    size: Size = "auto",
    lugsail: LugsailSpec = "auto",
    **options: Unpack[Options],
) -> MCSEResult:
    """Quantiles of each parameter, with their Monte Carlo standard errors.

    The estimate is the exact order statistic ⌈N·q⌉. Its error rests on a density, so it is
    NaN, with a warning, for discrete draws and far out in a tail.

    Parameters
    ----------
    q : float or list of float
        Between 0 and 1. A list adds the dimension ``quantile``, and its members share their reads.
    method : str
        Any method of `mcse`, or ``"sub"`` for subsampling.
    x, size, lugsail, **options
        As in `mcse`.

    Examples
    --------
    >>> mcse_q(draws, [0.025, 0.975]).se.dims
    ('quantile', 'parameter')
    """
    notes, strict = Notes(), options.get("strict", True)
    shares = check_quantiles(q, notes, strict)
    if not shares:
        raise InputError("q is empty. Pass a number between 0 and 1, or a list of them.")
    recipe = Recipe.parse(notes, METHODS, method, size, lugsail, strict=strict)

    def question(draws: Draws) -> Analysis[MCSEResult]:
        surveyed, found = yield from quantile_errors(
            draws, shares, recipe, notes, examine(draws, notes)
        )

        def gathered(parts: list[Any], name: str) -> Any:
            return np.stack([getattr(part, name) for part in parts])[
                slice(None) if np.ndim(q) else 0
            ]

        each = [quantile.variances for quantile in found]
        fields = {name: gathered(each, name) for name in ("tau", "dof", "size", "c")}
        stacked = Variances(**fields, adjusted=any(v.adjusted for v in each))
        estimates = gathered(found, "est"), gathered(found, "se")
        return separate_result(
            surveyed,
            recipe,
            notes,
            stacked,
            estimates,
            {"quantile": shares} if np.ndim(q) else None,
        )

    return analyse(x, options, notes, question)
