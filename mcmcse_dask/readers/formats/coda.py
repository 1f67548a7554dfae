"""CODA, from JAGS and BUGS: an index file, and for each chain one variable after another."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.readers.formats.rows import Header, parsed, spilled
from mcmcse_dask.run.axes import Dims
from mcmcse_dask.run.columns import as_variables
from mcmcse_dask.run.roles import Roles
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.cells import Dialect
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.parsed_rows import ParsedRows
from mcmcse_dask.storage.text import Head, decoded, pieces

_ENTRY = re.compile(r"\s*(\S.*?)\s+(\d+)\s+(\d+)\s*")
_JAGS = re.compile(r"(.*?)(index|(?:chain)?\d+)\.txt(\.gz)?", re.IGNORECASE)
_BUGS = re.compile(r"(.*?)(\d*)\.(ind|out)(\.gz)?", re.IGNORECASE)


def _is_index(file: Location) -> bool:
    return bool(re.search(r"(index\.txt|\.ind)(\.gz)?$", file.name, re.IGNORECASE))


def _family(file: Location) -> list[Location]:
    """The files that are named as parts of the same run."""
    for pattern in (_JAGS, _BUGS):
        if found := pattern.fullmatch(file.name):
            return [
                s
                for s in file.parent.children()
                if (m := pattern.fullmatch(s.name)) and m[1].lower() == found[1].lower()
            ]
    return []


def _index(chain: Location) -> Location | None:
    indices = [file for file in _family(chain) if _is_index(file)]
    own = [file for file in indices if file.name.split(".")[0] == chain.name.split(".")[0]]
    return next(iter(own or indices), None)


def matches(head: Head) -> bool:
    index = _index(head.location)
    return index is not None and bool(_ENTRY.fullmatch(Head.of(index).content()[0][1]))


def chain_files(given: Sequence[Location]) -> list[Location]:
    """One file, or an index, stands for its whole run. Several chain files stand for themselves."""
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
    """The value column of a chain file as (draw, variable)."""

    spill: ParsedRows
    starts: tuple[int, ...]
    shape: tuple[int, int]
    dtype = np.dtype(np.float64)

    def __getitem__(self, key: tuple[slice, ...]) -> Floats:
        draws = range(self.shape[0])[key[0]]
        spans = (slice(at + draws.start, at + draws.stop, draws.step) for at in self.starts[key[1]])
        return np.column_stack([self.spill[slice(1), span, slice(1, 2)][0] for span in spans])


def _entries(index: Location) -> list[tuple[str, int, int]]:
    entries = []
    for line, text in enumerate(map(decoded, b"".join(pieces(index, 1 << 20)).split(b"\n")), 1):
        if found := _ENTRY.fullmatch(text):
            entries.append((found[1].strip('"'), int(found[2]), int(found[3])))
        elif text.strip():
            raise InputError(
                f"{index}, line {line}: expected a name, a first line and a last line."
            )
    return entries


def read(location: Location, dims: Dims) -> Groups:
    index = _index(location)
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
    spill = spilled(header, parsed(header, location))
    if spill.shape[1] != max(lasts):
        raise InputError(
            f"{location} has {spill.shape[1]:,} rows, but {index} lists {max(lasts):,}."
        )
    chain = _Chain(spill, tuple(first - 1 for first in firsts), (min(counts), len(names)))
    variables = as_variables(names, range(len(names)), Stored(chain, (None, 0, 1)))
    return {"posterior": lambda: Run(variables, np.array([min(counts)]), messages=header.messages)}
