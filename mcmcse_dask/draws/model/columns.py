"""What a table's columns are: indices, sampler statistics, or array elements."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from mcmcse_dask.base.errors import listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.draws.model.indices import can_count, can_label
from mcmcse_dask.draws.model.source import Shape, Stored, Variable
from mcmcse_dask.kernels.compiled import Floats

CHAIN_NAMES = (".chain", "chain", "chain__")
COUNTER_NAMES = (".iteration", "iteration", "draw", ".draw", "iter__", "draw__")

_TURING = {
    "lp", "n_steps", "is_accept", "acceptance_rate", "log_density", "hamiltonian_energy",
    "hamiltonian_energy_error", "max_hamiltonian_energy_error", "tree_depth", "numerical_error",
    "step_size", "nom_step_size", "logprior", "loglikelihood", "logjoint",
}  # fmt: skip

_TURING_SIGNS = 3

# A column's first values, or all of them, by its place. Text is `numbered`.
Column = Callable[[int], Floats]
Splitter = Callable[[str], tuple[str, tuple[int, ...]]]


@dataclass(frozen=True)
class Roles:
    """The columns, by place, that are not parameters."""

    chain: int | None = None
    counter: int | None = None
    weight: int | None = None  # a count of repeats
    log_weight: int | None = None
    statistics: frozenset[int] = frozenset()
    ignored: frozenset[int] = frozenset()

    def parameters(self, count: int) -> list[int]:
        taken = (
            {self.chain, self.counter, self.weight, self.log_weight}
            | self.statistics
            | self.ignored
        )
        return [place for place in range(count) if place not in taken]


def table_roles(names: Sequence[str], column: Column, messages: Messages) -> Roles:
    """The roles that R's posterior, pandas and Turing give by name, if the values bear them out."""
    lower = [name.lower() for name in names]
    chains, counters = (
        [lower.index(n) for n in known if n in lower] for known in (CHAIN_NAMES, COUNTER_NAMES)
    )
    row_names = [0] * (lower[0] in ("", "unnamed: 0"))
    labels = [i for i in chains if can_label(column(i))]
    chain, counts = column(labels[0]) if labels else None, list[int]()
    for i in counters:
        counts += [i] * can_count(column(i), chain, strictly=bool(counts))
    ignored = {*labels, *counts, *(i for i in row_names if can_count(column(i)))}
    if mistaken := [
        names[i] or "the first column" for i in chains + counters + row_names if i not in ignored
    ]:
        messages.add(
            f"Read as a parameter, since its values cannot be an index: {listing(mistaken)}."
        )
    # Turing's internals have no mark, so it takes several of them together to tell.
    internal = _TURING if len(_TURING & set(names)) >= _TURING_SIGNS else set()
    statistics = {i for i, name in enumerate(names) if name.endswith("__") or name in internal}
    return Roles(
        chain=next(iter(labels), None),
        counter=next(iter(counts), None),
        log_weight=lower.index(".log_weight") if ".log_weight" in lower else None,
        statistics=frozenset(statistics - ignored),
        ignored=frozenset(ignored),
    )


def order_advice(roles: Roles) -> str:
    """For a counter that repeats or falls within a chain."""
    mend = "Add a column `chain`" if roles.chain is None else "Number each chain's draws once"
    return f"{mend}, or sort the rows. If it is a parameter, rename it."


def unique(names: Sequence[str]) -> list[str]:
    """Repeats of a name become name_2, name_3, ..."""
    taken, seen, result = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        renamed = name
        while seen[name] > 1 and renamed in taken:
            renamed = f"{name}_{seen[name]}"
            seen[name] += renamed in taken
        taken.add(renamed)
        result.append(renamed)
    return result


def bracketed(name: str) -> tuple[str, tuple[int, ...]]:
    """``x[1,2]`` as ("x", (1, 2))."""
    found = re.fullmatch(r"(.+)\[(\d{1,9}(?:, ?\d{1,9})*)\]", name)
    return (found[1], tuple(map(int, found[2].split(",")))) if found else (name, ())


def as_variables(
    names: Sequence[str], places: Sequence[int], stored: Stored, split: Splitter = bracketed
) -> list[Variable]:
    """Elements that fill a grid make one variable, placed by their indices. Others stay scalars."""
    names = unique(names)
    families: dict[str, dict[int, tuple[int, ...]]] = {}
    for i, name in enumerate(names):
        stem, index = split(name)
        families.setdefault(stem, {})[i] = index
    variables = []
    for stem, members in families.items():
        indices = list(members.values())
        ticks = [np.unique(axis) for axis in zip(*indices, strict=False)]
        if len(set(map(len, indices))) == 1 and len(set(indices)) == len(indices) == prod(
            map(len, ticks)
        ):
            coords: dict[Hashable, np.ndarray] = {f"{stem}_dim_{k}": t for k, t in enumerate(ticks)}
            columns = np.array([places[i] for i in sorted(members, key=members.__getitem__)])
            shape = Shape(stem, {dim: len(t) for dim, t in coords.items()}, coords)
            variables.append(Variable(shape, stored, columns))
        else:
            variables += [Variable(Shape(names[i]), stored, np.array([places[i]])) for i in members]
    return variables
