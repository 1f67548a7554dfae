"""The first read of every analysis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.engine.statistic import Analysis, Resident, ask, known, together
from mcmcse_dask.formulas import batch_sizes, tiled
from mcmcse_dask.formulas.batches import Batches
from mcmcse_dask.formulas.interleaving import Period, period_of, sample_columns
from mcmcse_dask.formulas.rounding import differ_by_rounding
from mcmcse_dask.formulas.segments import segment_size
from mcmcse_dask.formulas.tiling import Tiling
from mcmcse_dask.reductions.batch_sums import base_size_of, batch_edges
from mcmcse_dask.reductions.first_pass import (
    FirstPassReduction,
    FirstPassSummary,
    Measure,
    ResidentFirstPass,
    Sizing,
)
from mcmcse_dask.reductions.first_rows import FirstRows
from mcmcse_dask.reductions.lagged import AutoProducts
from mcmcse_dask.reductions.moments import FEWEST_DRAWS, PooledMoments
from mcmcse_dask.reductions.scatter import ScatterReduction, ScatterState, sample_stride
from mcmcse_dask.reductions.tiles import TiledScatter, scatter_in_tiles
from mcmcse_dask.run.draws import Draws

# The chance below which chain means are taken to differ. It is shared among the parameters.
DISAGREE = 1e-4
# B/W at a classic R-hat of 1.05, over n; and the least that counts for very short chains.
_BETWEEN_SHARE, _LEAST_BETWEEN = 0.1, 20
# Chain means that imply this many times the variance that batches show differ enough to matter.
_UNDERSTATED = 5
# Squares of values within 1/_SAFE to _SAFE neither overflow nor underflow, summed over any run.
_SAFE = 1e100
# A mean this many sds from 0 leaves batch sums ten digits for the spread.
_FAR = 1e6


@dataclass(frozen=True, eq=False)
class Rescaling:
    """x → (x - origin)·scale. The scale is a power of two, so it costs no precision."""

    origin: Floats
    scale: Floats

    @classmethod
    def none(cls, width: int) -> Self:
        """The rescaling that leaves so many parameters as they are."""
        return cls(np.zeros(width), np.ones(width))

    @classmethod
    def around(cls, low: Floats, high: Floats, needed: Bools) -> Self:
        """The rescaling that brings each parameter's range, `low` to `high`, to a width near 1.

        Only the parameters for which it is `needed` are changed.
        """
        if not needed.any():
            return cls.none(len(low))
        exponent = np.frexp(np.where(high > low, high / 2 - low / 2, high))[1]
        scale = np.ldexp(1.0, np.clip(-exponent, -1000, 1000))
        # A range that comes near 0 may be one wild draw's, and its middle far from all the others.
        middle = low / 2 + high / 2
        shifted = needed & (np.abs(middle) / 2 > high / 2 - low / 2)
        return cls(np.where(shifted, middle, 0.0), np.where(needed, scale, 1.0))

    @property
    def changes_anything(self) -> bool:
        return bool(self.origin.any() or (self.scale != 1).any())

    def __call__(self, values: Floats, columns: slice) -> Floats:
        """The rescaled (chain, draw, parameter) `values` of these `columns`."""
        moved = values - self.origin[columns]
        if (self.scale[columns] != 1).any():
            moved *= self.scale[columns]
        return moved

    def undone(self, values: Floats) -> Floats:
        """Rescaled (..., parameter) `values` in the user's units."""
        return np.asarray(self.origin + values / self.scale)


