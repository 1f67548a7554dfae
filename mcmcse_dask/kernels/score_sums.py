"""The few sums of a parameter's scores, segment by segment, from which the tests on them follow."""

from typing import NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.kernels.compiled import compiled_sum, inlined, per_parameter_kernel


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
    """The fields of `ScoreSums`, from (segment, parameter) `columns` of scores."""
    width = columns.shape[1]
    mean, slope = _mean_and_slope(columns, time)
    squares, of_firsts, neighbours = np.zeros(width), np.zeros(width), np.zeros(width)
    single_steps, double_steps = np.zeros(width), np.zeros(width)
    last_z, z_before_last = np.zeros(width), np.zeros(width)
    by_chain, first = np.zeros((len(counts), width)), 0
    for chain in range(len(counts)):
        for j in range(width):
            of_firsts[j] += columns[first, j] - mean[j]
        for t in range(first, first + counts[chain]):
            has_one_before, has_two_before = t >= first + 1, t >= first + 2
            for j in range(width):
                s = columns[t, j] - mean[j]
                z = s - slope[j] * time[t]
                squares[j] += s * s
                by_chain[chain, j] += s
                neighbours[j] += z * last_z[j] if has_one_before else 0.0
                single_steps[j] += (z - last_z[j]) ** 2 if has_one_before else 0.0
                double_steps[j] += (z - z_before_last[j]) ** 2 if has_two_before else 0.0
                z_before_last[j], last_z[j] = last_z[j], z
        first += counts[chain]
    return squares, by_chain, of_firsts, slope, neighbours, single_steps, double_steps


@inlined
def _mean_and_slope(columns: Floats, time: Floats) -> tuple[Floats, Floats]:
    """The mean of each of the (segment, parameter) `columns`, and its `ScoreSums.slope`."""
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
    return mean, slope
