"""The period of rows that cycle through walkers, as those of emcee's flat chain do.

Rows that are W apart are steps of one walker, and so alike. Nearer ones are of different walkers,
and all as unlike as each other. docs/methods.md has the rule.
"""

from dataclasses import dataclass

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.formulas.lags import auto_products

# The period is looked for in so many first rows of so many columns.
SAMPLE_ROWS, _SAMPLE_COLUMNS = 8192, 8
_FEWEST_WALKERS, _FEWEST_STEPS = 4, 4
_LEAST_DROP, _DROP_IN_ERRORS = 0.1, 6
_LEVEL = 1.5
# A few slow walkers make the nearer lags uneven. That is allowed where no smooth cycle could do as
# much: from so many walkers, and with rows of one walker so much more alike.
_MANY_WALKERS, _CLEAR_DROP, _NEARLY_LEVEL = 6, 0.25, 3.5
_MULTIPLES = 3  # of a period, at which plain values must show it
_FEWEST_VALUES = 20  # that a continuous column has


@dataclass(frozen=True)
class Period:
    """The number of `walkers`, and the `parameter` that shows it best, by its place.

    `correlation` is that of its rows `walkers` apart, and `nearer` the most that nearer ones have.
    """

    walkers: int
    parameter: int
    correlation: float
    nearer: float


def sample_columns(width: int) -> Ints:
    """The places of the columns in which to look, evenly spread over `width`."""
    return np.unique(np.linspace(0, width - 1, _SAMPLE_COLUMNS).round().astype(np.int64))


def _ranks(column: Floats) -> Floats | None:
    """A column's ranks, with their mean for ties; None unless it is finite and continuous."""
    _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
    if len(counts) < _FEWEST_VALUES or not np.isfinite(column).all():
        return None
    return np.asarray(counts.cumsum() - counts / 2)[places]


def _autocorrelations(series: Floats, lags: int) -> Floats:
    """The (series, lag) autocorrelations of (series, row) values, at lags 1 to `lags`."""
    count = series.shape[1]
    centred = series - series.mean(1, keepdims=True)
    (products,) = auto_products(centred[:, None], 0, lags)  # (lag, series), of the one chain
    covariances = products.T / (count - np.arange(lags + 1))
    return np.asarray(covariances[:, 1:] / covariances[:, :1])


def _period_in(unlikeness: Floats, count: int) -> int | None:
    """The period that v(k) = 1 - ρ(k), at lags from 1, shows in `count` rows; or None."""
    lags = np.arange(2, len(unlikeness) + 1)
    at_lag = unlikeness[1:]
    least, most = np.minimum.accumulate(unlikeness)[:-1], np.maximum.accumulate(unlikeness)[:-1]
    drop = max(_LEAST_DROP, _DROP_IN_ERRORS / np.sqrt(count))
    # A cycle that dies away has troughs at least as deep as its next peak is high.
    level = (most < _LEVEL * least) & (most - least < least - at_lag)
    clear = (
        (lags >= _MANY_WALKERS) & (at_lag < _CLEAR_DROP * least) & (most < _NEARLY_LEVEL * least)
    )
    is_period = (lags >= _FEWEST_WALKERS) & (at_lag < (1 - drop) * least) & (level | clear)
    # Two strays also make a spike, at their distance. Only the true period rises above all those.
    return int(lags[is_period][-1]) if is_period.any() else None


def period_of(rows: Floats, places: Ints) -> Period | None:
    """The period of some (row, column) values, whose parameters are at `places`; or None."""
    count = len(rows)
    ranked = {place: _ranks(column) for place, column in zip(places.tolist(), rows.T, strict=True)}
    continuous = {place: ranks for place, ranks in ranked.items() if ranks is not None}
    if not continuous or count < _FEWEST_WALKERS * _FEWEST_STEPS:
        return None
    parameters, longest = list(continuous), count // _FEWEST_STEPS
    rho = _autocorrelations(np.array(list(continuous.values())), longest)
    # The columns' mean is the steadiest. A period that is in only some columns shows in those.
    for unlikeness in (1 - rho.mean(0), *(1 - rho)):
        if walkers := _period_in(unlikeness, count):
            return _clearest(walkers, rho, parameters)
    # Ranks hide a few walkers that are far off, once the others are thinned to independence.
    values = rows.T[np.isin(places, parameters)]
    rho = _autocorrelations(values / np.abs(values).max(1, keepdims=True), _MULTIPLES * longest)
    for of_column in rho:
        walkers = _period_in(1 - of_column[:longest], count)
        if walkers and _lasts(of_column, walkers):
            return _clearest(walkers, rho, parameters)
    return None


def _lasts(rho: Floats, period: int) -> bool:
    """Whether the correlation at a `period` lasts at its multiples. That of outliers does not."""
    at_multiples = rho[period - 1 :: period][:_MULTIPLES]
    return bool((at_multiples > at_multiples[0] / 2).all())


def _clearest(walkers: int, rho: Floats, parameters: list[int]) -> Period:
    """The period, in whichever of the `parameters` has the (parameter, lag) `rho` that shows it."""
    at_period, nearer = rho[:, walkers - 1], rho[:, : walkers - 1].max(1)
    best = int(np.argmax(at_period - nearer))
    return Period(walkers, parameters[best], float(at_period[best]), float(nearer[best]))