@dataclass(frozen=True, eq=False)
class FirstPass:
    """What the first read found in `draws`, which are the user's draws after `rescaling`.

    `summary` has the moments, and what follows from the sums of batches of `base_size` draws.
    `scatter` has the cross-products behind Λ, if asked for. `influence` is there for weights or
    angles, and `period` if the checks were asked for and the rows cycle through walkers. With a
    `tiling`, the cross-products and the batch means are Dask arrays that stay on the workers.
    """

    draws: Draws
    rescaling: Rescaling
    summary: FirstPassSummary
    base_size: int
    scatter: ScatterState | TiledScatter | None = None
    influence: "Influence | None" = None
    period: Period | None = None
    tiling: Tiling | None = None

    @property
    def moments(self) -> PooledMoments:
        """The moments of `draws`, overall and by chain. They are in the rescaled units."""
        return self.summary.moments

    @property
    def sizing(self) -> Sizing:
        """What the batch sums say of each parameter's batch size."""
        assert self.summary.sizing is not None, "the first pass was not asked for batch sizes"
        return self.summary.sizing

    @cached_property
    def usable(self) -> Bools:
        """Which parameters can have an error: they are finite, vary, and have draws enough."""
        usable = self.moments.usable & (self.draws.total >= FEWEST_DRAWS)
        return usable & self.influence.series.usable if self.influence else usable

    @property
    def standard(self) -> tuple[Floats, Floats]:
        """The origin and scale that standardise `draws`."""
        return self.moments.mean, self.moments.scale

    @property
    def mean(self) -> Floats:
        """Each parameter's estimated mean, in the user's units; NaN if a draw is not finite."""
        if self.influence:
            mean = self.influence.mean
        else:
            mean = self.rescaling.undone(self.moments.mean)
        return np.where(self.moments.finite, mean, np.nan)

    @property
    def sd(self) -> Floats:
        """Each parameter's estimated sd, in the user's units; NaN if a draw is not finite."""
        sd = self.influence.sd if self.influence else self.moments.sd / self.rescaling.scale
        return np.where(self.moments.finite, sd, np.nan)

    @property
    def clear_mean_lag(self) -> Floats:
        """Each parameter's mean lag, 2·Σ k·γ(k)/Σ_jj, in draws.

        A slow mode counts only if it stands clear of what chance would find among all the
        parameters.
        """
        return batch_sizes.mean_lags(self.sizing.levels, self.draws.width).first

    @property
    def likely_lags(self) -> Ints:
        """The lag by which each parameter's autocorrelations have likely died out."""
        mean_lag = np.where(self.usable, np.abs(self.clear_mean_lag), 0)
        return (8 * mean_lag).astype(np.int64) + 16

    @cached_property
    def chains_differ(self) -> Bools:
        """For each parameter, whether chain means differ beyond chance, and enough to matter."""
        draws, moments, sizing = self.draws, self.moments, self.sizing
        if draws.chains < 2 or draws.nested:
            return np.zeros(draws.width, bool)
        within = np.nan_to_num(moments.chain_variances).mean(0)
        between = moments.between(draws.lengths)
        large = between > max(_BETWEEN_SHARE * draws.length, _LEAST_BETWEEN) * within
        large |= between > _UNDERSTATED * sizing.variance
        return self.usable & large & (sizing.agreement < DISAGREE / draws.width)

    @cached_property
    def batches(self) -> Batches | None:
        """The batch means of the base size, if they were kept."""
        if self.summary.means is None:
            return None
        edges = batch_edges(self.draws.lengths, self.base_size)
        return Batches(self.summary.means.T, edges, self.base_size)

    def masked(self, values: Floats) -> Floats:
        """The (..., parameter) `values`, with NaN for the parameters that are not usable."""
        return np.where(self.usable, values, np.nan)

    def standard_error(self, tau: Floats) -> Floats:
        """The error of each parameter's mean, sd·√(τ/N), given its autocorrelation time."""
        return np.asarray(self.sd * np.sqrt(tau / self.draws.total))


@dataclass(frozen=True, eq=False)
class Influence:
    """What a first pass adds where weights or angles make the estimate more than a plain mean.

    `mean` and `sd` are those of the target, for each parameter. `series` is the first pass over the
    influence series, whose mean has the same error as the estimate. `ratio` is the series' sd over
    the target's.
    """

    mean: Floats
    sd: Floats
    series: FirstPass
    ratio: Floats


