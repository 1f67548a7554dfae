"""Leave-one-out by Pareto smoothed importance sampling (Vehtari, Gelman & Gabry 2017).

To leave out an observation whose log-likelihoods are l_s, draw s gets the raw weight
w_s = exp(min l - l_s). Smoothing multiplies that by a factor c_s, which is 1 outside the tail. So
each smoothed weight times its likelihood is c_s·exp(min l), and the estimate is

    elpd = min l + ln Σ c_s - ln Σ c_s·w_s
"""

from dataclasses import dataclass

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, dot_products
from mcmcse_dask.formulas.pareto import SHORTEST_TAIL, first_quartile, fit_pareto, tail_length


@dataclass(frozen=True)
class LeftOut:
    """For each observation: its `elpd`, the Monte Carlo error of that, and its `pareto_k`.

    `influence` is (observation, draw). To first order, an elpd's error is the sum of its row.
    """

    elpd: Floats
    mcse: Floats
    pareto_k: Floats
    influence: Floats


def leave_one_out(log_likelihood: Floats, weights: Floats, r_eff: Floats) -> LeftOut:
    """PSIS-LOO from a finite (observation, draw) `log_likelihood`, and each observation's `r_eff`.

    `weights` are the raw ones, and are overwritten.
    """
    draws = log_likelihood.shape[1]

    # Only the largest weights are smoothed. `tail` has their places, in the flattened arrays.
    counts = tail_length(draws, r_eff)
    tail = _places_of_lowest(log_likelihood, min(int(counts.max()) + 1, draws))
    raw = weights.take(tail)
    smoothed, pareto_k = _smoothed_tails(raw, counts)
    weights.put(tail, smoothed)
    sum_of_weights = weights.sum(1, keepdims=True)

    # A factor can be too large for a float, so each is taken relative to the largest.
    logs_in_tail = log_likelihood.take(tail)
    lowest = logs_in_tail[:, -1:]
    log_raw = lowest - logs_in_tail
    log_factors = np.where(smoothed == raw, 0, np.log(smoothed) - log_raw)
    log_largest = log_factors.max(1, keepdims=True)
    factors, factor_elsewhere = np.exp(log_factors - log_largest), np.exp(-log_largest)
    sum_of_factors = factors.sum(1, keepdims=True) + (draws - tail.shape[1]) * factor_elsewhere
    elpd = lowest + log_largest + np.log(sum_of_factors) - np.log(sum_of_weights)

    # With normalised weights, w_s·(exp(l_s)/exp(elpd) - 1) is c_s/Σc - w_s.
    influence = weights
    influence *= -1 / sum_of_weights
    influence += factor_elsewhere / sum_of_factors
    influence.put(tail, factors / sum_of_factors - smoothed / sum_of_weights)
    variance = np.log1p(dot_products(influence, influence) / r_eff)
    return LeftOut(elpd[:, 0], np.sqrt(variance), pareto_k, influence)


def _places_of_lowest(values: Floats, count: int) -> Ints:
    """The flat places of the `count` lowest in each row of `values`, in falling order of value.

    Of equal values, as rejections make them, the earlier counts as the lower. So the order in one
    row does not depend on `count`, which other rows decide.
    """
    cutoff = np.partition(values, count - 1)[:, count - 1]
    places: Ints = np.flatnonzero(values <= cutoff[:, None])
    if len(places) > count * len(values):
        places = _without_last_ties(places, values, cutoff, count)
    places = places.reshape(-1, count)
    return np.take_along_axis(places, _stable_order(values.take(places))[:, ::-1], 1)


def _without_last_ties(places: Ints, values: Floats, cutoff: Floats, count: int) -> Ints:
    """Flat `places` in `values`, less the last that equal a row's `cutoff`, to leave it `count`."""
    rows = places // values.shape[1]
    surplus = np.bincount(rows) - count
    ties = np.flatnonzero(values.take(places) == cutoff[rows])
    last_tie = np.bincount(rows[ties]).cumsum() - 1
    ties_after = last_tie[rows[ties]] - np.arange(len(ties))
    return np.delete(places, ties[ties_after < surplus[rows[ties]]])


def _stable_order(values: Floats) -> Ints:
    """``values.argsort(kind="stable")``, by two plain sorts, which NumPy does sooner."""
    order = values.argsort()
    rises = np.diff(np.take_along_axis(values, order, 1)) > 0
    if rises.all():
        return order
    # Sort by the rank of the value, which ties share, and within that by the place.
    rank_offsets = np.zeros_like(order)
    rank_offsets[:, 1:] = rises.cumsum(1) * values.shape[1]
    return np.sort(rank_offsets + order) - rank_offsets


def _smoothed_tails(largest: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """The rising (observation, weight) `largest` with each tail smoothed; and its Pareto k.

    A row's tail is its last `counts`. One that is too short, or whose lowest quarter ties, is left
    as it is, and its k is infinite.
    """
    rows, width = np.arange(len(largest)), largest.shape[1]
    if counts.max() < SHORTEST_TAIL:
        return largest, np.full(len(largest), np.inf)
    rank = np.arange(1, width + 1) - (width - counts[:, None])  # from 1 within the tail
    in_tail = rank > 0
    threshold = largest[rows, -counts - 1][:, None]
    excesses = np.where(in_tail, largest - threshold, 0)
    pareto = fit_pareto(excesses, counts)
    has_spread = first_quartile(excesses, counts) > excesses[rows, -counts]
    is_fitted = (counts >= SHORTEST_TAIL) & has_spread & np.isfinite(pareto.shape)
    quantiles = pareto.quantiles((rank - 0.5) / counts[:, None])
    capped = np.minimum(threshold + quantiles, largest[:, -1:])
    smoothed = np.where(in_tail & is_fitted[:, None], capped, largest)
    return smoothed, np.where(is_fitted, pareto.shape, np.inf)
