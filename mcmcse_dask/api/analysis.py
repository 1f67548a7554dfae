"""The steps around every analysis: prepare the draws, run it, and issue its warnings."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mcmcse_dask.api.angles import unwrapped
from mcmcse_dask.base.errors import InputWarning, listing
from mcmcse_dask.base.messages import BURN_IN_KEPT, Messages
from mcmcse_dask.diagnostics.case import Case
from mcmcse_dask.diagnostics.checks.burn_in import automatic_burn, burn_in, note_burn
from mcmcse_dask.draws.model.ends import floats_among
from mcmcse_dask.draws.model.source import Source
from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.draws.prepare import (
    as_draws,
    burn_is_automatic,
    burn_of,
    everything,
    keeps_every_draw,
    select,
)
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.draws.weighting import refuse_weights
from mcmcse_dask.engine.checkpoint import CHECKPOINT
from mcmcse_dask.engine.running import run
from mcmcse_dask.engine.statistic import Analysis, Result, ask
from mcmcse_dask.estimators.parts.first_pass import read_plain
from mcmcse_dask.kernels.compiled import Bools, Ints
from mcmcse_dask.reductions.padding import Ends


class _PaddedError(Exception):
    """Some chain ends in NaN."""


def analyse(
    x: Any,
    options: Options,
    messages: Messages,
    question: Callable[[Draws], Analysis[Result]],
    weighted: bool = False,
) -> Result:
    """Ask `question` of the draws in `x`. Unless it can be `weighted`, weights are refused."""
    source = select(x, options)
    if not weighted:
        refuse_weights(source)
    result = answer(source, options, messages, question)
    messages.emit()
    return result


@np.errstate(all="ignore")
def answer(
    source: Source,
    options: Options,
    messages: Messages,
    question: Callable[[Draws], Analysis[Result]],
) -> Result:
    """As `analyse`, for a source already selected, and leaving the warnings in `messages`."""
    messages.extend(source.messages)
    if options.get("burn"):
        messages.discard(BURN_IN_KEPT)
    if not burn_is_automatic(options):
        return _answer(source, options, messages, question)
    source = _trimmed(source, messages, options.get("progress"))

    def left_after(burn: int) -> int:
        return _answer(source, {**options, "burn": burn}, Messages(), _burn_in)

    shortest = as_draws(source, {**options, "thin": 1, "g": None}, Messages()).lengths.min()
    burn = automatic_burn(left_after, int(shortest))
    note_burn(burn, messages)
    return _answer(
        source,
        {**options, "burn": burn},
        messages,
        lambda draws: question(replace(draws, burn_found=True)),
    )


def _burn_in(draws: Draws) -> Analysis[int]:
    return burn_in(Case((yield from read_plain(draws, evidence=True)))) * draws.thin


def _answer(
    source: Source,
    options: Options,
    messages: Messages,
    question: Callable[[Draws], Analysis[Result]],
) -> Result:
    before, progress = len(messages.entries), options.get("progress")
    # Padding is rare, so the first pass looks for it, unless the ends must be known before that.
    skips_the_end = 0 < burn_of(options) < 1 and not keeps_every_draw(source, options)
    real_draws_only = source.log_weights or options.get("circular") or options.get("g") is not None
    # A checkpoint should hold no pass over padding.
    if not (source.witnesses or skips_the_end or real_draws_only or CHECKPOINT.get()):
        draws = as_draws(source, options, messages)
        try:
            return run(
                _unless_padded(question(draws), draws, floats_among(source.variables)), progress
            )
        except _PaddedError:
            del messages.entries[before:]
    draws = as_draws(_trimmed(source, messages, progress), options, messages)
    return run(question(unwrapped(draws, options.get("circular"), progress)), progress)


def _last(draws: Draws) -> Draws:
    return draws.window(draws.lengths - 1, draws.lengths)


def _unless_padded(analysis: Analysis[Result], draws: Draws, floats: Bools) -> Analysis[Result]:
    if not floats.any():
        return (yield from analysis)
    result: Result
    try:
        requests = next(analysis)
    except StopIteration as stop:
        requests, result = [], stop.value
    probe = draws if any(asked.ranges is draws.ranges for asked, _ in requests) else _last(draws)
    *answers, found = yield [*requests, (probe, Ends(draws.chains, floats))]
    if (found.max(1) < probe.lengths).any():
        raise _PaddedError
    while requests:
        try:
            requests = analysis.send(answers)
        except StopIteration as stop:
            result = stop.value
            break
        answers = yield requests
    return result


def true_lengths(source: Source, progress: bool | None = None) -> Ints:
    """The draws in each chain before its padding. A look at the last of each mostly settles it."""
    marking = list(source.witnesses) or source.variables
    draws, floats = everything(replace(source, variables=marking)), floats_among(marking)
    ends, last = Ends(draws.chains, floats), _last(draws)
    if (
        not floats.any()
        or not draws.total
        or (run(ask(last, ends), False).max(1) == last.lengths).all()
    ):
        return draws.lengths
    return np.asarray(run(ask(draws, ends), progress).max(1))


def _trimmed(source: Source, messages: Messages, progress: bool | None) -> Source:
    lengths, room = true_lengths(source, progress), source.room
    # With nothing but NaN, the parameters are degenerate rather than padded.
    if not lengths.any() or (lengths == room).all():
        return source
    messages.add(
        f"Trailing NaN is taken as padding: of room for {room.max():,} draws, the chains have "
        f"{listing([f'{n:_}' for n in lengths]).replace('_', ',')}.",
        InputWarning if (lengths < room).all() else None,
    )
    return replace(source, lengths=lengths)
