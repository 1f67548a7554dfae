"""Several runs, each with some of the chains or some of the draws, as one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, InputWarning, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.order import GivenOrder
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.run.sampler import Statistics
from mcmcse_dask.run.variables import Shape, Variable, VariableView
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.combined import reorder, stack
from mcmcse_dask.storage.joined import end_to_end


@dataclass
class _Stacks:
    """Joins arrays by `join`, and remembers them, so that variables which shared one still do."""

    join: Callable[[Sequence[Stored]], Stored]
    _joined: dict[tuple[Stored, ...], Stored] = field(default_factory=dict)

    def of(self, parts: tuple[Stored, ...]) -> Stored:
        if parts not in self._joined:
            self._joined[parts] = self.join(parts)
        return self._joined[parts]


def stack_runs(runs: Sequence[Run], names: Sequence[str], given: Sequence[int] = ()) -> Run:
    """Join runs along chains, with their weights and statistics.

    `names` say which run is which in an error. If the runs have been sorted, `given` is the place
    that each had in the input.
    """
    first = runs[0]
    if len(runs) == 1 or not first.variables:
        return first
    joined = _joined(runs, names, _Stacks(stack))
    rows_were_repeated = all(run.row_ends for run in runs)  # by their weights, as in GetDist
    return replace(
        joined,
        lengths=np.concatenate([run.max_lengths for run in runs]),
        chains=None,
        given=_stacked_order(runs, given or range(len(runs))),
        row_ends=[ends for run in runs for ends in run.row_ends] if rows_were_repeated else (),
    )


def stack_groups(of_chains: Sequence[Groups], names: Sequence[str]) -> Groups:
    """The groups that several chains share, each joined by `stack_runs` when it is first opened."""

    @cache
    def stacked(group: str) -> Run:
        return stack_runs([groups[group]() for groups in of_chains], names)

    shared = [group for group in of_chains[0] if all(group in groups for groups in of_chains)]
    return {group: partial(stacked, group) for group in shared}


def join_pieces(runs: Sequence[Run], names: Sequence[str]) -> Run:
    """Join runs along draws, with their weights and statistics. `names` are as in `stack_runs`."""
    first = runs[0]
    if len(runs) == 1 or not first.variables:
        return first
    runs = [
        _with_chains_of(first, run, names[0], name) for run, name in zip(runs, names, strict=True)
    ]
    lengths = np.array([run.max_lengths for run in runs])
    joined = _joined(runs, names, _Stacks(lambda parts: end_to_end(parts, lengths)))
    return replace(joined, lengths=lengths.sum(0), given=GivenOrder(), row_ends=())


def _with_chains_of(first: Run, other: Run, first_name: str, other_name: str) -> Run:
    """The piece `other`, with its chains in the order of the `first` piece's, by any labels."""
    if not other.variables:
        raise InputError(f"{other_name} has no draws.")
    if other.sizes[0] != first.sizes[0]:
        raise InputError(
            f'join="draws" needs the same chains in each piece, but {first_name} has '
            f"{first.sizes[0]:,} and {other_name} {other.sizes[0]:,}."
        )
    if first.chains is None or other.chains is None or np.array_equal(first.chains, other.chains):
        return other
    if set(first.chains.tolist()) != set(other.chains.tolist()):
        raise InputError(
            f'join="draws" needs the same chains in each piece, but {first_name} has '
            f"{listing(first.chains)} and {other_name} {listing(other.chains)}."
        )
    order = np.array([other.chains.tolist().index(label) for label in first.chains.tolist()])
    moved = other.with_arrays(lambda stored: reorder(stored, 0, order))
    return replace(moved, lengths=other.max_lengths[order])


def _joined(runs: Sequence[Run], names: Sequence[str], stacks: _Stacks) -> Run:
    """The first run, with the variables, weights, statistics and messages of them all."""
    first = runs[0]
    matched = [
        _in_order_of(first, run, names[0], name) for run, name in zip(runs, names, strict=True)
    ]
    for run, name in zip(runs, names, strict=True):
        if (run.nested, run.temperature) != (first.nested, first.temperature):
            raise InputError(
                f"{name} and {names[0]} cannot be joined: they differ in temperature, or only one "
                "is a Markov chain."
            )
    messages = Messages.joined(run.messages for run in runs)
    return replace(
        first,
        variables=[_stacked(versions, stacks) for versions in zip(*matched, strict=True)],
        log_weights=_stacked_weights(runs, names, stacks),
        statistics=_stacked_statistics(runs, names, stacks, messages),
        draws=None,
        counted=None,
        ensemble=any(run.ensemble for run in runs),
        max_depth=first.max_depth if len({run.max_depth for run in runs}) == 1 else None,
        messages=messages,
    )


def _same(left: Shape, right: Shape) -> bool:
    """Whether two variables have the same dimensions, with the same labels."""
    return left is right or (
        list(left.sizes.items()) == list(right.sizes.items())
        and all(np.array_equal(left.ticks(dim), right.ticks(dim)) for dim in left.sizes)
    )


