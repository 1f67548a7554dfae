"""The steps around every analysis: prepare the draws, run it, and issue its warnings."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mcmcse_dask.draws.prepare import as_draws, everything, select
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.draws.source import Source
from mcmcse_dask.draws.view import Draws
from mcmcse_dask.engine.running import run
from mcmcse_dask.engine.statistic import Analysis, Result, ask
from mcmcse_dask.errors import InputWarning, Notes, listing
from mcmcse_dask.statistics.padding import Ends


class _PaddedError(Exception):
    """Some chain ends in NaN."""


def analyse(
    x: Any, options: Options, notes: Notes, question: Callable[[Draws], Analysis[Result]]
) -> Result:
    """Ask `question` of the draws in `x`."""
    result = answer(select(x, options), options, notes, question)
    notes.emit()
    return result


@np.errstate(all="ignore")
def answer(
    source: Source, options: Options, notes: Notes, question: Callable[[Draws], Analysis[Result]]
) -> Result:
    """As `analyse`, for a source already selected, and leaving the warnings in `notes`."""
    notes.entries += source.notes.entries
    before, progress = len(notes.entries), options.get("progress")
    draws = as_draws(source, options, notes)
    if source.lengths is not None:
        return run(question(draws), progress)
    try:
        # Padding is rare, so the first pass looks for it rather than a pass of its own.
        return run(_unless_padded(question(draws), draws), progress)
    except _PaddedError:
        del notes.entries[before:]
        return run(question(as_draws(trimmed(source, notes, progress), options, notes)), progress)


def _ends(draws: Draws) -> Ends:
    floats = [
        np.full(len(s.columns), s.stored.dtype.kind == "f" or s.stored.masked)
        for s in draws.extent.slabs
    ]
    return Ends(draws.chains, np.concatenate(floats))


def _unless_padded(analysis: Analysis[Result], draws: Draws) -> Analysis[Result]:
    ends, answers = _ends(draws), None
    unchecked = bool(ends.floats.any())
    while True:
        try:
            requests = analysis.send(answers)  # type: ignore[arg-type]
        except StopIteration as stop:
            result: Result = stop.value
            return result
        if not unchecked:
            answers = yield requests
            continue
        shared = any(asked.extent is draws.extent for asked, _ in requests)
        probe = draws if shared else draws.window(draws.lengths - 1, draws.lengths)
        *answers, found = yield [*requests, (replace(probe, transforms=()), ends)]
        if (found.max(1) < probe.lengths).any():
            raise _PaddedError
        unchecked = False


def trimmed(source: Source, notes: Notes, progress: bool | None = None) -> Source:
    """The source with the true length of each chain."""
    draws = everything(source)
    ends = _ends(draws)
    if source.lengths is not None or not ends.floats.any() or not draws.total:
        return replace(source, lengths=draws.lengths)
    lengths = run(ask(draws, ends), progress).max(1)
    if not lengths.any():  # Nothing but NaN: those are degenerate parameters, not padding.
        return replace(source, lengths=draws.lengths)
    if (lengths < draws.lengths).any():
        notes.add(
            f"Trailing NaN is taken as padding: of room for {draws.length:,} draws, the chains "
            f"have {listing([f'{n:_}' for n in lengths]).replace('_', ',')}.",
            InputWarning if (lengths < draws.lengths).all() else None,
        )
    return replace(source, lengths=lengths)
