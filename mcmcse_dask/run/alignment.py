"""Joining weights and statistics to the draws that they belong to. No other code joins two inputs.

Along chains, and along draws, the rule is the same. If both sides have labels, they are matched by
label, and must have the same ones. Values without labels are in the order in which the draws were
given, whatever sorting came after.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Ints
from mcmcse_dask.base.errors import InputError, InputWarning, listing
from mcmcse_dask.run.order import draw_numbers
from mcmcse_dask.run.roles import (
    divergence_flags_among,
    is_statistic,
    statistics_by_role,
    unused_divergence_flags,
)
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.sampler import Statistics
from mcmcse_dask.run.variables import Variable
from mcmcse_dask.storage.combined import reorder
from mcmcse_dask.storage.rows import as_array, gather_draws

_MOST_LISTED = 4


class MismatchError(InputError):
    """Some values cannot be matched with the draws. The message says how they differ."""


def aligned(values: Run, run: Run) -> Run:
    """`values`, rearranged so that its [c, t] belongs to draw t of chain c of `run`."""
    if _is_a_column_of(values, run):
        assert run.given.rows is not None
        first_chain = np.zeros(run.sizes[0], np.int64)
        moved = values.with_arrays(partial(gather_draws, first_chain, run.given.rows, run.sizes[1]))
        return replace(
            moved, lengths=run.lengths, chains=run.chains, draws=run.draws, given=run.given
        )
    if values.sizes != run.sizes:
        raise MismatchError(
            "they have {:,} × {:,} draws, and the parameters {:,} × {:,}".format(
                *values.sizes, *run.sizes
            )
        )
    chains = _chain_places(values, run)
    draws = _draw_places(values, run, chains)
    lengths = values.max_lengths[chains]
    if draws is not None:
        values = values.with_arrays(partial(gather_draws, chains, draws, run.sizes[1]))
    elif not _is_identity(chains):
        values = values.with_arrays(lambda stored: reorder(stored, 0, chains))
    return replace(values, lengths=lengths, chains=run.chains, draws=run.draws, given=run.given)


def _is_identity(places: Ints) -> bool:
    """Whether `places` are 0, 1, 2, ..., and so would move nothing."""
    return np.array_equal(places, np.arange(len(places)))


def _chain_labels(run: Run) -> NDArray[Any] | None:
    """The labels by which a run's chains are matched, or None.

    Chains from several files have none, and go by the order of the files' names.
    """
    if run.chains is None and run.format is None:
        return run.given.chain_labels
    return run.chains


def _is_a_column_of(values: Run, table: Run) -> bool:
    """Whether `values` are one unlabelled series, with a value for each row of `table`."""
    if table.given.rows is None or values.numbers_by_chain is not None:
        return False
    return values.sizes == (1, sum(map(len, table.given.rows)))


def _places_by_label(axis: str, offered: NDArray[Any], wanted: NDArray[Any]) -> Ints:
    """Where each of the `wanted` labels lies among as many `offered` ones."""
    offered_index, wanted_index = pd.Index(offered), pd.Index(wanted)
    if offered_index.equals(wanted_index):
        return np.arange(len(wanted))
    if offered_index.is_unique and wanted_index.is_unique:
        places = offered_index.get_indexer(wanted_index)
        if (places >= 0).all():
            return np.asarray(places)
    raise _different_labels(axis, offered, wanted)


def _different_labels(axis: str, offered: NDArray[Any], wanted: NDArray[Any]) -> MismatchError:
    """The error that says how the `offered` labels along `axis` differ from the `wanted` ones."""
    only_offered = offered[~pd.Index(offered).isin(wanted)]
    only_wanted = wanted[~pd.Index(wanted).isin(offered)]
    if not (len(only_offered) and len(only_wanted)):
        return MismatchError(f"their {axis} labels repeat, and are not those of the parameters")
    return MismatchError(
        f"they have the {axis} labels {listing(only_offered.tolist(), _MOST_LISTED)}, where the "
        f"parameters have {listing(only_wanted.tolist(), _MOST_LISTED)}"
    )


def _unlabelled(axis: str) -> MismatchError:
    return MismatchError(
        f"their {axis} labels are out of order, and the parameters have none to match them with"
    )


def _label_order(labels: NDArray[Any]) -> Ints:
    """The places of some labels in rising order; or as they stand, if they have no order."""
    numbers = draw_numbers(labels)
    return np.arange(len(labels)) if numbers is None else np.argsort(numbers, kind="stable")


def _places_among_files(offered: NDArray[Any], run: Run) -> Ints:
    """For each chain of a run of several files, its place among the `offered` chain labels.

    Results number such chains in the order of the files' names. The labels may be those numbers, or
    those that the chains have within the files. If they could be either, that must not matter.
    """
    by_number, within_files = _label_order(offered), run.given.chain_labels
    if within_files is not None and set(offered.tolist()) == set(within_files.tolist()):
        by_label = _places_by_label("chain", offered, within_files)
        could_be_numbers = set(offered.tolist()) == set(range(len(offered)))
        if could_be_numbers and not np.array_equal(by_label, by_number):
            raise MismatchError(
                "their chain labels could be those within the files, or the numbers of the files "
                "in the order of their names, and the two differ"
            )
        return by_label
    were_sorted = run.given.chains is not None and not _is_identity(run.given.chains)
    if draw_numbers(offered) is None and (were_sorted or within_files is not None):
        raise MismatchError("their chain labels are neither the files' own nor numbers")
    return by_number


def _chain_places(values: Run, run: Run) -> Ints:
    """For each chain of `run`, its place among those of `values`."""
    in_order = np.arange(run.sizes[0])
    offered, wanted = _chain_labels(values), _chain_labels(run)
    if offered is not None and wanted is not None:
        return _places_by_label("chain", offered, wanted)
    if offered is not None and run.format is not None:
        return _places_among_files(offered, run)
    if offered is not None:
        if not _is_identity(_label_order(offered)):
            raise _unlabelled("chain")
        return in_order
    if not (run.given.known or values.format):
        raise MismatchError("the files were given out of order, so they need labels")
    given = in_order if run.given.chains is None else run.given.chains
    rows = run.given.rows
    interleaved = rows is not None and any(np.ptp(as_array(chain)) >= len(chain) for chain in rows)
    if interleaved and (run.given.draws is not None or not _is_identity(given)):
        raise MismatchError(
            "the rows of the table are shuffled, so they need labels, or a value for each row"
        )
    return given if values.given.chains is None else np.argsort(values.given.chains)[given]


def _draw_places(values: Run, run: Run, chains: Ints) -> Sequence[Ints] | None:
    """For each chain of `run`, the places of its draws in `values`; None if they are the same.

    `chains` are the `_chain_places`. Each side has already been sorted by its own labels.
    """
    if (offered := values.numbers_by_chain) is None:
        return run.given.draws
    if values.draws is not None and run.draws is not None:
        places = _places_by_label("draw", values.draws, run.draws)
        return None if _is_identity(places) else [places] * len(chains)
    if numbers := run.numbers_by_chain:
        for chain, wanted in zip(chains, numbers, strict=True):
            shared = min(len(wanted), len(offered[chain]))  # The longer side may be padded.
            if not np.array_equal(offered[chain][:shared], wanted[:shared]):
                raise _different_labels("draw", offered[chain], wanted)
    elif values.given.draws is not None and run.format is None:
        raise _unlabelled("draw")
    return None


def with_statistics(run: Run, statistics: Sequence[Variable], max_depth: int | None = None) -> Run:
    """The run, with those `statistics` that have a role. They are variables of the run's own grid,
    such as further columns of its table."""
    by_role = statistics_by_role(statistics, max_depth)
    if by_role:
        run = replace(run, statistics=Statistics({**run.statistics.by_role, **by_role}, max_depth))
    return _with_unused_flags(run, unused_divergence_flags(statistics, "diverging" in by_role))


def _with_unused_flags(run: Run, names: Sequence[str]) -> Run:
    """The run, with a warning if the statistics of these `names` may be divergences."""
    if not names:
        return run
    message = (
        f"Divergences may have been missed: {listing(names)} looks like a record of them, but is "
        "not used. If it is, rename it diverging."
    )
    messages = run.messages.copy()
    messages.add(message, InputWarning)
    return replace(run, messages=messages, statistics=replace(run.statistics, lost=message))


def with_statistics_among_parameters(run: Run) -> Run:
    """The run, with any of its own variables that can only be a sampler's statistics as such."""
    if "diverging" not in run.statistics.by_role:
        run = _with_unused_flags(run, divergence_flags_among(run.variables))
    if run.statistics.hamiltonian:
        return run
    marked = [variable for variable in run.variables if is_statistic(variable.shape.name)]
    joined = with_statistics(run, marked, run.max_depth)
    if joined.statistics.hamiltonian:
        return joined
    # A log density alone does not make up for statistics that were left behind.
    return replace(run, statistics=replace(run.statistics, by_role=joined.statistics.by_role))


