"""The two looks at every draw that a quantile takes: to pin it down, and for the density there."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.kernels.compiled import compiled, inlined, kernel

# The draws whose flags share one integer. The powers of two up to there all differ modulo this
# prime, so a table tells which bit one of them is.
_WORD, _PRIME = 63, 67
_BIT_PLACES = np.zeros(_PRIME, np.int64)
_BIT_PLACES[[pow(2, bit, _PRIME) for bit in range(_WORD)]] = range(_WORD)
_REACH = 8.0  # bandwidths, beyond which the Gaussian kernel is taken as level


class Split(NamedTuple):
    """Where the draws of each parameter lie beside its two bounds."""

    below_low: Ints  # how many are < low
    up_to_low: Ints  # ≤ low
    below_high: Ints  # < high
    up_to_high: Ints  # ≤ high
    between: Floats  # some of the draws strictly between the bounds, parameter after parameter
    parameters: NDArray[np.uint32]  # the parameter of each of those


@kernel
def split_around(rows: Floats, low: Floats, high: Floats, skip: Ints, strides: Ints) -> Split:
    """Count (draw, parameter) `rows` beside each parameter's bounds, where low ≤ high.

    Of a parameter's draws between its bounds, it passes over the first `skip`, which is less than
    its stride, and then keeps one in every `strides`.
    """
    parameters, draws = np.nonzero(((rows > low) & (rows < high)).T)
    place = np.arange(len(parameters)) - np.searchsorted(parameters, parameters)
    kept = place % strides[parameters] == skip[parameters]
    return Split(
        below_low=(rows < low).sum(0),
        up_to_low=(rows <= low).sum(0),
        below_high=(rows < high).sum(0),
        up_to_high=(rows <= high).sum(0),
        between=rows[draws[kept], parameters[kept]],
        parameters=parameters[kept].astype(np.uint32),
    )


@split_around.fast
def _fast_split_around(rows: Floats, low: Floats, high: Floats, skip: Ints, strides: Ints) -> Split:
    """`split_around` in two loops: flag the draws within the bounds, then visit only those."""
    below_low, flags = _flag_within(rows, low, high)
    within = np.bitwise_count(flags).sum(0, np.int64)
    room = int((within // strides + 1).sum())
    between, parameters = np.empty(room), np.empty(room, np.uint32)
    at_low, at_high, kept = _collect(rows, flags, low, high, skip, strides, between, parameters)
    up_to_high = below_low + within
    between, parameters = between[:kept].copy(), parameters[:kept].copy()
    return Split(
        below_low, below_low + at_low, up_to_high - at_high, up_to_high, between, parameters
    )


@compiled
def _flag_within(rows: Floats, low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """How many draws of each parameter are below `low`, and a flag on each from `low` to `high`.

    The flags are the bits of (word, parameter) integers. Unlike a list of draws, they vectorise.
    """
    count, width = rows.shape
    below_low, flags = np.zeros(width, np.int64), np.zeros((-(-count // _WORD), width), np.int64)
    for t in range(count):
        word, bit = flags[t // _WORD], 1 << t % _WORD
        for j in range(width):
            below_low[j] += rows[t, j] < low[j]
            word[j] |= bit if (low[j] <= rows[t, j]) & (rows[t, j] <= high[j]) else 0
    return below_low, flags


@compiled
def _collect(
    rows: Floats,
    flags: Ints,
    low: Floats,
    high: Floats,
    skip: Ints,
    strides: Ints,
    between: Floats,
    parameters: NDArray[np.uint32],
) -> tuple[Ints, Ints, int]:
    """Visit the flagged draws, and write those that a `Split` keeps to `between` and `parameters`.

    It returns how many of each parameter equal `low`, how many `high`, and how many were written.
    """
    at_low, at_high, kept = np.zeros(len(low), np.int64), np.zeros(len(low), np.int64), 0
    for j in range(len(low)):
        wait = skip[j]
        for word in range(len(flags)):
            bits = flags[word, j]
            while bits:
                lowest_bit = bits & -bits
                bits -= lowest_bit
                value = rows[word * _WORD + _BIT_PLACES[lowest_bit % _PRIME], j]
                at_low[j] += value == low[j]
                at_high[j] += value == high[j]
                if low[j] < value < high[j]:
                    if not wait:
                        parameters[kept], between[kept] = j, value
                        kept, wait = kept + 1, strides[j]
                    wait -= 1
    return at_low, at_high, kept


class DensitySums(NamedTuple):
    """For each parameter, sums over its draws x, with u = (x - centre)/bandwidth."""

    mass: Floats  # Σ weight·exp(-u²/2)
    moment: Floats  # Σ weight·exp(-u²/2)·u
    ties: Floats  # Σ weight, where x is the centre itself


@inlined
def _gaussian(u: Any) -> Any:
    """exp(-u²/2) to 1e-7, for |u| ≤ 8, as the 32nd power of a short series.

    Unlike `exp`, this vectorises in a compiled loop.
    """
    v = u * u * (1 / 64)
    root = 1 - v * (1 - v * (1 / 2 - v * (1 / 6 - v * (1 / 24 - v * (1 / 120)))))
    return ((((root * root) ** 2) ** 2) ** 2) ** 2


@kernel
def density_sums(rows: Floats, weights: Floats, centre: Floats, bandwidth: Floats) -> DensitySums:
    """The sums behind a Gaussian kernel density at `centre`, of weighted (draw, parameter) rows."""
    u = (rows - centre) * (1 / bandwidth)
    u[~(np.abs(u) < _REACH)] = _REACH
    heights = _gaussian(u)

    def total(terms: Any) -> Floats:
        return np.asarray(np.einsum("t,tj->j", weights, terms))

    return DensitySums(total(heights), total(heights * u), total(u == 0))


@density_sums.fast
def _fast_density_sums(
    rows: Floats, weights: Floats, centre: Floats, bandwidth: Floats
) -> DensitySums:
    return DensitySums(*_density_loop(rows, weights, centre, 1 / bandwidth))


@compiled
def _density_loop(
    rows: Floats, weights: Floats, centre: Floats, per_bandwidth: Floats
) -> tuple[Floats, Floats, Floats]:
    """The three `DensitySums` as a loop. `per_bandwidth` is one over the bandwidth."""
    width = len(centre)
    mass, moment, ties = np.zeros(width), np.zeros(width), np.zeros(width)
    for t in range(len(rows)):
        for j in range(width):
            u = (rows[t, j] - centre[j]) * per_bandwidth[j]
            u = u if abs(u) < _REACH else _REACH
            height = _gaussian(u) * weights[t]
            mass[j] += height
            moment[j] += height * u
            ties[j] += weights[t] if u == 0 else 0.0
    return mass, moment, ties
