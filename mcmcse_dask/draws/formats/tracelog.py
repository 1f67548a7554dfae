"""Trace logs of BEAST, MrBayes and RevBayes: tabs, a counter first, and burn-in left in."""

from mcmcse_dask.draws.columns import Roles
from mcmcse_dask.draws.formats.cells import split
from mcmcse_dask.draws.formats.rows import Header
from mcmcse_dask.draws.formats.table import dialect_of
from mcmcse_dask.draws.formats.text import Head

_COMMENTS = ("[",)
_COUNTERS = ("state", "sample", "gen", "iteration")


def matches(head: Head) -> bool:
    names = [name.lower() for name in split(head.content(_COMMENTS)[0][1], "\t")]
    return len(names) > 1 and names[0] in _COUNTERS and not {"chain", ".chain"} & set(names)


def header(head: Head) -> Header:
    (line, text), *body = head.content(_COMMENTS)
    names = split(text.rstrip("\t"), "\t")
    dialect = dialect_of(str(head.location), names, [split(row, "\t") for _, row in body], "\t")
    chain = names.index("Replicate_ID") if "Replicate_ID" in names else None
    found = Header(dialect, Roles(chain=chain, counter=0), line + 1)
    found.notes.add("A trace log includes its burn-in: drop it with `burn`, such as 0.1.")
    return found
