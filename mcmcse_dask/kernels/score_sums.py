"""The few sums of a parameter's scores, segment by segment, from which the tests on them follow."""

from typing import NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.kernels.compiled import compiled_sum, per_parameter_kernel


class ScoreSums(NamedTuple):
    """For each parameter, sums of its centred scores s, and of z, which are s less their trend.

    Products and steps are those within a chain.
    """

    squares: Floats  # Σ s²
    by_chain: Floats  # Σ s, as (chain, parameter)
    of_firsts: Floats  # Σ s, over each chain's first segment
    slope: Floats  # Σ s·time
    neighbours: Floats  # Σ z_t·z_(t+1)
    single_steps: Floats  # Σ (z_(t+1) - z_t)²
    double_steps: Floats  # Σ (z_(t+2) - z_t)²


@per_parameter_kernel
def score_sums(scores: Floats, counts: Ints, time: Floats) -> ScoreSums:
    """The sums of (parameter, segment) `scores`, whose chains have `counts` segments, end to end.

    The trend is in `time`, whose squares add up to 1.
    """
    firsts, chain = counts.cumsum() - counts, np.repeat(np.arange(len(counts)), counts)
    s = scores - scores.mean(1, keepdims=True)  # With ties the mean is not quite 0.
    slope = s @ time
    z = s - slope[:, None] * time

    def within_chains(terms: Floats, lag: int) -> Floats:
        """The sum of the `terms` of those pairs of segments, `lag` apart, that share a chain."""
        return terms @ (chain[lag:] == chain[:-lag]).astype(float)

    return ScoreSums(
        squares=np.vecdot(s, s),
        by_chain=np.add.reduceat(s, firsts, axis=1).T,
        of_firsts=s[:, firsts].sum(1),
        slope=slope,
        neighbours=within_chains(z[:, 1:] * z[:, :-1], 1),
        single_steps=within_chains((z[:, 1:] - z[:, :-1]) ** 2, 1),
        double_steps=within_chains((z[:, 2:] - z[:, :-2]) ** 2, 2),
    )


@score_sums.fast
def _fast_score_sums(scores: Floats, counts: Ints, time: Floats) -> ScoreSums:
    return ScoreSums(*_sums_loop(np.ascontiguousarray(scores.T), counts, time))


@compiled_sum
def _sums_loop(columns: Floats, counts: Ints, time: Floats) -> tuple[Floats, ...]:
    """The fields of `ScoreSums`, from (segment, parameter) `columns` of scores.

    To work each z out again at both lags takes half the time that keeping it would.
    """
    total, width = columns.shape
    mean, slope, total_time = np.zeros(width), np.zeros(width), 0.0
    for t in range(total):
        total_time += time[t]
        for j in range(width):
            mean[j] += columns[t, j]
            slope[j] += columns[t, j] * time[t]
    for j in range(width):
        mean[j] /= total
        slope[j] -= mean[j] * total_time
    squares, of_firsts, neighbours = np.zeros(width), np.zeros(width), np.zeros(width)
    single_steps, double_steps = np.zeros(width), np.zeros(width)
    by_chain, first = np.zeros((len(counts), width)), 0
    for chain in range(len(counts)):
        for j in range(width):
            of_firsts[j] += columns[first, j] - mean[j]
        for t in range(first, first + counts[chain]):
            # Where a lag would reach before the chain's start, t is paired with itself: no step.
            lag_one = t - 1 if t - 1 >= first else t
            lag_two = t - 2 if t - 2 >= first else t
            for j in range(width):
                s = columns[t, j] - mean[j]
                z = s - slope[j] * time[t]
                z_lag_one = columns[lag_one, j] - mean[j] - slope[j] * time[lag_one]
                z_lag_two = columns[lag_two, j] - mean[j] - slope[j] * time[lag_two]
                squares[j] += s * s
                by_chain[chain, j] += s
                neighbours[j] += z * z_lag_one if t > first else 0.0
                single_steps[j] += (z - z_lag_one) ** 2
                double_steps[j] += (z - z_lag_two) ** 2
        first += counts[chain]
    return squares, by_chain, of_firsts, slope, neighbours, single_steps, double_steps
