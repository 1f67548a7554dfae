"""An analysis of several passes for the price of one read, where whole columns can be held."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mcmcse_dask.base.workers import active_client
from mcmcse_dask.engine.checkpoint import CHECKPOINT
from mcmcse_dask.engine.one_block import from_blocks
from mcmcse_dask.engine.plan import Budget, widest_group
from mcmcse_dask.engine.routes import column_fits
from mcmcse_dask.engine.scheduling import budget
from mcmcse_dask.engine.statistic import Analysis, Block, Needs, Result, Statistic, answered, ask
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.layout import Layout

_SHARE_OF_TASK = 1 / 3  # The first pass may keep as much again, and has to work on it.


def _fits_in_a_task(draws: Draws, limits: Budget) -> bool:
    """Whether all the columns that share a chunk, or that a function mixes, fit in one task."""
    if draws.mixes_columns:
        width = max(draws.width, draws.ranges.width)
    else:
        width = widest_group(draws.ranges, draws.total, limits)
    return width * draws.total <= _SHARE_OF_TASK * limits.task


def can_hold(draws: Draws) -> bool:
    """Whether to hold whole columns costs little: one fits in a block, and no shuffle is needed."""
    limits = budget(active_client())
    if CHECKPOINT.get() or draws.total > limits.block:  # A checkpoint would save every draw.
        return False
    return _fits_in_a_task(draws, limits)


def can_hold_few(draws: Draws) -> bool:
    """Whether whole columns can be held of a few parameters, whose shuffle would cost little."""
    limits = budget(active_client())
    if limits.cores:  # A task then gets one column, which the shuffle copies once.
        return 2 * draws.total <= limits.task
    return column_fits(draws, limits) and _fits_in_a_task(draws, limits)


def in_one_read(draws: Draws, question: Callable[[Draws], Analysis[Result]]) -> Analysis[Result]:
    """Ask a `question` that takes each parameter alone, of `draws` whose columns can be held.

    It is asked of a few parameters at a time, where they are read. Its results are joined as those
    of a `Statistic` are.
    """
    chains = replace(draws.without_values(Layout(())), weights=draws.weights, circle=draws.circle)
    return ask(draws, _Held(chains, question))


@dataclass(frozen=True, eq=False)
class _Held(Statistic[list[Block], Any]):
    """Keeps the blocks of `chains` like these, and then answers a `question` from them."""

    chains: Draws
    question: Callable[[Draws], Analysis[Any]]
    takes_float32 = cuts = True

    @property
    def needs(self) -> Needs:
        return Needs(kept=self.chains.total, columns=self.chains.total)

    def block(self, block: Block) -> list[Block]:
        return [block]

    def combine(self, left: list[Block], right: list[Block]) -> list[Block]:
        return left + right

    def cut(self, partial: list[Block], parts: Sequence[slice]) -> list[list[Block]]:
        return [
            [replace(each, values=each.values[..., part].copy()) for each in partial]
            for part in parts
        ]

    def finish(self, partial: list[Block], part: slice, columns: slice) -> Any:
        width = part.stop - part.start
        every = slice(0, width)
        blocks = [replace(each, values=each.values[..., part], columns=every) for each in partial]
        places = list(range(columns.start, columns.stop))
        circle = self.chains.circle and self.chains.circle.take(places)
        layout = Layout.flat("x", width, "array")
        analysis = self.question(replace(self.chains, layout=layout, circle=circle))
        return answered(analysis, functools.partial(from_blocks, blocks))
