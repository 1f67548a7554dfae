"""Stan CSV: one chain to a file, settings in comments, and perhaps warm-up among the rows."""

import re

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.readers.formats.dialects import dialect_of, sniff
from mcmcse_dask.readers.formats.rows import Header
from mcmcse_dask.readers.formats.table import column_names
from mcmcse_dask.run.roles import max_depth_in, stan_roles
from mcmcse_dask.storage.parsing import split
from mcmcse_dask.storage.text import Head

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\S+)")
_INDEX = re.compile(r"\.(\d{1,9})(?=[.:]|$)")


def matches(head: Head) -> bool:
    """Whether a file is Stan's: by its version comment, or by a header that starts with lp__."""
    if any(line.startswith("#") and "stan_version_major" in line for line in head.lines[:20]):
        return True
    line = head.content()[0][1]
    return (
        line.startswith("lp__,")
        and "[" not in line
        and "chain" not in line.lower().replace(".", "").split(",")
    )


def _variable_and_index(name: str) -> tuple[str, tuple[int, ...]]:
    """Split a column's name into its variable and its index.

    ``a.1.2:3.4`` is element (1, 2, 4) of ``a:3``, and ``z.1.real`` element 1 of ``z.real``.
    """
    return _INDEX.sub("", name), tuple(map(int, _INDEX.findall(name)))


def _saved_warm_up(settings: dict[str, str], statistics: set[str]) -> int:
    """The number of warm-up rows in a file, by its settings and the names of its statistics."""
    iterations = int(settings.get("num_warmup", settings.get("warmup", 0)))
    thin = int(settings.get("thin", 1))
    # The fixed_param sampler has only these statistics, and no warm-up whatever the settings say.
    is_fixed_param = statistics <= {"lp__", "accept_stat__"}
    if is_fixed_param or settings.get("save_warmup", "0").lower() not in ("1", "true"):
        iterations = 0
    return -(-iterations // thin)


def header(head: Head) -> Header:
    """The columns and the warm-up of a Stan CSV file. Output that is not from MCMC is refused."""
    content = head.content()
    top = next((i for i, (_, text) in enumerate(content) if "lp__" in text[:9]), 0)
    line = content[top][0]
    lines = [text for _, text in content[top : top + 6]]
    # Stan writes commas, but its files get saved again by spreadsheets.
    delimiter, decimal = sniff(lines) if len(lines) > 1 else (",", ".")
    first, *rows = (split(text, delimiter) for text in lines)
    names = column_names(first, rows)
    settings: dict[str, str] = {}
    for setting in filter(None, map(_SETTING.match, head.lines[:line])):
        settings.setdefault(setting[1], setting[2])
    method = settings.get("method", "sample")
    approximate = {"log_g__", "lp_approx__"} & set(names)
    if approximate or method not in ("sample", "sampling", "generate_quantities"):
        raise InputError(
            f"{head.location} comes from Stan's method {method}, not from a Markov chain, so it "
            "has no Monte Carlo error to measure here. Use method=sample."
        )
    roles = stan_roles(names)
    return Header(
        dialect_of(str(head.location), names, rows, delimiter, decimal),
        roles,
        start=line + 1,
        splitter=_variable_and_index,
        warm_up=_saved_warm_up(settings, {names[i] for i in roles.statistics}),
        marker=b"# Adaptation terminated",
        ends_lines=True,
        max_depth=max_depth_in(settings),
    )
