"""The steps around every analysis: read the input, resolve its draws, ask, and warn."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from mcmcse_dask.api.checkpointing import checkpoint_of_call, resuming
from mcmcse_dask.api.resolving import resolve
from mcmcse_dask.base.arrays import Bools
from mcmcse_dask.base.messages import BURN_IN_KEPT, WARM_UP_UNKNOWN, Messages
from mcmcse_dask.engine.checkpoint import CHECKPOINT, Checkpoint
from mcmcse_dask.engine.running import compute
from mcmcse_dask.engine.statistic import Analysis, Result, together
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.reductions.padding import Ends
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.ends import floats_among
from mcmcse_dask.run.options import Options, burn_is_automatic, burn_of
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.selection import select_draws, skips_draws
from mcmcse_dask.run.weights import refuse_weights

# What a public function wants to know of some draws.
Question = Callable[[Draws], Analysis[Result]]


def analyse(
    x: Any, options: Options, messages: Messages, question: Question[Result], weighted: bool = False
) -> Result:
    """Ask `question` of the draws in `x`, and issue the warnings that it leaves in `messages`.

    Importance weights are refused, unless the question can be `weighted`.
    """
    run = read_run(x, options)
    if not weighted:
        refuse_weights(run)
    result = answer(run, options, messages, question)
    messages.emit()
    return result


def answer(
    run: Run,
    options: Options,
    messages: Messages,
    question: Question[Result],
    checkpoint: Checkpoint | None = None,
) -> Result:
    """Ask `question` of a run that has been read and selected. Warnings stay in `messages`.

    A job passes its own `checkpoint`. Otherwise it is the one that the options name, if any.
    """
    checkpoint = checkpoint or checkpoint_of_call(options, question)
    with resuming(checkpoint, run, options, messages) if checkpoint else nullcontext():
        return _answer(run, options, messages, question)


@np.errstate(all="ignore")
def _answer(run: Run, options: Options, messages: Messages, question: Question[Result]) -> Result:
    """Resolve the run's draws, and run the passes that `question` asks for."""
    progress = options.get("progress")
    messages.extend(run.messages)
    if options.get("burn"):
        messages.discard(BURN_IN_KEPT)
        messages.discard(WARM_UP_UNKNOWN)
    if _only_the_ends_are_unknown(run, options):
        # To look for the ends first would fetch a store's last chunks twice. Padding is rare, so
        # the first pass looks for it along the way, and only a padded run goes on to `resolve`.
        earlier_messages = len(messages.entries)
        draws = select_draws(run, options, messages)
        floats = floats_among(run.variables)
        if unpadded := compute(_unless_padded(question(draws), draws, floats), progress):
            return unpadded.result
        del messages.entries[earlier_messages:]
    return compute(question(resolve(run, options, messages)), progress)


def _only_the_ends_are_unknown(run: Run, options: Options) -> bool:
    """Whether `resolve` would read for nothing but padding, which the first pass can see too."""
    needs_its_own_read = (
        burn_is_automatic(options)
        or run.log_weights is not None
        or bool(options.get("circular"))
        or options.get("g") is not None
        or bool(run.log_likelihood)
    )
    # The first pass reads only the selected variables, and only the draws that are kept.
    padding_is_out_of_sight = bool(run.end_markers) or (
        0 < burn_of(options) < 1 and skips_draws(run, options)
    )
    # A checkpoint should hold no pass over padding.
    return not (needs_its_own_read or padding_is_out_of_sight or CHECKPOINT.get())


@dataclass(frozen=True)
class _Unpadded(Generic[Result]):
    """An analysis's result, wrapped so that even None differs from "the run is padded"."""

    result: Result


def _unless_padded(
    analysis: Analysis[Result], draws: Draws, floats: Bools
) -> Analysis[_Unpadded[Result] | None]:
    """Run `analysis`, and look for trailing NaN in `draws` during its first pass.

    Return its result, or None after that pass if some chain is padded. `floats` says which
    parameters can be NaN.
    """
    if not floats.any():
        return _Unpadded((yield from analysis))
    # An analysis is a generator: it yields (draws, statistic) requests, and is sent their answers.
    steps = together(analysis)
    try:
        requests = next(steps)
    except StopIteration as finished:  # The analysis reads nothing.
        requests, results = [], finished.value
    reads_them_all = any(asked.ranges is draws.ranges for asked, _ in requests)
    looked_at = draws if reads_them_all else draws.last()
    *answers, ends = yield [*requests, (looked_at, Ends(draws.chains, floats))]
    if (ends.max(1) < looked_at.lengths).any():
        return None
    while requests:  # The later passes are handed on unchanged.
        try:
            requests = steps.send(answers)
        except StopIteration as finished:
            requests, results = [], finished.value
        else:
            answers = yield requests
    return _Unpadded(results[0])
