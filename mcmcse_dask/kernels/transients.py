"""Does a chain start, or end, away from the rest of the run, and for how long?"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.kernels.cells import CellTable, Stretches, in_second_half
from mcmcse_dask.kernels.compiled import Bools, Floats, compiled, least, most
from mcmcse_dask.kernels.stretches import TIE

# Excesses are given a tail that falls as this power, so that a skewed target raises no alarm.
_TAIL = 5
# Late draws are worth at least one independent draw in this many.
_DRAWS_EACH = 8
_FEWEST_LATE = 4  # stretches
# A stretch whose mean is off by less than this share of its own sd owes that to a few outliers.
_LEAST_SHIFT = 0.25
# In standard errors: a cell is out of line, alone or pooled over chains, or surely so.
_OUT, _OUT_POOLED, _FAR_OUT = 2.5, 2.0, 4.5
_LEAST_BIAS = 0.4  # of the run's own error
_FEWEST_FOR_SPREAD = 8  # draws, below which a cell's rms is often near 0 by chance
# A start that takes more than this share of the run to settle is a drift.
_SETTLES_BY = 1 / 3
# Below this surprise no run has a burn-in, so its length is not worked out.
NOTABLE = 6.0
_FACTORS = 16  # squares of at least TIE², whose product cannot underflow


@dataclass(frozen=True)
class Transients:
    """For each parameter, the `surprise` at its start, and which (chain, parameter) start
    `outside`.

    `distance` is that of the furthest early cell, in late sds. It is out of line for `length`
    draws, and `settles` if that is early in the run, and it then stays in line.
    """

    surprise: Floats
    outside: Bools
    distance: Floats
    length: Floats
    settles: Bools

    @classmethod
    def of(cls, table: CellTable, stretches: Stretches, by_rank: Floats, continuous: Bools) -> Self:
        """`by_rank` is the surprise at the ranks of the first stretches, by mean and by rms."""
        counts, means, variances = stretches
        late = in_second_half(counts) & (counts >= table.size)
        width = means.shape[2]
        distance, length, settles = np.zeros(width), np.zeros(width), np.zeros(width, bool)
        if late.sum() < _FEWEST_LATE:
            return cls(
                np.zeros(width), np.zeros((len(counts), width), bool), distance, length, settles
            )
        low, high, centre = stretches.ranges(late)
        shifted = ~(np.abs(means[:, 0] - centre) < _LEAST_SHIFT * np.sqrt(variances[:, 0]))
        by_chain = np.array(
            [
                _first_draws(table, centre, continuous),
                _excess(means[:, 0].copy(), low, high, centre, float(late.sum())) * shifted,
                _first_spreads(stretches, late, centre) * continuous,
            ]
        )
        each = by_chain.sum(1)
        surprises = np.array([np.max([*each[:2], by_rank[0]], 0), np.maximum(each[2], by_rank[1])])
        if (notable := surprises.max(0) > NOTABLE).any():
            found = _lengths(table.take(notable), late, surprises[:, notable] > NOTABLE)
            distance[notable], length[notable], settles[notable] = found
        return cls(surprises.max(0), by_chain.max(0) > 0, distance, length, settles)


def _log_rms(gaps: Floats, variances: Floats) -> Floats:
    return np.asarray(np.log(gaps**2 + variances + TIE**2) / 2)


@compiled
def _excess(early: Floats, low: Floats, high: Floats, centre: Floats, count: float) -> Floats:
    """The surprise at each chain's value, where `count` others lay between `low` and `high`."""
    surprise, at_edge = np.zeros(early.shape), max(np.log(count / len(early)) - 1, 0)
    for chain, j in np.ndindex(early.shape):
        value, span = early[chain, j], high[j] - low[j]
        if span > TIE and (value - high[j] > TIE or low[j] - value > TIE):
            reach = max(high[j] - centre[j] if value > high[j] else centre[j] - low[j], span / 4)
            over = max(value - high[j], low[j] - value) * np.log(count / 2 + 1) / reach
            surprise[chain, j] = at_edge + _TAIL * np.log1p(over / _TAIL)
    return surprise


def _first_spreads(stretches: Stretches, late: Bools, centre: Floats) -> Floats:
    """The surprise at the rms of each chain's first stretch, on a log scale."""
    _, means, variances = stretches
    early = _log_rms(means[:, 0] - centre, variances[:, 0])
    low, high, middle = _log_rms_ranges(means, variances, late, centre)
    return _excess(early, low, high, middle, float(late.sum()))


@compiled
def _log_rms_ranges(means: Floats, variances: Floats, which: Bools, centre: Floats) -> Floats:
    """The least, greatest and mean `_log_rms`. Logs are slow, so they are taken of products."""
    width, count, found = len(centre), np.count_nonzero(which), np.zeros((3, len(centre)))
    low, high, product, taken = np.full(width, np.inf), np.zeros(width), np.ones(width), 0
    for chain, stretch in np.ndindex(which.shape):
        if which[chain, stretch]:
            for j in range(width):
                gap = means[chain, stretch, j] - centre[j]
                square = gap * gap + variances[chain, stretch, j] + TIE**2
                low[j], high[j] = least(square, low[j]), most(square, high[j])
                product[j] *= square
            taken += 1
            for j in range(width if taken % _FACTORS == 0 or taken == count else 0):
                found[2, j], product[j] = found[2, j] + np.log(product[j]) / (2 * count), 1.0
    for j in range(width):
        if not np.isnan(found[2, j]):
            found[0, j], found[1, j] = np.log(low[j]) / 2, np.log(high[j]) / 2
    return found


