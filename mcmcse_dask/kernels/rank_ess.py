"""The rank-normalised R-hat, and the bulk and tail ESS, of whole columns (Vehtari et al. 2021)."""

import numpy as np

from mcmcse_dask.kernels.compiled import Floats, Ints, compiled_sum, inlined
from mcmcse_dask.kernels.lags import LAGS_AT_ONCE, add_lags, auto_products
from mcmcse_dask.kernels.ranks import place_scores, ranking, score_table

_TAILS = (0.05, 0.95)
_DIRECT_LAGS = 30 * LAGS_AT_ONCE  # Beyond these, an FFT is quicker.
_VALUES_AT_ONCE = 1 << 16


def rank_diagnostics(series: Floats, with_ess: bool) -> Floats:
    """Bulk ESS, tail ESS and rank R-hat, stacked, of (parameter, chain, draw)."""
    width, chains, draws = series.shape
    found, half = np.full((3, width), np.nan), draws // 2
    table, step = score_table(2 * chains * half), max(_VALUES_AT_ONCE // (chains * draws), 1)
    for start in range(0, width, step):
        own = series[start : start + step]
        finite = np.isfinite(own).all((1, 2))
        own = own if finite.all() else own[finite]
        halves = np.delete(own, half, axis=2) if draws % 2 else own
        rows = halves.reshape(len(own), 2 * chains * half)
        middles = np.sort(own[..., half : draws - half].reshape(len(own), chains * (draws % 2)))
        each = _diagnostics(rows, ranking(rows), middles, table, half, with_ess)
        found[:, start + np.flatnonzero(finite)] = _finished(*each, half)
    return found


def _finished(found: Floats, scores: Floats, half: int) -> Floats:
    """A series whose correlations outlast the direct sums has an ESS of -1, and its `scores`."""
    for which, j in zip(*np.nonzero(found[:3] < 0), strict=True):
        halves = scores[j].reshape(-1, half)
        halves = (halves <= found[3 + which, j]).astype(np.float64) if which else halves
        means = halves.mean(1)
        products = auto_products((halves - means[:, None])[None], 0, half - 1).sum(0)[:, 0].copy()
        found[which, j] = _compiled_ess(products, half, means.var(ddof=1), len(halves), half)
    # A tail that no draw reaches is worth all of them, as in ArviZ.
    tails = np.where(np.isnan(found[1:3]), scores.shape[1], found[1:3]).min(0)
    return np.stack([found[0], np.where(np.isnan(found[1:3]).all(0), np.nan, tails), found[3]])


@inlined
def _ess(products: Floats, known: int, between: float, m: int, n: int) -> float:
    """Geyer's monotone sequence, as Stan has it. -1 if it takes more than the `known` lags."""
    within, pooled = products[0] / (m * (n - 1)), products[0] / (m * n) + between
    if not pooled > 0:
        return np.nan
    pairs, total, least = max((n - 1) // 2, 1), 0.0, np.inf
    for i in range(min(pairs, known // 2)):
        even = 1 - (within - products[2 * i] / (m * n)) / pooled if i else 1.0
        pair = even + 1 - (within - products[2 * i + 1] / (m * n)) / pooled
        if pair <= 0 or i == pairs - 1:
            tau = -1 + 2 * total + (even if pair >= 0 else max(even, 0.0))
            return m * n / max(tau, 1 / np.log10(m * n))
        least = min(least, pair)
        total += least
    return -1.0


_compiled_ess = compiled_sum(_ess)


@inlined
def _centre(values: Floats, edge: float, out: Floats) -> tuple[float, float]:
    """Put the halves, or with an `edge` their indicators, into the ends of the rows of `out`, each
    less its mean. It gives the variance of those means, and the mean of their variances."""
    m, n = len(out), len(values) // len(out)
    first, total, squares, within = 0.0, 0.0, 0.0, 0.0
    for half in range(m):
        own, row, mean = values[half * n : (half + 1) * n], out[half, out.shape[1] - n :], 0.0
        for t in range(n):
            row[t] = own[t] if edge != edge else 1.0 if own[t] <= edge else 0.0
            mean += row[t]
        mean, spread = mean / n, 0.0
        for t in range(n):
            row[t] -= mean
            spread += row[t] * row[t]
        first = first if half else mean
        total, squares, within = (
            total + mean - first,
            squares + (mean - first) ** 2,
            within + spread,
        )
    return (squares - total * total / m) / (m - 1), within / (m * (n - 1))


@inlined
def _direct_ess(centred: Floats, n: int, between: float, products: Floats) -> float:
    """Lags are summed only as far as they are needed. The rows start with as many zeros."""
    room, ess = centred.shape[1] - n, -1.0
    for first in range(0, room, LAGS_AT_ONCE):
        for lag in range(first, first + LAGS_AT_ONCE):
            products[lag] = 0.0
        for row in centred:
            add_lags(row, room, room + n, first, products)
        ess = _ess(products, first + LAGS_AT_ONCE, between, len(centred), n)
        if not ess < 0:
            break
    return ess


@inlined
def _quantile(ordered: Floats, others: Floats, q: float) -> float:
    """That of type 7, of two sorted rows together."""
    position = (len(ordered) + len(others) - 1) * q
    place = int(position)
    i, k, low, high = max(place - len(others), 0), 0, 0.0, 0.0
    while k < len(others) and i and others[k] < ordered[i - 1]:
        k += 1
    for _ in range(min(place + 2, len(ordered) + len(others)) - i - k):
        low = high
        if k < len(others) and (i == len(ordered) or others[k] < ordered[i]):
            high, k = others[k], k + 1
        else:
            high, i = ordered[i], i + 1
    share = position - place
    return low if low == high else (1 - share) * low + share * high


@inlined
def _fold(ordered: Floats, order: Ints, median: float, distances: Floats, places: Ints) -> None:
    """Sort by the distance from the median: a merge of two sorted runs, from their far ends."""
    low, high = 0, len(order) - 1
    for i in range(len(order) - 1, -1, -1):
        below, above = abs(ordered[low] - median), abs(ordered[high] - median)
        lower = below > above
        distances[i], places[i] = max(below, above), order[low if lower else high]
        low, high = low + lower, high - (not lower)


@compiled_sum
def _diagnostics(
    rows: Floats, order: Ints, middles: Floats, table: Floats, n: int, with_ess: bool
) -> tuple[Floats, Floats]:
    """The ESS of the bulk and of each tail, R-hat, and the scores at the tails' edges, stacked; and
    the scores. `middles` are the draws that lie in neither half."""
    width, count = rows.shape
    found, scores = np.full((6, width), np.nan), np.empty((width, count))
    room = min(-(-n // LAGS_AT_ONCE) * LAGS_AT_ONCE, _DIRECT_LAGS)
    centred, products = np.zeros((count // n, room + n)), np.empty(room)
    ordered, distances, places = np.empty(count), np.empty(count), np.empty(count, np.int64)
    for j in range(width):
        row, own = rows[j], order[j]
        for i in range(count):
            ordered[i] = row[own[i]]
        _fold(ordered, own, _quantile(ordered, middles[j], 0.5), distances, places)
        place_scores(distances, places, table, 0.0, scores[j])
        between, within = _centre(scores[j], np.nan, centred)
        folded = between / within
        place_scores(ordered, own, table, 0.0, scores[j])
        between, within = _centre(scores[j], np.nan, centred)
        found[3, j] = np.sqrt((n - 1) / n + np.fmax(folded, between / within))
        if with_ess:
            found[0, j] = _direct_ess(centred, n, between, products)
            for tail in range(2):
                reached = np.searchsorted(
                    ordered, _quantile(ordered, middles[j], _TAILS[tail]), "right"
                )
                found[4 + tail, j] = edge = scores[j, own[reached - 1]] if reached else -np.inf
                found[1 + tail, j] = _direct_ess(
                    centred, n, _centre(scores[j], edge, centred)[0], products
                )
    return found, scores
