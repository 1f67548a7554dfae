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
    squares, *others = np.empty((6, len(scores)))
    sums = ScoreSums(squares, np.empty((len(counts), len(scores))), *others)
    # For each segment, and for two beyond the last: its chain.
    chain = np.append(np.repeat(np.arange(len(counts)), counts), [-1, -1])
    _sums_loop(scores, np.append(0, counts.cumsum()), chain, time, sums)
    return sums


@compiled_sum
def _sums_loop(scores: Floats, edges: Ints, chain: Ints, time: Floats, sums: ScoreSums) -> None:
    """Fill in the `sums`, a parameter at a time. The chains lie between `edges`."""
    width, total = scores.shape
    z = np.zeros(total + 2)
    for j in range(width):
        mean = squares = slope = of_firsts = neighbours = single_steps = double_steps = 0.0
        for t in range(total):
            mean += scores[j, t]
        mean /= total
        for t in range(total):
            squares += (scores[j, t] - mean) ** 2
            slope += (scores[j, t] - mean) * time[t]
        for c in range(len(edges) - 1):
            of_chain = 0.0
            for t in range(np.uint64(edges[c]), np.uint64(edges[c + 1])):
                of_chain += scores[j, t] - mean
            sums.by_chain[c, j] = of_chain
            of_firsts += scores[j, edges[c]] - mean
        for t in range(total):
            z[t] = scores[j, t] - mean - slope * time[t]
        for t in range(total):
            now, next_one, after_next = z[t], z[t + 1], z[t + 2]
            neighbours += now * next_one if chain[t + 1] == chain[t] else 0.0
            single_steps += (next_one - now) ** 2 if chain[t + 1] == chain[t] else 0.0
            double_steps += (after_next - now) ** 2 if chain[t + 2] == chain[t] else 0.0
        sums.squares[j], sums.of_firsts[j], sums.slope[j] = squares, of_firsts, slope
        sums.neighbours[j] = neighbours
        sums.single_steps[j], sums.double_steps[j] = single_steps, double_steps
