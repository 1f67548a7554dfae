"""Trace logs of BEAST, MrBayes and RevBayes: tabs, a counter first, and burn-in left in."""

from dataclasses import replace

import numpy as np

from mcmcse_dask.base.messages import BURN_IN_KEPT
from mcmcse_dask.readers.formats.dialects import dialect_of
from mcmcse_dask.readers.formats.rows import Header
from mcmcse_dask.run.roles import TRACELOG_COUNTERS, tracelog_roles
from mcmcse_dask.run.tables.groups import Conventions
from mcmcse_dask.run.tables.indices import can_count
from mcmcse_dask.storage.cells import number, split
from mcmcse_dask.storage.text import Head

_COMMENTS = ("[",)
_ROWS = 50


def matches(head: Head) -> bool:
    """Whether a file is a trace log: tabs, a counter of draws first, and no chain column."""
    first, *rows = (split(text, "\t") for _, text in head.content(_COMMENTS)[:_ROWS])
    names = [name.lower() for name in first]
    if len(names) < 2 or names[0] not in TRACELOG_COUNTERS or {"chain", ".chain"} & set(names):
        return False
    return can_count(np.array([number(row[0]) for row in rows], float))


def header(head: Head) -> Header:
    """The columns of a trace log, with a note that its burn-in is still there."""
    (line, text), *body = head.content(_COMMENTS)
    names = split(text.rstrip("\t"), "\t")
    dialect = dialect_of(str(head.location), names, [split(row, "\t") for _, row in body], "\t")
    log_header = Header(
        replace(dialect, header_recurs=True), Conventions(tracelog_roles(names)), line + 1
    )
    log_header.messages.add(BURN_IN_KEPT)
    return log_header