def first_pass_reduction(
    draws: Draws,
    r: int | None,
    joint: bool = False,
    measure: Measure | None = None,
    tiling: Tiling | None = None,
) -> FirstPassReduction:
    """The statistic of the first pass over `draws`. The arguments are those of `read_plain`."""
    joint_width = draws.width if joint else 0
    reduction = ResidentFirstPass if joint and tiling else FirstPassReduction
    return reduction(
        draws.lengths,
        base_size_of(draws.lengths, joint_width, draws.ensemble and r is None),
        r,
        joint,
        segment_size(draws.total, int(draws.lengths.max())) if measure else None,
        draws.ensemble,
        measure,
        draws.width,
        draws.nested,
    )


def _read_summary(draws: Draws, statistic: FirstPassReduction) -> Analysis[FirstPassSummary]:
    """The result of the first pass's `statistic`, with any batch means that stayed behind."""
    result: FirstPassSummary | Resident = yield from ask(draws, statistic)
    if not isinstance(result, Resident):
        return result
    summary: FirstPassSummary = result.rest
    return replace(summary, means=tiled.side_by_side(result.arrays, result.shapes))


def read_scatter(
    draws: Draws, tiling: Tiling | None, stride: int
) -> Analysis[ScatterState | TiledScatter]:
    """The cross-products of the `draws`, and a sample of one in `stride` of them."""
    if tiling:
        return scatter_in_tiles(draws, tiling, stride)
    return ask(draws, ScatterReduction(draws.width, stride))


def read_plain(
    draws: Draws,
    r: int | None = None,
    joint: bool = False,
    scatter: bool = False,
    measure: Measure | None = None,
    tiling: Tiling | None = None,
) -> Analysis[FirstPass]:
    """The first pass over `draws`, taking no account of weights or angles.

    It is one read; and a second, rescaled, if squares could overflow or sums lose digits. `r`, the
    lugsail's ratio, asks for batch sizes rather than the default estimate. `joint` keeps the batch
    means, `scatter` finds Λ, and `measure` works out the checks' statistics. With a `tiling`, Λ is
    in tiles, and takes a read for each band of them.
    """
    statistic = first_pass_reduction(draws, r, joint, measure, tiling)

    def read(view: Draws) -> Analysis[list[Any]]:
        """The summary of these draws, and their cross-products or None."""
        return together(
            _read_summary(view, statistic),
            read_scatter(view, tiling, sample_stride(view.lengths)) if scatter else known(None),
        )

    look_for_walkers = measure is not None and draws.may_be_interleaved
    (summary, products), first_rows = yield from together(
        read(draws), ask(draws, FirstRows(draws.width)) if look_for_walkers else known(None)
    )
    period = period_of(first_rows, sample_columns(draws.width)) if look_for_walkers else None
    last_bits_only = differ_by_rounding(summary.moments.low, summary.moments.high)
    moments = summary.moments.as_constant(last_bits_only)
    rescaling = safe_rescaling(moments)
    if rescaling.changes_anything:
        del summary, products  # They may be large, and the second read makes them anew.
        draws = draws.map(rescaling)
        summary, products = yield from read(draws)
        moments = summary.moments.as_constant(last_bits_only)
    summary = replace(summary, moments=moments)
    return FirstPass(
        draws, rescaling, summary, statistic.base_size, products, period=period, tiling=tiling
    )


def safe_rescaling(moments: PooledMoments) -> Rescaling:
    """The rescaling of those parameters whose squares could overflow, or whose sums lose digits."""
    unsafe = out_of_range(moments.low, moments.high) | (np.abs(moments.mean) > _FAR * moments.sd)
    varies = np.isfinite(moments.low) & np.isfinite(moments.high) & (moments.high > moments.low)
    return Rescaling.around(moments.low, moments.high, unsafe & varies)


def out_of_range(low: Floats, high: Floats) -> Bools:
    """For each parameter, whether squares of draws within these bounds could over- or underflow."""
    magnitude = np.maximum(np.abs(low), np.abs(high))
    return np.asarray((magnitude > _SAFE) | (magnitude < 1 / _SAFE))


def autocovariances(first_pass: FirstPass, lags: int) -> Analysis[Floats]:
    """The (lag, parameter) autocovariances to `lags`, about the overall mean, in standard units."""
    products = yield from ask(first_pass.draws, AutoProducts(*first_pass.standard, lags))
    return products / first_pass.draws.total
