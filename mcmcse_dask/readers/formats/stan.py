"""Stan CSV: one chain to a file, settings in comments, and perhaps warm-up among the rows."""

import re

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.readers.formats.rows import Header
from mcmcse_dask.readers.formats.table import column_names, dialect_of, sniff
from mcmcse_dask.run.roles import max_depth_in, stan_roles
from mcmcse_dask.storage.cells import split
from mcmcse_dask.storage.text import Head

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\S+)")
_INDEX = re.compile(r"\.(\d{1,9})(?=[.:]|$)")


def matches(head: Head) -> bool:
    if any(line.startswith("#") and "stan_version_major" in line for line in head.lines[:20]):
        return True
    line = head.content()[0][1]
    return (
        line.startswith("lp__,")
        and "[" not in line
        and "chain" not in line.lower().replace(".", "").split(",")
    )


def _element(name: str) -> tuple[str, tuple[int, ...]]:
    """``a.1.2:3.4`` is element (1, 2, 4) of ``a:3``, and ``z.1.real`` element 1 of ``z.real``."""
    return _INDEX.sub("", name), tuple(map(int, _INDEX.findall(name)))


def header(head: Head) -> Header:
    content = head.content()
    top = next((i for i, (_, text) in enumerate(content) if "lp__" in text[:9]), 0)
    line, lines = content[top][0], [text for _, text in content[top : top + 6]]
    # Stan writes commas, but its files get saved again by spreadsheets.
    delimiter, decimal = sniff(lines) if len(lines) > 1 else (",", ".")
    first, *rows = (split(text, delimiter) for text in lines)
    names = column_names(first, rows)
    settings: dict[str, str] = {}
    for found in filter(None, map(_SETTING.match, head.lines[:line])):
        settings.setdefault(found[1], found[2])
    method = settings.get("method", "sample")
    approximate = {"log_g__", "lp_approx__"} & set(names)
    if approximate or method not in ("sample", "sampling", "generate_quantities"):
        raise InputError(
            f"{head.location} comes from Stan's method {method}, not from a Markov chain, so it "
            "has no Monte Carlo error to measure here. Use method=sample."
        )
    roles = stan_roles(names)
    fixed = {names[i] for i in roles.statistics} <= {"lp__", "accept_stat__"}
    saved = settings.get("save_warmup", "0").lower() in ("1", "true") and not fixed
    count = int(settings.get("num_warmup", settings.get("warmup", 0))) * saved
    return Header(
        dialect_of(str(head.location), names, rows, delimiter, decimal),
        roles,
        start=line + 1,
        splitter=_element,
        warm_up=-(-count // int(settings.get("thin", 1))),
        marker=b"# Adaptation terminated",
        ends_lines=True,
        max_depth=max_depth_in(settings),
    )