def _first_draws(table: CellTable, centre: Floats, continuous: Bools) -> Floats:
    late, first = (
        in_second_half(table.counts),
        np.where(table.counts[:, :1] == 1, table.cells(1).means[:, 0], np.nan),
    )
    count = max(table.counts[late].sum() / _DRAWS_EACH, late.sum())
    # Beside a wild enough first draw, the range of all the others is lost in rounding.
    margin = TIE * continuous
    return _excess(first, table.late_low - margin, table.late_high + margin, centre, float(count))


def _lengths(table: CellTable, late: Bools, notable: Bools) -> tuple[Floats, Floats, Bools]:
    (counts, means, variances), cells = table.stretches(), table.cells()
    centre, sizes = means[late].mean(0), table.counts[..., None]
    sd = np.sqrt(means[late].var(0) + np.nan_to_num(variances[late]).mean(0))
    spreads, widening = _log_rms(means[late] - centre, variances[late]), np.sqrt(table.size / sizes)
    gaps = cells.means - centre
    of_mean = gaps / np.maximum(np.fmin(means[late].std(0) * widening, sd), TIE)
    of_spread = (_log_rms(gaps, cells.variances) - spreads.mean(0)) / (spreads.std(0) * widening)
    of_spread = np.where(sizes < _FEWEST_FOR_SPREAD, np.maximum(of_spread, 0), of_spread)
    # A shift shows in the rms too, so the mean has the say wherever it is itself surprising.
    scores = np.nan_to_num(np.where(notable[0], of_mean, of_spread), posinf=0, neginf=0) * (
        sizes > 0
    )
    length, stays = _settling(scores, table)
    early = (~in_second_half(table.counts) & (table.counts > 0))[..., None]
    distance = np.where(early, np.abs(gaps), 0).max((0, 1)) / np.maximum(sd, TIE**2)
    return distance, length, stays & (length <= _SETTLES_BY * counts.sum(1).max())


def _settling(scores: Floats, table: CellTable) -> tuple[Floats, Bools]:
    """The draws until (chain, cell, parameter) scores are in line, and if they stay so."""
    present = table.counts > 0
    pooled = scores.sum(0) / np.sqrt(np.maximum(present.sum(0), 1))[:, None]
    # Among many chains, one is always a little out.
    alone = np.abs(scores).max(0) - np.sqrt(2 * np.log(len(scores))) / 2
    places = np.arange(len(pooled))[:, None]
    far = (np.maximum(alone, np.abs(pooled)) > _FAR_OUT) & (places <= table.head)
    anchor = np.where(far, places, -1).max(0)
    # A cell of the first stretch doubles the length, so it must also bias the whole run's mean.
    share = np.where(places < table.head, table.counts.sum(0)[:, None] / table.counts.sum(), 1)
    out = (alone > _OUT) & (alone * np.sqrt(share / len(scores)) > _LEAST_BIAS * (share < 1))
    out |= np.abs(pooled) > np.maximum(_OUT_POOLED, _LEAST_BIAS / np.sqrt(share))
    out |= (places <= anchor) | (present.sum(0) == 0)[:, None]
    first_in = np.where(out.all(0), len(out) - 1, (~out).argmax(0))
    longest = table.counts[table.counts.sum(1).argmax()]
    length = np.append(0, longest.cumsum())[first_in]
    rest = (places >= np.maximum(first_in, table.head)) & ~in_second_half(longest[None]).T
    stays = np.abs((pooled * rest).sum(0)) <= _OUT_POOLED * np.maximum(rest.sum(0), 1)
    return np.where(length > 0, length, table.size), stays


def departures(stretches: Stretches, size: int) -> Floats:
    """The surprise at where each (chain, parameter) ends, and how many sds away that is, stacked.

    Ranks cannot see a late jump, however far it goes.
    """
    counts, means, variances = stretches
    early = ~in_second_half(counts) & (counts >= size)
    found = np.zeros((2, len(counts), means.shape[2]))
    if early.sum() < _FEWEST_LATE:
        return found
    chains, (low, high, centre) = np.arange(len(counts)), stretches.ranges(early)
    last = np.count_nonzero(counts, axis=1) - 1
    for place in (np.maximum(last - 1, 0), last):
        gaps, share = (
            means[chains, place] - centre,
            np.minimum(counts[chains, place] / size, 1),
        )
        surprise = _excess(
            centre + gaps * np.sqrt(share)[:, None], low, high, centre, float(early.sum())
        )
        surprise *= np.abs(gaps) > _LEAST_SHIFT * np.sqrt(variances[chains, place])
        found = np.where(surprise > found[0], np.array([surprise, gaps]), found)
    return found
