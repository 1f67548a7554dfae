"""Running an analysis, pass by pass, on whichever scheduler is active."""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

from mcmcse_dask.engine.checkpoint import CHECKPOINT
from mcmcse_dask.engine.column_file import shelving
from mcmcse_dask.engine.graph import build
from mcmcse_dask.engine.plan import Budget
from mcmcse_dask.engine.resuming import resumed
from mcmcse_dask.engine.scheduling import budget, execute, shares_memory
from mcmcse_dask.engine.statistic import Analysis, Request, Result, join_columns
from mcmcse_dask.engine.workers import active_client


def compute(analysis: Analysis[Result], progress: bool | None = None) -> Result:
    """Answer an analysis's requests until it returns."""
    answers: Any = None
    passes = 0
    while True:
        try:
            requests = analysis.send(answers)
        except StopIteration as stop:
            result: Result = stop.value
            return result
        answers = [None] * len(requests)
        for ranges in dict.fromkeys(draws.ranges for draws, _ in requests):
            places = [i for i, (draws, _) in enumerate(requests) if draws.ranges is ranges]
            passes += 1
            found = _one_pass([requests[i] for i in places], f"Pass {passes}", progress)
            for place, answer in zip(places, found, strict=True):
                answers[place] = answer
        del found, answer


def _one_pass(requests: Sequence[Request], label: str, progress: bool | None) -> list[Any]:
    client, checkpoint = active_client(), CHECKPOINT.get()
    room, here = budget(client), client is None and checkpoint is None and shares_memory()
    parts: dict[int, list[Any]] = {}
    with shelving(requests, room) if here else nullcontext(requests) as asked:
        for places in _compatible(asked, room):
            own = [asked[i] for i in places]
            found = (
                resumed(own, checkpoint, client, label, progress)
                if checkpoint
                else execute(build(own, room, progress), client, label, progress)
            )
            parts.update(zip(places, map(list, found), strict=True))
            del found  # so that each part is freed as it is joined
    return [join_columns(parts[place]) for place in range(len(requests))]


def _compatible(requests: Sequence[Request], room: Budget) -> list[list[int]]:
    """Whole columns are held a group at a time, which a read of whole rows would undo."""
    needs = [statistic.needs for _, statistic in requests]
    held = [i for i, own in enumerate(needs) if own.columns and own.kept]
    large = sum(needs[i].kept for i in held) * requests[0][0].ranges.width > room.task
    others = [i for i in range(len(needs)) if i not in held]
    return [others, held] if large and any(n.joint for n in needs) else [sorted(others + held)]
