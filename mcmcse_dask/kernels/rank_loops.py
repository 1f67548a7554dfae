"""The compiled form of `ranks.rank_diagnostics`, which is the definition to read first.

It sorts each parameter once. The folded ranks then follow by a merge, and the tails' ESS from the
few draws in them. Throughout, a row holds m half chains of n draws, end to end.
"""

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.kernels.compiled import compiled, compiled_sum, inlined
from mcmcse_dask.kernels.lags import LAGS_AT_ONCE, add_lags

TAILS = (0.05, 0.95)
# In the place of an ESS whose sum has not ended within `_MOST_LAGS`.
UNFINISHED = -1.0
_MOST_LAGS = 30 * LAGS_AT_ONCE
_TAIL_LAGS_AT_ONCE = 32


def ranking(rows: Floats) -> Ints:
    """`argsort` of finite rows, at about the cost of `sort`, which is half as much.

    Each value's place is written into its last bits, and the values are sorted as integers. Where
    those bits decided the order of nearly equal values, it is mended afterwards.
    """
    bits = max(rows.shape[1] - 1, 1).bit_length()
    keys = (rows - rows[:, :1]).view(np.int64)
    _write_places(keys, bits)
    keys.sort()
    for j in np.flatnonzero(~_read_places(rows, keys, bits)):
        keys[j] = np.argsort(rows[j])
    return keys


@compiled
def _write_places(keys: Ints, bits: int) -> None:
    """Turn the bit patterns of floats into integers that sort alike, and end in their place."""
    for row in keys:
        for t in range(len(row)):
            # The patterns of negative floats fall as the floats rise, so they are flipped.
            rising = row[t] ^ ((row[t] >> 63) & 0x7FFFFFFFFFFFFFFF)
            row[t] = (rising >> bits << bits) | t


@compiled
def _read_places(rows: Floats, keys: Ints, bits: int) -> Bools:
    """Replace sorted `keys` by the places in their last `bits`, in the true order of the values.

    Keys that differ in those bits alone are mended by an insertion sort. It returns False for a
    row in which that took too many moves, and was given up.
    """
    finished, place_mask = np.ones(len(rows), np.bool_), (1 << bits) - 1
    for j in range(len(rows)):
        row, order = rows[j], keys[j]
        last_key, moves = 0, 0
        for i in range(len(order)):
            key, place, at = order[i] >> bits, order[i] & place_mask, i
            while key == last_key and at and moves < len(order) and row[order[at - 1]] > row[place]:
                order[at] = order[at - 1]
                at -= 1
                moves += 1
            order[at], last_key = place, key
        finished[j] = moves < len(order)
    return finished


@inlined
def _score(table: Floats, first: int, last: int) -> float:
    """The normal score that the tied places `first` to `last` of a sorted row share."""
    both = first + last
    return table[both] if both < len(table) else -table[2 * len(table) - 2 - both]


@inlined
def _write_scores(
    ordered: Floats, order: Ints, table: Floats, scores: Floats, tie: float = 0.0
) -> None:
    """Write each draw's normal score, from the `ordered` values and the places that they had."""
    first = 0
    for last in range(len(order)):
        if last + 1 == len(order) or ordered[last + 1] > ordered[last] + tie:
            scores[order[last]] = score = _score(table, first, last)
            for i in range(first, last):
                scores[order[i]] = score
            first = last + 1


@compiled
def score_rows(rows: Floats, order: Ints, table: Floats, tie: float, scores: Floats) -> None:
    """Write the `scores.normal_scores` of `rows`, whose `ranking` is `order`."""
    ordered = np.empty(rows.shape[1])
    for j in range(len(rows)):
        for i in range(len(ordered)):
            ordered[i] = rows[j, order[j, i]]
        _write_scores(ordered, order[j], table, scores[j], tie)


@inlined
def _variance(values: Floats) -> float:
    """The sample variance of a few values."""
    total, squares = 0.0, 0.0
    for value in values:
        gap = value - values[0]
        total += gap
        squares += gap * gap
    return (squares - total * total / len(values)) / (len(values) - 1)


