"""CODA, from JAGS and BUGS: an index file, and for each chain one variable after another."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.formats.batches import parsed_batches
from mcmcse_dask.readers.formats.row_groups import collect
from mcmcse_dask.readers.formats.rows import Header
from mcmcse_dask.run.columns import as_variables
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.run.tables.groups import Conventions
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.compression import SUFFIX, plain_name
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.parsing import Dialect
from mcmcse_dask.storage.text import Head, lines_of

_ENTRY = re.compile(r"\s*(\S.*?)\s+(\d+)\s+(\d+)\s*")
_CHAIN_LINE = re.compile(r"\s*\d+\s+\S+\s*")
_JAGS = re.compile(rf"(.*?)(index|(?:chain)?\d+)\.txt{SUFFIX}", re.IGNORECASE)
_BUGS = re.compile(rf"(.*?)(\d*)\.(ind|out){SUFFIX}", re.IGNORECASE)


def _is_index(file: Location) -> bool:
    return bool(re.search(r"(index\.txt|\.ind)$", plain_name(file), re.IGNORECASE))


def _family(file: Location) -> list[Location]:
    """The index and chain files in this file's folder whose names have the same stem as its."""
    for pattern in (_JAGS, _BUGS):
        if match := pattern.fullmatch(file.name):
            stem = match[1].lower()
            siblings = {other: pattern.fullmatch(other.name) for other in file.parent.children()}
            return [
                other for other, parts in siblings.items() if parts and parts[1].lower() == stem
            ]
    return []


def _index_file(chain: Location) -> Location | None:
    """The index beside a chain file, or None. One that differs only in its suffix is preferred."""
    indices = [file for file in _family(chain) if _is_index(file)]
    same_name = [file for file in indices if file.name.split(".")[0] == chain.name.split(".")[0]]
    return next(iter(same_name or indices), None)


def _may_have_index(chain: Location) -> bool:
    """False if a local file has no index beside it. That spares listing a folder of thousands."""
    jags = _JAGS.fullmatch(chain.name)
    if not jags or not chain.local or _is_index(chain):
        return True
    suffixes = dict.fromkeys(["", chain.name.removeprefix(plain_name(chain))])
    names = ("index.txt", "Index.txt", "INDEX.txt", "INDEX.TXT")
    stems = dict.fromkeys([jags[1], jags[1].lower(), jags[1].upper()])
    return any(
        (chain.parent / "".join(parts)).exists() for parts in product(stems, names, suffixes)
    )


def matches(head: Head) -> bool:
    """Whether a file is CODA's: it has an index beside it, or is named and laid out so."""
    location = head.location
    is_named_so = "coda" in location.name.lower() and _JAGS.fullmatch(location.name)
    if is_named_so and (_is_index(location) or _CHAIN_LINE.fullmatch(head.content()[0][1])):
        return True
    index = _index_file(location) if _may_have_index(location) else None
    if index is None:
        return False
    is_sure = is_named_so or plain_name(index).lower().endswith(".ind")
    return bool(is_sure or _ENTRY.fullmatch(Head.of(index).content()[0][1]))


def chain_files(given: Sequence[Location]) -> list[Location]:
    """The CODA chain files that the `given` files stand for, each once.

    One file, or an index, stands for its whole run. Several chain files stand for themselves.
    """
    wanted = [
        part
        for file in given
        for part in (_family(file) if len(given) == 1 or _is_index(file) else [file])
    ]
    chains = {file.identity: file for file in wanted if not _is_index(file)}
    if not chains:
        raise InputError(f"{given[0]}: found no CODA chain, named <stem>chain1.txt or <stem>.out.")
    return list(chains.values())


@dataclass(frozen=True)
class _Chain:
    """A CODA chain file as a (draw, variable) array. `starts` has each variable's first row."""

    rows: Stored
    starts: tuple[int, ...]
    shape: tuple[int, int]
    dtype = np.dtype(np.float64)

    def __getitem__(self, key: tuple[slice, ...]) -> Floats:
        draws = range(self.shape[0])[key[0]]
        spans = (slice(at + draws.start, at + draws.stop, draws.step) for at in self.starts[key[1]])
        only_chain, value_column = slice(1), slice(1, 2)
        return np.column_stack([self.rows[only_chain, span, value_column][0] for span in spans])


class _Entry(NamedTuple):
    """A line of the index: a variable, and its first and last lines in a chain file, from 1."""

    name: str
    first: int
    last: int


def _entries(index: Location) -> list[_Entry]:
    """Parse an index file, which has a line for each variable."""
    entries = []
    for line, text in enumerate(lines_of(index), 1):
        if match := _ENTRY.fullmatch(text):
            entries.append(_Entry(match[1].strip('"'), int(match[2]), int(match[3])))
        elif text.strip():
            raise InputError(
                f"{index}, line {line}: expected a name, a first line and a last line."
            )
    if not entries:
        raise InputError(f"{index} lists no variables.")
    return entries


def read(location: Location, how: ReadOptions) -> Groups:
    """One CODA chain file as a posterior, cut into variables by the index that lies beside it."""
    index = _index_file(location)
    if index is None:
        raise InputError(f"{location}: found no CODA index, named <stem>index.txt or <stem>.ind.")
    names, firsts, lasts = zip(*_entries(index), strict=True)
    counts = {last - first + 1 for first, last in zip(firsts, lasts, strict=True)}
    if len(counts) > 1 or min(counts) < 1 or min(firsts) < 1:
        raise InputError(
            f"{index}: its variables must cover the same iterations, but have {min(counts)} to "
            f"{max(counts)}."
        )
    dialect = Dialect(str(location), ("iteration", "value"), None, width_from="a line of CODA")
    header, messages = Header(dialect, Conventions()), Messages()
    table = collect([(header, parsed_batches(header, location))], messages)
    if table.length != max(lasts):
        raise InputError(f"{location} has {table.length:,} rows, but {index} lists {max(lasts):,}.")
    chain = _Chain(table.stored, tuple(first - 1 for first in firsts), (min(counts), len(names)))
    variables = as_variables(names, range(len(names)), Stored(chain, (None, 0, 1)))
    return {"posterior": lambda: Run(variables, np.array([min(counts)]), messages=messages)}
