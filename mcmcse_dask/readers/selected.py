"""From what the user passed to the `Run` that the options select."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

from mcmcse_dask.readers.recognising import as_run
from mcmcse_dask.readers.weights import with_weights
from mcmcse_dask.run.options import Options, check_options
from mcmcse_dask.run.roles import POSTERIOR, STATISTICS_OF
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.selection import reading_for, select


def read_run(
    x: Any,
    options: Options,
    keep_copies: bool = False,
    parameters: Collection[str] = (),
    indices: Collection[str] = (),
) -> Run:
    """Any input as a run, with the weights and the variables that the options ask for.

    `parameters` and `indices` are names that are known to be such, from earlier pieces of the run.
    """
    how = reading_for(options)
    known = how.known_parameters | set(parameters)
    how = replace(how, known_parameters=known, known_indices=frozenset(indices))
    return selected_from(partial(as_run, x, how=how), options, keep_copies)


def selected_from(
    open_group: Callable[[str], Run], options: Options, keep_copies: bool = False
) -> Run:
    """The run that the options select, from an input whose groups `open_group` opens by name."""
    check_options(options)
    group = options.get("group") or POSTERIOR
    statistics = STATISTICS_OF.get(group.strip("/"), STATISTICS_OF[POSTERIOR])
    run = with_weights(
        open_group(group), options.get("log_weights"), partial(open_group, statistics)
    )
    return select(run, options, keep_copies)