@inlined
def _centre(row: Floats, means: Floats) -> float:
    """Take from each half chain its mean, which goes into `means`. Return their mean variance."""
    n, squares = len(row) // len(means), 0.0
    for half in range(len(means)):
        draws, gaps = row[half * n : (half + 1) * n], 0.0
        for t in range(n):
            gaps += draws[t] - draws[0]
        means[half] = mean = draws[0] + gaps / n
        for t in range(n):
            draws[t] -= mean
            squares += draws[t] * draws[t]
    return squares / (len(means) * (n - 1))


@inlined
def _geyer_ess(products: Floats, known_lags: int, between: float, m: int, n: int) -> float:
    """`ranks._ess`, from the first `known_lags` of the lag `products`; or else `UNFINISHED`.

    `between` is the variance of the half chains' means.
    """
    within, pooled = products[0] / (m * (n - 1)), products[0] / (m * n) + between
    if not pooled > 0:
        return np.nan
    pair_count, total, smallest = max((n - 1) // 2, 1), 0.0, np.inf
    for i in range(min(pair_count, known_lags // 2)):
        even = 1 - (within - products[2 * i] / (m * n)) / pooled if i else 1.0
        pair = even + 1 - (within - products[2 * i + 1] / (m * n)) / pooled
        if pair <= 0 or i == pair_count - 1:
            tau = -1 + 2 * total + (even if pair >= 0 else max(even, 0.0))
            return m * n / max(tau, 1 / np.log10(m * n))
        smallest = min(smallest, pair)
        total += smallest
    return UNFINISHED


@inlined
def _bulk_ess(centred: Floats, n: int, between: float, products: Floats) -> float:
    """The ESS of `centred` scores. Lags go into `products` only as far as they are needed."""
    ess = UNFINISHED
    for first_lag in range(0, min(n, _MOST_LAGS), LAGS_AT_ONCE):
        known_lags = first_lag + LAGS_AT_ONCE
        for lag in range(first_lag, known_lags):
            products[lag] = 0.0
        for start in range(0, len(centred), n):
            half = centred[start : start + n]
            add_lags(half, known_lags - 1, n, first_lag, products)
            for t in range(first_lag, min(known_lags - 1, n)):  # too early to have all these lags
                for lag in range(first_lag, t + 1):
                    products[lag] += half[t] * half[t - lag]
        ess = _geyer_ess(products, known_lags, between, len(centred) // n, n)
        if ess != UNFINISHED:
            break
    return ess


@inlined
def _tail_ess(places: Ints, m: int, n: int, flags: NDArray[np.uint8], products: Floats) -> float:
    """The ESS of the series that is 1 at these few `places`, and 0 elsewhere.

    Its lag products are counts of pairs of ones, corrected for each half chain's mean. `flags` is
    scratch space: zeros, with room after each half for the lags. It is left as it was.
    """
    span = len(flags) // m
    marks = places + places // n * (span - n)  # the same places among the flags
    ones, pairs = np.zeros(m), np.empty(_TAIL_LAGS_AT_ONCE, np.int64)
    for mark in marks:
        flags[mark] = 1
        ones[mark // span] += 1
    between, ess = _variance(ones / n), UNFINISHED
    # In each half: the ones that have a draw `lag` before them, plus those that have one after.
    with_partner = 2 * ones
    for first_lag in range(0, span - n, _TAIL_LAGS_AT_ONCE):
        for i in range(_TAIL_LAGS_AT_ONCE):
            pairs[i] = 0
        for mark in marks:
            after = flags[mark + first_lag :]
            for i in range(_TAIL_LAGS_AT_ONCE):
                pairs[i] += after[i]
        for lag in range(first_lag, min(first_lag + _TAIL_LAGS_AT_ONCE, n)):
            products[lag] = pairs[lag - first_lag]
            for half in range(m):
                mean = ones[half] / n
                products[lag] -= mean * (with_partner[half] - mean * (n - lag))
                with_partner[half] -= flags[half * span + lag] + flags[half * span + n - 1 - lag]
        ess = _geyer_ess(products, first_lag + _TAIL_LAGS_AT_ONCE, between, m, n)
        if ess != UNFINISHED:
            break
    for mark in marks:
        flags[mark] = 0
    return ess


@inlined
def _quantile(many: Floats, few: Floats, share: float) -> float:
    """The quantile of type 7 of two sorted arrays together, by merging them near that place."""
    position = (len(many) + len(few) - 1) * share
    below = int(position)
    i, k = max(below - len(few), 0), 0  # the next of `many`, and of `few`
    while k < len(few) and i and few[k] < many[i - 1]:
        k += 1
    low, high = 0.0, 0.0  # the last two values that the merge gave
    for _ in range(min(below + 2, len(many) + len(few)) - i - k):
        low = high
        if k < len(few) and (i == len(many) or few[k] < many[i]):
            high, k = few[k], k + 1
        else:
            high, i = many[i], i + 1
    weight = position - below
    return low if low == high else (1 - weight) * low + weight * high


@inlined
def _folded_ratio(ordered: Floats, order: Ints, median: float, table: Floats, m: int) -> float:
    """The variance between half chains over that within, of the scores of |x - median|.

    The furthest draw that is left is always at one end of the `ordered` values, so taking from the
    ends gives the distances in falling order, with no second sort.
    """
    n, sums, squares = len(order) // m, np.zeros(m), np.zeros(m)
    low, high = 0, len(order) - 1  # the ends of what is left
    tie_low, tie_high = low, high  # the same, before the distances that tie with this one
    per_draw = 1 / n  # A product is quicker than a division, to tell a place's half chain.
    while low <= high:
        below, above = abs(ordered[low] - median), abs(ordered[high] - median)
        from_below, distance = below > above, max(below, above)
        place = order[low if from_below else high]
        low, high = low + from_below, high - (not from_below)  # with no branch to mispredict
        if low <= high and distance == max(abs(ordered[low] - median), abs(ordered[high] - median)):
            continue
        first_rank, last_rank = high - low + 1, tie_high - tie_low
        score = _score(table, first_rank, last_rank)
        if first_rank == last_rank:
            half = int((place + 0.5) * per_draw)
            sums[half], squares[half] = sums[half] + score, squares[half] + score * score
        else:
            for start, stop in ((tie_low, low), (high + 1, tie_high + 1)):
                for i in range(start, stop):
                    half = int((order[i] + 0.5) * per_draw)
                    sums[half], squares[half] = sums[half] + score, squares[half] + score * score
        tie_low, tie_high = low, high
    within = max((squares - sums * sums / n).sum(), 0.0) / (m * (n - 1))
    return _variance(sums / n) / within


@compiled_sum
def diagnose_rows(
    rows: Floats,
    orders: Ints,
    middles: Floats,
    table: Floats,
    n: int,
    with_ess: bool,
    r_hat: Floats,
    bulk_ess: Floats,
    tail_ess: Floats,
    tail_counts: Ints,
) -> None:
    """Fill in each row's `r_hat` and `bulk_ess`, and the ESS of each (tail, row).

    `orders` is the rows' `ranking`, and `middles` the sorted draws that lie in neither half of a
    chain. `tail_counts` gets the number of draws up to each tail's edge. The rows are overwritten
    by their normal scores.
    """
    width, count = rows.shape
    m = count // n
    lag_room = -(-min(n, _MOST_LAGS) // _TAIL_LAGS_AT_ONCE) * _TAIL_LAGS_AT_ONCE
    ordered, means, products = np.empty(count), np.empty(m), np.empty(lag_room + LAGS_AT_ONCE)
    flags = np.zeros(m * (n + lag_room), np.uint8)
    for j in range(width):
        row, order = rows[j], orders[j]
        for i in range(count):
            ordered[i] = row[order[i]]
        folded = _folded_ratio(ordered, order, _quantile(ordered, middles[j], 0.5), table, m)
        _write_scores(ordered, order, table, row)
        within = _centre(row, means)
        between = _variance(means)
        r_hat[j] = np.sqrt((n - 1) / n + np.fmax(folded, between / within))
        if not with_ess:
            continue
        bulk_ess[j] = _bulk_ess(row, n, between, products)
        if bulk_ess[j] == UNFINISHED:  # Its caller needs the scores as they were.
            _write_scores(ordered, order, table, row)
        for tail in range(len(TAILS)):
            edge = _quantile(ordered, middles[j], TAILS[tail])
            tail_counts[tail, j] = reached = np.searchsorted(ordered, edge, "right")
            # An indicator and its complement have one ESS, so the rarer of them will do.
            rarer = order[:reached] if 2 * reached < count else order[reached:]
            tail_ess[tail, j] = _tail_ess(rarer, m, n, flags, products)
