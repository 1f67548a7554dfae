"""Analysing a run with a checkpoint, for the option of that name and for jobs alike."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mcmcse_dask.base.errors import InputError, InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.terminal import shows_progress
from mcmcse_dask.base.urls import is_cached
from mcmcse_dask.engine.checkpoint import FORMAT, Checkpoint
from mcmcse_dask.run.code import UnverifiableError
from mcmcse_dask.run.fingerprints import Fingerprints
from mcmcse_dask.run.log_likelihood_function import ComputedLogLikelihood
from mcmcse_dask.run.options import Options
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.stamps import NoVersionError, Stamps, digest
from mcmcse_dask.run.variables import Variable

# The options that act on a run after it is read. What the others do shows in the run itself.
_ACTING_ON_THE_RUN = ("coords", "burn", "thin", "g", "circular")
_FOR_A_FUNCTION = "Make it of plain values, NumPy, SciPy and your own functions."


def checkpoint_of_call(options: Options, question: Callable[..., Any]) -> Checkpoint | None:
    """The checkpoint that a public function's `options` name, or None.

    The `question` holds that function's other arguments, so it tells one call from another.
    """
    folder = options.get("checkpoint")
    if not folder:
        return None
    try:
        asked = Fingerprints().of(question).hash
    except UnverifiableError:  # Calls that are taken for one may remove each other's parts.
        asked = question.__qualname__

    def notify(sentence: str) -> None:
        if shows_progress(options.get("progress")):
            print(sentence, file=sys.stderr)

    owner = digest(asked, options.get("check"))
    return Checkpoint(Path(folder).expanduser(), "", owner=owner, by_input=True, notify=notify)


@contextmanager
def resuming(
    checkpoint: Checkpoint, run: Run, options: Options, messages: Messages
) -> Iterator[None]:
    """Have the passes over `run` inside the `with` block use the `checkpoint`.

    If a change in the draws or in `g` could go unseen, it is not used, and `messages` say why.
    A file that changes meanwhile is an error.
    """
    FORMAT.check_target(checkpoint.folder)
    stamps = checkpoint.stamps
    try:
        selection = _selection(run, options, stamps)
    except _NotResumableError as refusal:
        messages.add(f"The checkpoint is not used. {refusal}", InputWarning)
        yield
        _refuse_changes(stamps)
        return
    if store := stamps.store_around(checkpoint.folder):
        raise InputError(f"The checkpoint {checkpoint.folder} cannot be inside the input {store}.")
    stamps.wait_out_the_second()
    names = [stamps.name(variable.stored) for variable in _variables_read(run)]
    with checkpoint.in_use(selection, names):
        yield
        _refuse_changes(stamps)
    _tell_of_reuse(checkpoint)


class _NotResumableError(Exception):
    """Why a checkpoint cannot be used, and what to pass instead, in full sentences."""


def _variables_read(run: Run) -> list[Variable]:
    """Every variable that an analysis of `run` may read."""
    weights = [run.log_weights] if run.log_weights else []
    statistics = run.statistics.by_role.values()
    return [*run.variables, *run.end_markers, *statistics, *weights, *run.log_likelihood]


def _selection(run: Run, options: Options, stamps: Stamps) -> str:
    """A hash of what is taken from the stored arrays and done to it. Their `stamps` are noted."""
    variables = _variables_read(run)
    for variable in variables:
        name = variable.shape.name
        advice = "Pass the path of a file or a store, or values that are in memory."
        if isinstance(variable.stored.array, ComputedLogLikelihood):
            name, advice = "log_likelihood", _FOR_A_FUNCTION
        with _explained(name, advice):
            stamps.vouch_for(variable.stored)
    hashes = []
    for name in _ACTING_ON_THE_RUN:
        with _explained(name, _FOR_A_FUNCTION):
            hashes.append(stamps.of_value(options.get(name)))
    columns = [(each.shape.name, each.kind, each.columns.tobytes()) for each in variables]
    return digest(hashes, columns, list(run.statistics.by_role))


@contextmanager
def _explained(name: str, advice: str) -> Iterator[None]:
    """Turn a failure to verify the variable or the option `name` into what the user is told."""
    try:
        yield
    except NoVersionError as error:
        if is_cached(str(error)):
            raise _NotResumableError(
                f"{error} is read through a cache, whose copy may be older than the server's. "
                "Pass the server's own URL."
            ) from None
        raise _NotResumableError(
            f"No strong ETag or date comes with {error}, so a change in it could go unseen. "
            "Pass a local copy, or have the server send one."
        ) from None
    except UnverifiableError as error:
        raise _NotResumableError(
            f"{name} depends on {error}, so a change in it could go unseen. {advice}"
        ) from None


def _refuse_changes(stamps: Stamps) -> None:
    if message := stamps.change_message():
        raise InputError(f"{message} Run it again, or use watch.")


def _tell_of_reuse(checkpoint: Checkpoint) -> None:
    if checkpoint.reused:
        share = checkpoint.reused / (checkpoint.reused + checkpoint.read)
        spared = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
        checkpoint.notify(
            f"Resumed from {checkpoint.folder}, which spared {spared} of the reading."
        )
    if checkpoint.discarded:
        which = "Some" if checkpoint.reused else "All"
        checkpoint.notify(
            f"{which} of the checkpoint was out of date: the draws, the options or the release "
            "have changed."
        )
