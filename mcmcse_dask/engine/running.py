"""Running an analysis, pass by pass, on whichever scheduler is active."""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

from mcmcse_dask.engine.checkpoint import CHECKPOINT
from mcmcse_dask.engine.graph import build
from mcmcse_dask.engine.resuming import resumed
from mcmcse_dask.engine.scheduling import budget, execute, shares_memory
from mcmcse_dask.engine.shelf import shelving
from mcmcse_dask.engine.statistic import Analysis, Request, Result, join_columns
from mcmcse_dask.engine.workers import active_client


def run(analysis: Analysis[Result], progress: bool | None = None) -> Result:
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
    client = active_client()
    if (checkpoint := CHECKPOINT.get()) is None:
        room = budget(client)
        here = client is None and shares_memory()
        with shelving(requests, room) if here else nullcontext(requests) as asked:
            parts = execute(build(asked, room), client, label, progress)
    else:
        parts = resumed(requests, checkpoint, client, label, progress)
    parts = list(map(list, parts))  # Nothing else holds them now.
    return list(map(join_columns, parts))
