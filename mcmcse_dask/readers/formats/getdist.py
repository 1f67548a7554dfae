"""GetDist, Cobaya and MontePython: a weight, -log(posterior), then the parameters."""

import re

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import BURN_IN_KEPT
from mcmcse_dask.readers.formats.rows import Header
from mcmcse_dask.run.roles import getdist_roles
from mcmcse_dask.storage.cells import Dialect
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.text import Head, decoded, pieces


def _inline_names(head: Head) -> list[str]:
    names = head.lines[0].lstrip("#").split() if head.lines else []
    return names if names[:1] == ["weight"] and head.lines[0].startswith("#") else []


def _paramnames(chain: Location) -> Location | None:
    stem = chain.name.removesuffix(".gz").removesuffix(".txt")
    roots = (stem, re.sub(r"[._]\d+$", "", stem), re.sub(r"_+\d+$", "", stem))
    return next(
        (file for root in roots if (file := chain.parent / f"{root}.paramnames").exists()), None
    )


def matches(head: Head) -> bool:
    return bool(_inline_names(head) or _paramnames(head.location))


def header(head: Head) -> Header:
    names, (line, first) = _inline_names(head), head.content()[0]
    if not names:
        listed = [f"x[{i}]" for i in range(len(first.split()) - 2)]
        if file := _paramnames(head.location):
            lines = list(map(decoded, b"".join(pieces(file, 1 << 20)).split(b"\n")))
            listed = [text.split()[0].rstrip("*") for text in lines if text.strip()]
        names = ["weight", "minuslogpost", *listed]
    if len(names) < 3:
        raise InputError(f"{head.location} has no parameters after its weight and -log(posterior).")
    found = Header(Dialect(str(head.location), tuple(names), None), getdist_roles(names), line)
    found.messages.add("Each row is repeated by its weight.")
    found.messages.add(BURN_IN_KEPT)
    return found
