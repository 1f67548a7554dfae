"""The rank-normalised R-hat, and the bulk and tail ESS, of whole columns (Vehtari et al. 2021)."""

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.kernels.compiled import Floats, Ints, compiled_sum, inlined
from mcmcse_dask.kernels.lags import LAGS_AT_ONCE, add_lags, auto_products
from mcmcse_dask.kernels.ranks import place_scores, ranking, score_of

_TAILS = (0.05, 0.95)
_DIRECT_LAGS = 30 * LAGS_AT_ONCE  # Beyond these, an FFT is quicker.
_TAIL_LAGS = 32  # at once
_VALUES_AT_ONCE = 1 << 16


def rank_diagnostics(series: Floats, table: Floats, with_ess: bool) -> Floats:
    """Bulk ESS, tail ESS and rank R-hat, stacked, of (parameter, chain, draw), which it overwrites.

    `table` is the `score_table` for the draws in all half chains.
    """
    width, chains, draws = series.shape
    found, half = np.full((3, width), np.nan), draws // 2
    step = max(_VALUES_AT_ONCE // (chains * draws), 1)
    for start in range(0, width, step):
        own = series[start : start + step]
        finite = np.isfinite(own).all((1, 2))
        own = own if finite.all() else own[finite]
        halves = np.delete(own, half, axis=2) if draws % 2 else own
        rows = halves.reshape(len(own), 2 * chains * half)
        middles = np.sort(own[..., half : draws - half].reshape(len(own), chains * (draws % 2)))
        order = ranking(rows)
        each = _diagnostics(rows, order, middles, table, half, with_ess)
        found[:, start + np.flatnonzero(finite)] = _finished(*each, rows, order, half)
    return found


def _finished(found: Floats, facts: Floats, scores: Floats, order: Ints, half: int) -> Floats:
    """A series whose correlations outlast the direct sums has an ESS of -1 so far."""
    for which, j in zip(*np.nonzero(found[:3] < 0), strict=True):
        halves, between = scores[j].reshape(-1, half), facts[0, j]
        if which:
            halves = np.zeros(halves.shape)
            halves.flat[order[j, : int(facts[which, j])]] = 1
            between = halves.mean(1).var(ddof=1)
            halves -= halves.mean(1, keepdims=True)
        products = sum(auto_products(row[None, None], 0, half - 1)[0, :, 0] for row in halves)
        found[which, j] = _compiled_ess(np.asarray(products), half, between, len(halves), half)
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
def _variance(values: Floats) -> float:
    total, squares = 0.0, 0.0
    for value in values:
        total, squares = total + (value - values[0]), squares + (value - values[0]) ** 2
    return (squares - total * total / len(values)) / (len(values) - 1)


@inlined
def _centre(values: Floats, means: Floats) -> float:
    """Take from each half its mean, which goes into `means`. It gives their mean variance."""
    n, within = len(values) // len(means), 0.0
    for half in range(len(means)):
        own, mean, spread = values[half * n : (half + 1) * n], 0.0, 0.0
        for t in range(n):
            mean += own[t] - own[0]
        means[half] = mean = own[0] + mean / n
        for t in range(n):
            own[t] -= mean
            spread += own[t] * own[t]
        within += spread
    return within / (len(means) * (n - 1))


@inlined
def _bulk_ess(centred: Floats, n: int, between: float, products: Floats) -> float:
    """Lags are summed only as far as they are needed."""
    ess = -1.0
    for first in range(0, min(n, _DIRECT_LAGS), LAGS_AT_ONCE):
        stop = first + LAGS_AT_ONCE
        for lag in range(first, stop):
            products[lag] = 0.0
        for start in range(0, len(centred), n):
            row = centred[start : start + n]
            add_lags(row, stop - 1, n, first, products)
            for t in range(first, min(stop - 1, n)):
                for lag in range(first, t + 1):
                    products[lag] += row[t] * row[t - lag]
        ess = _ess(products, stop, between, len(centred) // n, n)
        if not ess < 0:
            break
    return ess


@inlined
def _tail_ess(places: Ints, m: int, n: int, flags: NDArray[np.uint8], products: Floats) -> float:
    """That of the series which is 1 at these few `places`. Only they add to its lag products.

    `flags` are zeros, with room for each half and the lags beyond it, and are left so.
    """
    span, ones, pairs = len(flags) // m, np.zeros(m), np.empty(_TAIL_LAGS, np.int64)
    marks = places + places // n * (span - n)
    for mark in marks:
        flags[mark] = 1
        ones[mark // span] += 1
    between, inner, ess = _variance(ones / n), 2 * ones, -1.0
    for first in range(0, span - n, _TAIL_LAGS):
        for i in range(_TAIL_LAGS):
            pairs[i] = 0
        for mark in marks:
            after = flags[mark + first :]
            for i in range(_TAIL_LAGS):
                pairs[i] += after[i]
        for lag in range(first, min(first + _TAIL_LAGS, n)):
            products[lag] = pairs[lag - first]
            for half in range(m):
                # `inner` counts the ones that have a draw `lag` before them, and those after.
                products[lag] -= ones[half] / n * (inner[half] - ones[half] / n * (n - lag))
                inner[half] -= flags[half * span + lag] + flags[half * span + n - 1 - lag]
        ess = _ess(products, first + _TAIL_LAGS, between, m, n)
        if not ess < 0:
            break
    for mark in marks:
        flags[mark] = 0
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
def _folded(ordered: Floats, order: Ints, median: float, table: Floats, m: int) -> float:
    """Between over within, of the scores of the distances from the median.

    Those are sorted by a merge of two sorted runs, from their far ends, and never stored.
    """
    count, sums, squares = len(order), np.zeros(m), np.zeros(m)
    n, low, high = count // m, 0, count - 1
    from_low, from_high, each = low, high, 1 / n
    while low <= high:
        below, above = abs(ordered[low] - median), abs(ordered[high] - median)
        lower, distance = below > above, max(below, above)
        place, low, high = order[low if lower else high], low + lower, high - (not lower)
        if low <= high and distance == max(abs(ordered[low] - median), abs(ordered[high] - median)):
            continue
        score = score_of(table, high - low + 1, from_high - from_low)
        if high - low + 1 == from_high - from_low:
            half = int((place + 0.5) * each)
            sums[half], squares[half] = sums[half] + score, squares[half] + score * score
        else:
            for start, stop in ((from_low, low), (high + 1, from_high + 1)):
                for i in range(start, stop):
                    half = int((order[i] + 0.5) * each)
                    sums[half], squares[half] = sums[half] + score, squares[half] + score * score
        from_low, from_high = low, high
    return _variance(sums / n) / (max((squares - sums * sums / n).sum(), 0.0) / (m * (n - 1)))


@compiled_sum
def _diagnostics(
    rows: Floats, order: Ints, middles: Floats, table: Floats, n: int, with_ess: bool
) -> tuple[Floats, Floats]:
    """The ESS of the bulk and of each tail, and R-hat, stacked; and the variance of the halves'
    mean scores, and the draws up to each tail's edge. The rows become their centred scores.

    `middles` are the draws that lie in neither half.
    """
    (width, count), m = rows.shape, rows.shape[1] // n
    found, facts = np.full((4, width), np.nan), np.zeros((3, width))
    room = -(-min(n, _DIRECT_LAGS) // _TAIL_LAGS) * _TAIL_LAGS
    ordered, means, products = np.empty(count), np.empty(m), np.empty(room + LAGS_AT_ONCE)
    flags = np.zeros(m * (n + room), np.uint8)
    for j in range(width):
        row, own = rows[j], order[j]
        for i in range(count):
            ordered[i] = row[own[i]]
        folded = _folded(ordered, own, _quantile(ordered, middles[j], 0.5), table, m)
        place_scores(ordered, own, table, 0.0, row)
        within = _centre(row, means)
        facts[0, j] = between = _variance(means)
        found[3, j] = np.sqrt((n - 1) / n + np.fmax(folded, between / within))
        if with_ess:
            found[0, j] = _bulk_ess(row, n, between, products)
            for tail in range(2):
                edge = _quantile(ordered, middles[j], _TAILS[tail])
                facts[1 + tail, j] = reached = np.searchsorted(ordered, edge, "right")
                fewer = own[:reached] if 2 * reached < count else own[reached:]
                found[1 + tail, j] = _tail_ess(fewer, m, n, flags, products)
    return found, facts
