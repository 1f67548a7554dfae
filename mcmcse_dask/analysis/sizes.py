"""The batch size: each parameter's own, or one for them all."""

from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from typing import Any, Unpack

import numpy as np

from mcmcse_dask.analysis.job import analyse
from mcmcse_dask.analysis.recipe import RULES, Recipe
from mcmcse_dask.analysis.surveyed import DISAGREE, Surveyed, examine
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.draws.view import Draws
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.errors import FallbackWarning, InputError, Notes, unknown
from mcmcse_dask.kernels import scales
from mcmcse_dask.kernels.autoregression import (
    Autoregression,
    highest_order,
    mcmcse_fit,
    yule_walker,
)
from mcmcse_dask.kernels.compiled import Bools, Floats, Ints
from mcmcse_dask.kernels.fits import FITS
from mcmcse_dask.kernels.lags import auto_products
from mcmcse_dask.kernels.windows import WINDOWS
from mcmcse_dask.statistics.columns import WholeColumns
from mcmcse_dask.statistics.lagged import AutoProducts
from mcmcse_dask.statistics.spectral import batch_count
from mcmcse_dask.statistics.spread import Spreading

PILOT = 50_000
_SPARE_BATCHES = 1.25


@dataclass(frozen=True)
class Fitting:
    """How the autoregressions behind a rule are fitted, and how parameters are weighted."""

    order: int | None = None
    fit: str = "yule-walker"
    weights: Any = None

    @property
    def default(self) -> bool:
        return self.order is None and self.fit == "yule-walker"


@dataclass(frozen=True)
class Sizes:
    """A size for each parameter, or a single one. Where `whole`, the batches are the chains."""

    size: Ints
    whole: Bools

    @classmethod
    def of(cls, size: Any) -> "Sizes":
        return cls(np.atleast_1d(size).astype(np.int64), np.zeros(np.size(size), bool))


