"""GetDist, Cobaya and MontePython: a weight, -log(posterior), then the parameters."""

import re

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import BURN_IN_KEPT
from mcmcse_dask.readers.formats.rows import Header
from mcmcse_dask.run.roles import getdist_roles
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.parsing import Dialect
from mcmcse_dask.storage.text import Head, decoded, pieces


def _inline_names(head: Head) -> list[str]:
    """The column names in a first line such as Cobaya's ``# weight ...``; or an empty list."""
    names = head.lines[0].lstrip("#").split() if head.lines else []
    return names if names[:1] == ["weight"] and head.lines[0].startswith("#") else []


def _paramnames_file(chain: Location) -> Location | None:
    """The .paramnames file beside a chain file, named with or without its number; or None."""
    stem = chain.name.removesuffix(".gz").removesuffix(".txt")
    roots = (stem, re.sub(r"[._]\d+$", "", stem), re.sub(r"_+\d+$", "", stem))
    candidates = (chain.parent / f"{root}.paramnames" for root in roots)
    return next((file for file in candidates if file.exists()), None)


def matches(head: Head) -> bool:
    """Whether a file is GetDist's: it names a weight column first, or has a .paramnames file."""
    return bool(_inline_names(head) or _paramnames_file(head.location))


def header(head: Head) -> Header:
    """The columns of a GetDist chain, named by its first line, by .paramnames, or else x[i]."""
    names = _inline_names(head)
    line, first = head.content()[0]
    if not names:
        parameters = [f"x[{i}]" for i in range(len(first.split()) - 2)]
        if file := _paramnames_file(head.location):
            lines = list(map(decoded, b"".join(pieces(file, 1 << 20)).split(b"\n")))
            parameters = [text.split()[0].rstrip("*") for text in lines if text.strip()]
        names = ["weight", "minuslogpost", *parameters]
    if len(names) < 3:
        raise InputError(f"{head.location} has no parameters after its weight and -log(posterior).")
    chain_header = Header(
        Dialect(str(head.location), tuple(names), None), getdist_roles(names), line
    )
    chain_header.messages.add("Each row is repeated by its weight.")
    chain_header.messages.add(BURN_IN_KEPT)
    return chain_header
