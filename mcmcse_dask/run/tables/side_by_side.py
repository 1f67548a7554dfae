"""A table with a column for each parameter of each chain, as R writes a list or an array."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mcmcse_dask.base.errors import InputWarning, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import Roles
from mcmcse_dask.run.tables.stated import places_of
from mcmcse_dask.run.tables.table import Table
from mcmcse_dask.run.variables import Shape, Variable, VariableView
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.combined import stack

# chain1.mu, X1.mu and 1.mu; mu.chain1; and chain1 alone.
_PATTERNS = (
    re.compile(r"(?:chain[._: ]?|(?-i:X)|(?![\d.]+$))(?P<chain>\d{1,6})\.(?P<name>.+)", re.I),
    re.compile(r"chain[._: ]?(?P<chain>\d{1,6})[_/](?P<name>.+)", re.I),
    re.compile(r"(?P<name>.+)[._]chain[._:]?(?P<chain>\d{1,6})", re.I),
    re.compile(r"chain[._: ]?(?P<chain>\d{1,6})(?P<name>)", re.I),
)
_NUMBER_LAST = re.compile(r"(?P<name>.*[^\d])\.(?P<chain>\d{1,6})")
# With more columns than this left over, X1.mu and X2.mu are just two of many parameters.
_MEMBERS_PER_STRAY = 4
# For each chain's number, the place of each parameter's column by the parameter's name.
_Columns = dict[int, dict[str, int]]


def _by_pattern(names: Sequence[str], places: Sequence[int], pattern: re.Pattern[str]) -> _Columns:
    columns: _Columns = {}
    for place in places:
        if match := pattern.fullmatch(names[place]):
            columns.setdefault(int(match["chain"]), {})[match["name"] or "x"] = place
    return columns


def _by_repeats(names: Sequence[str], places: Sequence[int]) -> _Columns:
    """The columns of chains that were bound together: mu, tau, mu, tau; or mu, tau, mu.1, tau.1."""
    columns: _Columns = {}
    seen = Counter[str]()
    for place in places:
        stem, _, number = names[place].rpartition(".")
        name = stem if stem in seen and number == str(seen[stem]) else names[place]
        columns.setdefault(seen[name], {})[name] = place
        seen[name] += 1
    if len(columns) < 2:
        return {}
    # An index before the chains, such as the row names, comes only once.
    first = list(columns[0].items())
    columns[0] = dict(first[len(first) - len(columns[1]) :])
    indices_at_most = 2
    are_blocks = len(columns[1]) > 1 and len(first) - len(columns[1]) <= indices_at_most
    return columns if are_blocks else {}


def _readings(names: Sequence[str], places: Sequence[int]) -> Iterator[_Columns]:
    """Yield each way to see several numbered chains, with the same parameters, in some columns."""
    by_pattern = (_by_pattern(names, places, pattern) for pattern in _PATTERNS)
    for columns in (*by_pattern, _by_repeats(names, places)):
        numbers = sorted(columns)
        if len(numbers) < 2:
            continue
        first = columns[numbers[0]]
        say_chain = all("chain" in names[place].lower() for place in first.values())
        count_up = numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1
        if (say_chain or count_up) and all(
            each.keys() == first.keys() for each in columns.values()
        ):
            yield {number: columns[number] for number in numbers}


def split_into_chains(
    table: Table, roles_if_one_chain: Callable[[], Roles], how: ReadOptions, messages: Messages
) -> tuple[Table, list[int]] | None:
    """The table with a chain for each set of columns, and the chains' numbers; or None.

    `roles_if_one_chain` gives those of the columns as they stand, such as that of the row names.
    """
    places = [place for place in range(len(table.names)) if place not in table.text]
    for columns in _readings(table.names, places):
        members = {place for chain in columns.values() for place in chain.values()}
        kept_apart = (key for key, role in how.roles.items() if role == "parameter")
        if any(set(places_of(key, table.names)) & members for key in kept_apart):
            return None
        if how.known_parameters & {table.names[place] for place in members} - set(
            columns[min(columns)]
        ):
            return None
        example = table.titles([min(chain.values()) for chain in columns.values()][:2])
        roles = roles_if_one_chain()
        if roles.places("chain"):
            return None
        if strays := sorted(set(places) - members - set(roles.places("ignore", "draw"))):
            if "chain" not in example.lower() and len(members) < _MEMBERS_PER_STRAY * len(strays):
                continue
            messages.add(
                f"{table.where}: {example} and the like are read as separate parameters. If they "
                f"are chains side by side, leave out {table.titles(strays)}, as with "
                f"{table.option(strays[0], 'ignore')}.",
                InputWarning,
            )
            return None
        messages.add_reading(
            f"{example} and the like as {len(columns):,} chains side by side; to keep them apart, "
            f"pass {table.option(min(members), 'parameter')}"
        )
        return _stacked(table, columns), list(columns)
    _warn_if_unequal_chains(table, places, messages)
    if not how.roles:
        _warn_if_numbered_blocks(table, places, messages)
    return None


def _warn_if_numbered_blocks(table: Table, places: Sequence[int], messages: Messages) -> None:
    """Warn of mu.1, sd.1, mu.2, sd.2: R's names for the chains of an array, or a mixture's."""
    blocks = list(_by_pattern(table.names, places, _NUMBER_LAST).values())
    members = [place for block in blocks for place in block.values()]
    are_alike = len(blocks) > 1 and all(list(block) == list(blocks[0]) for block in blocks)
    others = len(places) - len(members)
    if are_alike and len(blocks[0]) > 1 and members == sorted(members) and others <= 1:
        messages.add(
            f"{table.where}: {table.titles([min(block.values()) for block in blocks[:2]])} and the "
            "like are read as separate parameters. If the numbers are chains, name the columns as "
            f"in chain1.{next(iter(blocks[0]))}; if not, pass "
            f"{table.option(members[0], 'parameter')}.",
            InputWarning,
        )


def _warn_if_unequal_chains(table: Table, places: Sequence[int], messages: Messages) -> None:
    """Warn of columns that are named for several chains, if those lack some parameter."""
    named = [place for place in places if "chain" in table.names[place].lower()]
    for pattern in _PATTERNS:
        chains = _by_pattern(table.names, named, pattern).values()
        every = {name for chain in chains for name in chain}
        if unshared := sorted(name for name in every if any(name not in each for each in chains)):
            messages.add(
                f"{table.where}: its columns are named for {len(chains):,} chains, but are read as "
                f"separate parameters, since not every chain has {listing(unshared)}.",
                InputWarning,
            )


def _stacked(table: Table, columns: _Columns) -> Table:
    """The table with its `columns` as chains."""
    first = columns[min(columns)]
    shape = Shape("columns", {"column": len(first)})
    views = [
        VariableView(Variable(shape, table.stored, np.array([chain[name] for name in first])))
        for chain in columns.values()
    ]
    stored = stack([Stored.in_order(view, view.chunks) for view in views])
    kinds = table.kinds and [table.kinds[place] for place in first.values()]
    return replace(table, names=list(first), stored=stored, text=frozenset(), kinds=kinds)