def choose_sizes(
    surveyed: Surveyed, recipe: Recipe, notes: Notes, shared: bool, fitting: Fitting = Fitting()
) -> Analysis[Sizes]:
    draws, n = surveyed.draws, surveyed.draws.length
    if recipe.rule == "auto" and fitting.default:
        return (
            _shared_auto(surveyed, recipe, notes, fitting)
            if shared
            else _own_auto(surveyed, recipe)
        )
    if recipe.rule in (None, "sqroot", "cuberoot"):
        return Sizes.of(np.full(1 if shared else draws.width, _fixed(recipe, draws, notes)))
    p = int(surveyed.usable.sum()) if shared else 1
    variance, *sums = yield from _fitted(surveyed, recipe.rule, fitting, p)
    window = recipe.window
    if recipe.rule in ("liu", "mcmcse") and window.exponent == 2:
        window = WINDOWS["bartlett"]
    ratio = np.nan_to_num(sums[window.exponent - 1] / variance)
    if shared:
        # α = Σ v·(2S)²/Σ v·Σ² is a mean of squared ratios, weighted by v·Σ² in the user's units.
        relative = surveyed.sd / np.nanmax(surveyed.masked(surveyed.sd))
        heft = np.ones(draws.width) if recipe.rule == "auto" else (variance * relative**2) ** 2
        ratio = _pooled(ratio, heft, surveyed, fitting)
    size = scales.optimal_size(window, ratio, draws.total if recipe.rule == "auto" else n)
    most = min(n // 10 if n > 10 else n // 2, n // (p + 1) if recipe.rule == "mcmcse" else n)
    return Sizes.of(np.maximum(np.minimum(size, most), 1))


def _fixed(recipe: Recipe, draws: Draws, notes: Notes) -> int:
    size, n = recipe.size, draws.length
    if recipe.rule is None:
        whole = isinstance(size, Real) and not isinstance(size, bool) and size % 1 == 0
        if whole and 1 <= size <= draws.total and batch_count(draws.lengths, int(size)) >= 2:
            return int(size)
        notes.add(
            f"size={size!r} is neither a rule ({', '.join(RULES)}) nor a whole number that leaves "
            f"two batches; using the square root of {n}.",
            FallbackWarning,
        )
    power = 3 if recipe.rule == "cuberoot" else 2
    root = round(n ** (1 / power))
    return int(root - (root**power > n))


def _pooled(ratio: Floats, heft: Floats, surveyed: Surveyed, fitting: Fitting) -> Floats:
    """The weighted root mean square over the usable parameters."""
    weights = (
        np.ones(len(ratio))
        if fitting.weights is None
        else np.asarray(fitting.weights, float).ravel()
    )
    if (
        weights.shape != ratio.shape
        or not (np.isfinite(weights) & (weights >= 0)).all()
        or not weights.any()
    ):
        raise InputError(f"weights must be {len(ratio)} numbers, none negative and not all zero.")
    weights = np.where(surveyed.usable, np.nan_to_num(weights * heft), 0.0)
    return np.nan_to_num(np.sqrt([weights @ ratio**2 / weights.sum()]))


def _reach(surveyed: Surveyed, recipe: Recipe) -> tuple[int, int]:
    """The longest batch within a chain, and the grain that sizes are multiples of."""
    draws = surveyed.draws
    if recipe.method in ("bm", "cc-ise"):
        return max(min(draws.total // 10, draws.length), 1), surveyed.grain
    # Overlapping windows fall short by about b/n.
    return max(min(draws.total // 10, draws.length // 8), 1), 1


def _outgrown(wanted: Floats, surveyed: Surveyed, recipe: Recipe) -> Bools:
    """Where batches would be much of a chain, and there are chains enough to be the batches."""
    draws, (_, grain) = surveyed.draws, _reach(surveyed, recipe)
    limit = draws.length / (2 if recipe.method in ("bm", "cc-ise") else 8)
    return (wanted > limit) & (draws.chains >= 10) | (grain > 1 and grain * recipe.r > draws.length)


def _own_auto(surveyed: Surveyed, recipe: Recipe) -> Sizes:
    draws, found = surveyed.draws, surveyed.survey
    wanted = scales.wanted_size(recipe.window, found.memory, draws.total)
    most, grain = _reach(surveyed, recipe)
    size = scales.snap(wanted, draws.length, grain, recipe.r, most)
    return Sizes(size, _outgrown(wanted, surveyed, recipe) | (found.agreement < DISAGREE))


def _shared_auto(surveyed: Surveyed, recipe: Recipe, notes: Notes, fitting: Fitting) -> Sizes:
    draws, found, p = surveyed.draws, surveyed.survey, int(surveyed.usable.sum())
    power = recipe.window.exponent + 0.5
    own = scales.wanted_size(recipe.window, scales.memory(found.levels, max(p, 1)), draws.total)
    wanted = _pooled(own**power, np.ones(draws.width), surveyed, fitting) ** (1 / power)
    most, grain = _reach(surveyed, recipe)
    if (found.agreement[surveyed.usable] < DISAGREE / max(p, 1)).any():
        wanted, whole = np.array([float(draws.length)]), True
    else:
        whole = bool(_outgrown(wanted, surveyed, recipe)[0])
    if whole and draws.chains >= _SPARE_BATCHES * p:
        return Sizes(np.array([draws.length]), np.array([True]))
    size = int(scales.snap(wanted, draws.length, grain, recipe.r, most)[0])
    return Sizes.of(capped(size, surveyed, recipe, notes, grain))


def capped(size: int, surveyed: Surveyed, recipe: Recipe, notes: Notes, grain: int = 1) -> int:
    """The size, lowered if need be to leave more batches than parameters, where any size can."""
    draws, p = surveyed.draws, int(surveyed.usable.sum())
    smaller = np.arange(grain, size + 1, grain)
    smaller = smaller[
        (smaller % (grain * recipe.r) == 0) | (smaller < max(6, 2 * grain)) | (smaller == size)
    ]
    # A window of size b is worth about N/(b·∫w²) batches.
    batches = (
        batch_count(draws.lengths, smaller)
        if recipe.method in ("bm", "cc-ise")
        else draws.total / smaller
    )
    fits = smaller[batches >= max(_SPARE_BATCHES * p, p + 2)]
    if draws.total <= p or (len(fits) and fits[-1] == size) or size == 1:
        return size
    lowered = int(fits[-1]) if len(fits) else grain
    notes.add(
        f"The batch size is {lowered:,} rather than {size:,}, to leave more batches than the {p:,} "
        "parameters, so errors may be understated. Run longer, or select fewer parameters.",
        FallbackWarning,
    )
    return lowered


def autocovariances(surveyed: Surveyed, lags: int) -> Analysis[Floats]:
    """Γ(0..lags) of each parameter about the overall mean, in standard units."""
    products = yield from ask(surveyed.draws, AutoProducts(*surveyed.standard, lags))
    return products / surveyed.draws.total


def _moments(fit: Autoregression, gamma: Floats, n: int) -> Floats:
    variance = fit.variance(n)
    return np.vstack([variance, fit.lag_sums(gamma, variance)])


def _fitted(surveyed: Surveyed, rule: str | None, fitting: Fitting, p: int) -> Analysis[Floats]:
    """Σ_j, 2·S1 and 2·S2 of each parameter's autoregression, in standard units."""
    draws, n = surveyed.draws, surveyed.draws.length
    if rule == "mcmcse":
        window, origin = draws.window(draws.lengths - PILOT, draws.lengths), surveyed.spread.mean
        if window.total < draws.total:
            origin = (yield from ask(window, Spreading(window.lengths))).mean
        statistic = AutoProducts(origin, surveyed.spread.scale, min(p, highest_order(n)))
        gamma = (yield from ask(window, statistic)) / window.total
        return _moments(mcmcse_fit(gamma, n), gamma, n)
    order = highest_order(n) if fitting.order is None else fitting.order
    if fitting.fit == "yule-walker":
        gamma = yield from autocovariances(surveyed, order)
        return _moments(
            yule_walker(gamma, 2 / draws.total if fitting.order is None else None),
            gamma,
            draws.total,
        )
    length = min(int(draws.lengths.min()), max(PILOT // draws.chains, 100))
    window = draws.window(draws.lengths - length, draws.lengths)
    fit = partial(_fit_window, fitting, min(order, (length - 1) // 2))
    moments: Floats = yield from ask(window, WholeColumns(window.lengths, fit))
    return moments * surveyed.spread.scale**2


def _fit_window(fitting: Fitting, order: int, series: Floats) -> Floats:
    count = series[0].size
    series -= series.mean((1, 2), keepdims=True)
    sd = series.std((1, 2))
    series = np.nan_to_num(series / sd[:, None, None], posinf=0, neginf=0)
    fit = FITS[fitting.fit](series, order, 2 / count if fitting.order is None else None)
    return _moments(fit, auto_products(series, 0, order).sum(0) / count, count) * sd**2


def batch_size(
    x: Any,
    *,
    method: str = "bm",
    rule: str = "auto",
    order: int | None = None,
    fit: str = "yule-walker",
    weights: Any = None,
    **options: Unpack[Options],
) -> int:
    """The batch size, or bandwidth, for all the parameters together.

    Parameters
    ----------
    x : draws
        See `Options` for the keywords that select among them.
    method : {"bm", "obm", "bartlett", "tukey", "parzen", "qs"}
        The estimator that the size is for.
    rule : {"auto", "liu", "andrews", "mcmcse", "sqroot", "cuberoot"}
        Only ``"auto"`` is free of units and sees a slow mode under fast noise.
    order : int, optional
        The order of each autoregression; by default AIC picks it.
    fit : {"yule-walker", "burg", "ols", "mle"}
        The last three fit the last 50,000 draws, shared among the chains. With `order` or `fit`,
        ``"auto"`` fits the draws alone, and not their coarser means as well.
    weights : array, optional
        How much each parameter counts.

    Examples
    --------
    >>> batch_size(draws, rule="sqroot")
    100
    """
    notes = Notes()
    if rule not in RULES:
        raise unknown("rule", rule, RULES)
    if fit not in ("yule-walker", *FITS):
        raise unknown("fit", fit, ("yule-walker", *FITS))
    if order is not None and (not isinstance(order, Integral) or order < 0):
        raise InputError(f"order must be a whole number, at least 0, not {order!r}.")
    recipe = Recipe.parse(notes, tuple(WINDOWS), method, rule, strict=options.get("strict", True))
    fitting = Fitting(order, fit, weights)
    if rule in ("mcmcse", "sqroot", "cuberoot") and not (fitting.default and weights is None):
        raise InputError(f'rule={rule!r} takes no order, fit or weights. Use "liu" or "andrews".')

    def question(draws: Draws) -> Analysis[int]:
        if order is not None and order >= draws.length:
            raise InputError(f"order={order} needs more than the {draws.length} draws of a chain.")
        if rule in ("sqroot", "cuberoot"):
            yield from ask(
                draws.window(draws.lengths - 1, draws.lengths),
                Spreading(np.ones_like(draws.lengths)),
            )
            return _fixed(recipe, draws, notes)
        surveyed = yield from examine(
            draws, notes, joint=rule == "auto" and draws.total > draws.width
        )
        return int((yield from choose_sizes(surveyed, recipe, notes, True, fitting)).size[0])

    return analyse(x, options, notes, question)