def with_group(run: Run, open_group: Callable[[], Run]) -> Run:
    """The run, with the statistics of the group that `open_group` gives.

    If that cannot be opened or matched, the draws can be analysed all the same, and are marked as
    having lost their statistics.
    """
    try:
        group = open_group()
    except InputError as error:
        return _without_statistics(run, f". {error}", None)
    by_role = statistics_by_role(group.variables, group.max_depth)
    unused = unused_divergence_flags(group.variables, "diverging" in by_role)
    if not by_role or not run.variables:
        return _with_unused_flags(replace(run, statistics=Statistics()), unused)
    try:
        matched = aligned(replace(group, variables=list(by_role.values())), run)
    except MismatchError as error:
        if Statistics(by_role).hamiltonian:
            return _without_statistics(run, f": {error}.", InputWarning)
        return run
    by_role = dict(zip(by_role, matched.variables, strict=True))
    return _with_unused_flags(replace(run, statistics=Statistics(by_role, group.max_depth)), unused)


def _without_statistics(run: Run, reason: str, category: type[InputWarning] | None) -> Run:
    """The run with no sampler's statistics, and a message that ends in the `reason` why.

    With a `category`, the message is also a warning.
    """
    messages = run.messages.copy()
    message = f"The sampler's statistics are not checked{reason}"
    messages.add(message, category)
    return replace(run, messages=messages, statistics=Statistics(lost=message))
