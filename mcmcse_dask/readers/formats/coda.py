"""CODA, from JAGS and BUGS: an index file, and for each chain one variable after another."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.readers.formats.row_groups import collect_by_chain
from mcmcse_dask.readers.formats.rows import Header, parsed_batches
from mcmcse_dask.run.axes import Dims
from mcmcse_dask.run.columns import as_variables
from mcmcse_dask.run.roles import Roles
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.parsed_rows import ParsedRows
from mcmcse_dask.storage.parsing import Dialect
from mcmcse_dask.storage.text import Head, decoded, pieces

_ENTRY = re.compile(r"\s*(\S.*?)\s+(\d+)\s+(\d+)\s*")
_JAGS = re.compile(r"(.*?)(index|(?:chain)?\d+)\.txt(\.gz)?", re.IGNORECASE)
_BUGS = re.compile(r"(.*?)(\d*)\.(ind|out)(\.gz)?", re.IGNORECASE)


def _is_index(file: Location) -> bool:
    return bool(re.search(r"(index\.txt|\.ind)(\.gz)?$", file.name, re.IGNORECASE))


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


def matches(head: Head) -> bool:
    """Whether a file is part of a CODA run: an index with a valid first line lies beside it."""
    index = _index_file(head.location)
    return index is not None and bool(_ENTRY.fullmatch(Head.of(index).content()[0][1]))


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

    parsed_rows: ParsedRows
    starts: tuple[int, ...]
    shape: tuple[int, int]
    dtype = np.dtype(np.float64)

    def __getitem__(self, key: tuple[slice, ...]) -> Floats:
        draws = range(self.shape[0])[key[0]]
        spans = (slice(at + draws.start, at + draws.stop, draws.step) for at in self.starts[key[1]])
        only_chain, value_column = slice(1), slice(1, 2)
        return np.column_stack(
            [self.parsed_rows[only_chain, span, value_column][0] for span in spans]
        )


class _Entry(NamedTuple):
    """A line of the index: a variable, and its first and last lines in a chain file, from 1."""

    name: str
    first: int
    last: int


def _entries(index: Location) -> list[_Entry]:
    """Parse an index file, which has a line for each variable."""
    entries = []
    lines = b"".join(pieces(index, 1 << 20)).split(b"\n")
    for line, text in enumerate(map(decoded, lines), 1):
        if match := _ENTRY.fullmatch(text):
            entries.append(_Entry(match[1].strip('"'), int(match[2]), int(match[3])))
        elif text.strip():
            raise InputError(
                f"{index}, line {line}: expected a name, a first line and a last line."
            )
    return entries


def read(location: Location, dims: Dims) -> Groups:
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
    header = Header(Dialect(str(location), ("iteration", "value"), None), Roles())
    parsed_rows = collect_by_chain(header, parsed_batches(header, location))
    if parsed_rows.shape[1] != max(lasts):
        raise InputError(
            f"{location} has {parsed_rows.shape[1]:,} rows, but {index} lists {max(lasts):,}."
        )
    chain = _Chain(parsed_rows, tuple(first - 1 for first in firsts), (min(counts), len(names)))
    variables = as_variables(names, range(len(names)), Stored(chain, (None, 0, 1)))
    return {"posterior": lambda: Run(variables, np.array([min(counts)]), messages=header.messages)}
