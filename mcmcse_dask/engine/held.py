"""An analysis of several passes for the price of one read, where whole columns can be held."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from mcmcse_dask.base.workers import active_client
from mcmcse_dask.engine.checkpoint import CHECKPOINT
from mcmcse_dask.engine.one_block import from_blocks
from mcmcse_dask.engine.plan import widest_group
from mcmcse_dask.engine.scheduling import budget
from mcmcse_dask.engine.statistic import Analysis, Block, Needs, Result, Statistic, answered, ask
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.function import Function
from mcmcse_dask.run.layout import Layout

_SHARE_OF_TASK = 1 / 3  # The first pass may keep as much again, and has to work on it.


def can_hold(draws: Draws) -> bool:
    """Whether a column fits in a block, and all the columns that share a chunk in a task."""
    limits = budget(active_client())
    if CHECKPOINT.get() or draws.total > limits.block:  # A checkpoint would save every draw.
        return False
    if any(isinstance(transform, Function) for transform in draws.transforms):
        width = max(draws.width, draws.ranges.width)
    else:
        width = widest_group(draws.ranges, draws.total, limits)
    return width * draws.total <= _SHARE_OF_TASK * limits.task


def in_one_read(draws: Draws, question: Callable[[Draws], Analysis[Result]]) -> Analysis[Result]:
    """Ask a `question` that takes each parameter alone, of unweighted `draws` that it `can_hold`.

    It is asked of a few parameters at a time, where they are read. Its results are joined as those
    of a `Statistic` are.
    """
    return ask(draws, _Held(draws.without_values(Layout(())), question))


@dataclass(frozen=True, eq=False)
class _Held(Statistic[list[Block], Any]):
    """Keeps the blocks of `chains` like these, and then answers a `question` from them."""

    chains: Draws
    question: Callable[[Draws], Analysis[Any]]
    takes_float32 = True

    @property
    def needs(self) -> Needs:
        return Needs(kept=self.chains.total, columns=self.chains.total)

    def block(self, block: Block) -> list[Block]:
        return [block]

    def combine(self, left: list[Block], right: list[Block]) -> list[Block]:
        return left + right

    def finish(self, partial: list[Block], part: slice, columns: slice) -> Any:
        width = part.stop - part.start
        every = slice(0, width)
        blocks = [replace(each, values=each.values[..., part], columns=every) for each in partial]
        analysis = self.question(replace(self.chains, layout=Layout.flat("x", width, "array")))
        return answered(analysis, functools.partial(from_blocks, blocks))
