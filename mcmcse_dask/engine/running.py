"""Running an analysis, pass by pass, on whichever scheduler is active."""

from collections.abc import Sequence
from contextlib import nullcontext
from itertools import count
from typing import Any

from mcmcse_dask.base.workers import active_client
from mcmcse_dask.engine.building import build
from mcmcse_dask.engine.checkpoint import CHECKPOINT
from mcmcse_dask.engine.column_file import with_column_file
from mcmcse_dask.engine.nested import join_columns
from mcmcse_dask.engine.one_block import in_one_block, is_one_block
from mcmcse_dask.engine.plan import Budget
from mcmcse_dask.engine.resuming import resumed, saves_only_results
from mcmcse_dask.engine.scheduling import budget, execute, is_unobserved, shares_memory
from mcmcse_dask.engine.statistic import (
    Analysis,
    Request,
    Result,
    answered,
    ranges_of,
)


def compute(analysis: Analysis[Result], progress: bool | None = None) -> Result:
    """Run an `analysis`: answer its requests until it returns, and return its result.

    Requests that are made together, of the same stored draws, share a pass.
    """
    labels = (f"Pass {number}" for number in count(1))

    def answer(requests: list[Request]) -> list[Any]:
        answers = [None] * len(requests)
        for ranges in dict.fromkeys(draws.ranges for draws, _ in requests):
            places = [i for i, (draws, _) in enumerate(requests) if draws.ranges is ranges]
            results = _one_pass([requests[i] for i in places], next(labels), progress)
            for place, result in zip(places, results, strict=True):
                answers[place] = result
        return answers

    return answered(analysis, answer)


def _one_pass(requests: Sequence[Request], label: str, progress: bool | None) -> list[Any]:
    """The result of each of some `requests` that share their draws. `label` is the bar's."""
    client, checkpoint = active_client(), CHECKPOINT.get()
    limits = budget(client)
    if (
        client is None
        and checkpoint is None
        and is_one_block(requests, limits)
        and is_unobserved(progress)
    ):
        return in_one_block(requests, progress)
    # A checkpoint cannot save a partial result that lies in a temporary file.
    may_use_file = (
        client is None and shares_memory() and (checkpoint is None or saves_only_results(requests))
    )
    parts: dict[int, list[Any]] = {}
    with with_column_file(requests, limits) if may_use_file else nullcontext(requests) as prepared:
        for places in _read_together(prepared, limits):
            sharing = [prepared[i] for i in places]
            if checkpoint:
                outputs = resumed(sharing, checkpoint, client, limits, label, progress)
            else:
                builder = build(sharing, limits, progress)
                outputs = builder.by_request(*execute(builder.closed(), client, label, progress))
            parts.update(zip(places, outputs, strict=True))
            del outputs  # so that each part is freed as it is joined
    return [join_columns(parts[place]) for place in range(len(requests))]


def _read_together(requests: Sequence[Request], limits: Budget) -> list[list[int]]:
    """The places of the `requests` that can share a read: one list as a rule, or else two.

    Without a cluster, whole columns that exceed a task's memory are held a group at a time. A joint
    statistic reads whole rows, which would undo that, so then those requests are read apart.
    """
    all_needs = [statistic.needs for _, statistic in requests]
    holding = [i for i, needs in enumerate(all_needs) if needs.columns and needs.kept]
    held_values = sum(all_needs[i].kept for i in holding) * ranges_of(requests).width
    everything = list(range(len(requests)))
    if not limits.cores and held_values > limits.task and any(needs.joint for needs in all_needs):
        return [[i for i in everything if i not in holding], holding]
    return [everything]