def _in_order_of(first: Run, other: Run, first_name: str, other_name: str) -> list[Variable]:
    """The variables of `other`, in the order in which `first` has them."""
    ours = {variable.shape.name: variable for variable in first.variables}
    theirs = {variable.shape.name: variable for variable in other.variables}
    differing = [
        name
        for name in ours | theirs
        if name not in ours or name not in theirs or not _same(ours[name].shape, theirs[name].shape)
    ]
    if differing:
        raise InputError(
            f"{other_name} and {first_name} have different columns: {listing(differing)}. "
            "They must come from the same model; else pass one at a time."
        )
    return [theirs[name] for name in ours]


def _standalone(variable: Variable) -> Variable:
    """The variable in an array of its own, for files whose columns are in different orders."""
    view = VariableView(variable)
    alone = Variable.whole(variable.shape, Stored.in_order(view, view.chunks))
    return replace(alone, original_kind=variable.kind)


def _stacked(versions: Sequence[Variable], stacks: _Stacks) -> Variable:
    """One variable with all the draws, from its version in each run."""
    columns = versions[0].columns
    if not all(
        each.columns is columns or np.array_equal(each.columns, columns) for each in versions
    ):
        versions = list(map(_standalone, versions))
    parts = tuple(version.stored for version in versions)
    kinds = {version.kind for version in versions}
    kind = "i"
    if "f" in kinds:
        kind = "f"
    elif kinds == {"b"}:
        kind = "b"
    return replace(versions[0], stored=stacks.of(parts), original_kind=kind)


def _stacked_weights(runs: Sequence[Run], names: Sequence[str], stacks: _Stacks) -> Variable | None:
    """The log-weights of all the runs, joined; None if no run has any.

    If only some have, the error names one that has not.
    """
    weights = [run.log_weights for run in runs if run.log_weights]
    if not weights:
        return None
    for run, name in zip(runs, names, strict=True):
        if not run.log_weights:
            raise InputError(f"Some chains have importance weights, but {name} has none.")
    return _stacked(weights, stacks)


def _stacked_statistics(
    runs: Sequence[Run], names: Sequence[str], stacks: _Stacks, messages: Messages
) -> Statistics:
    """The statistics that every run has. A depth counts only against one maximum."""
    of_runs = [run.statistics for run in runs]
    by_role = {}
    for role, variable in of_runs[0].by_role.items():
        versions = [statistics.by_role.get(role) for statistics in of_runs]
        alike = [other for other in versions if other and other.shape.sizes == variable.shape.sizes]
        if len(alike) == len(runs):
            by_role[role] = _stacked(alike, stacks)
    if len({statistics.max_depth for statistics in of_runs}) > 1:
        by_role.pop("depth", None)
    lacking = [
        name
        for name, statistics in zip(names, of_runs, strict=True)
        if "diverging" not in statistics.by_role
    ]
    lost = next((statistics.lost for statistics in of_runs if statistics.lost), None)
    if 0 < len(lacking) < len(runs):
        lost = f"Divergences are not checked, since {listing(lacking, 2)} has no record of them."
        messages.add(lost, InputWarning)
    detached = any(statistics.detached for statistics in of_runs)
    return Statistics(by_role, of_runs[0].max_depth, detached, lost)


def _stacked_order(runs: Sequence[Run], given: Sequence[int]) -> GivenOrder:
    """Where each chain and draw stood, if run i was the `given[i]`-th of the input."""
    counts = np.zeros(len(runs), np.int64)
    counts[list(given)] = [run.sizes[0] for run in runs]
    chains_before = counts.cumsum() - counts
    chains = []
    for run, place in zip(runs, given, strict=True):
        within = np.arange(run.sizes[0]) if run.given.chains is None else run.given.chains
        chains.append(chains_before[place] + within)
    draws = None
    if any(run.given.draws for run in runs):
        draws = [
            places for run in runs for places in run.given.draws or map(np.arange, run.max_lengths)
        ]
    numbers = None
    if all(run.numbers_by_chain for run in runs):
        numbers = [of_chain for run in runs for of_chain in run.numbers_by_chain or ()]
    indices = [run.given.index for run in runs if run.given.index is not None]
    return GivenOrder(
        chains=np.concatenate(chains),
        draws=draws,
        numbers=numbers,
        chain_labels=_chain_labels(runs),
        index=indices[0].append(indices[1:]) if len(indices) == len(runs) else None,
    )


def _chain_labels(runs: Sequence[Run]) -> NDArray[Any] | None:
    """The labels of all the runs' chains, if each has one of its own."""
    labels: list[Any] = []
    for run in runs:
        of_run = run.given.chain_labels if run.chains is None else run.chains
        if of_run is None:
            return None
        labels += of_run.tolist()
    return np.array(labels, object) if len(set(labels)) == len(labels) else None
