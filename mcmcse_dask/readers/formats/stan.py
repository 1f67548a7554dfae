"""Stan CSV: one chain to a file, settings in comments, and perhaps warm-up among the rows."""

import os
import re
from contextlib import suppress
from dataclasses import replace

from mcmcse_dask.base.arrays import ceil_divide
from mcmcse_dask.base.errors import InputError, InputWarning
from mcmcse_dask.base.messages import WARM_UP_UNKNOWN
from mcmcse_dask.readers.containers.samplers import not_a_markov_chain
from mcmcse_dask.readers.formats.dialects import dialect_of, sniff
from mcmcse_dask.readers.formats.rows import Header
from mcmcse_dask.readers.formats.table import column_names
from mcmcse_dask.run.roles import STAN_APPROXIMATIONS, max_depth_in, stan_roles
from mcmcse_dask.run.tables.groups import Conventions
from mcmcse_dask.storage.cells import split
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.parsing import Dialect
from mcmcse_dask.storage.text import Head

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\S+)")
_FITTED_PARAMS = re.compile(r"#\s*fitted_params\s*=\s*(.*?)( \(Default\))?\s*$")
_starts_as_written = re.compile(r"lp__,\w+__,|[-+.\de]+,[-+.\de]+,[-+.\de]+,").match
_QUANTITIES = "generate_quantities"
_NO_STATISTICS = "Generated quantities have no record of divergences, so diagnose their fit too."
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


def _variable_and_index(name: str) -> tuple[str, str]:
    """Split a column's name into its variable and its index.

    ``a.1.2:3.4`` is element (1, 2, 4) of ``a:3``, and ``z.1.real`` element 1 of ``z.real``.
    """
    parts = _INDEX.split(name)
    return "".join(parts[::2]), ",".join(parts[1::2])


def _saved_warm_up(settings: dict[str, str], statistics: set[str]) -> int:
    """The number of warm-up rows in a file, by its settings and the names of its statistics."""
    iterations = int(settings.get("num_warmup", settings.get("warmup", 0)))
    thin = int(settings.get("thin", 1))
    # The fixed_param sampler has only these statistics, and no warm-up whatever the settings say.
    is_fixed_param = statistics <= {"lp__", "accept_stat__"}
    if is_fixed_param or settings.get("save_warmup", "0").lower() not in ("1", "true"):
        iterations = 0
    return ceil_divide(iterations, thin)


def _dialect(where: str, lines: list[str]) -> Dialect:
    """How to parse a file whose table starts with these `lines`: the names, and a few rows."""
    # Stan writes commas, but its files get saved again by spreadsheets.
    is_as_written = len(lines) == 1 or all(map(_starts_as_written, lines))
    delimiter, decimal = (",", ".") if is_as_written else sniff(lines)
    first, *rows = (split(text, delimiter) for text in lines)
    return dialect_of(where, column_names(first, rows), rows, delimiter, decimal)


def header(head: Head) -> Header:
    """The columns and the warm-up of a Stan CSV file. Output that is not from MCMC is refused."""
    content = head.content()
    top = next((i for i, (_, text) in enumerate(content) if "lp__" in text[:9]), 0)
    line = content[top][0]
    lines = [text for _, text in content[top : top + 6]]
    dialect = _dialect(str(head.location), lines)
    names = dialect.names
    settings = _settings(head)
    method = settings.get("method", "sample")
    if STAN_APPROXIMATIONS & set(names) or method not in ("sample", "sampling", _QUANTITIES):
        raise not_a_markov_chain(head.location, method)
    roles = stan_roles(names)
    of_file = Header(
        dialect,
        Conventions(
            roles, guess=False, splitter=_variable_and_index, max_depth=max_depth_in(settings)
        ),
        start=line + 1,
        warm_up=_saved_warm_up(settings, {names[i] for i in roles.statistics}),
        marker=b"# Adaptation terminated",
        ends_lines=True,
        named_roles=True,
    )
    return _of_quantities(of_file, head) if method == _QUANTITIES else of_file


def _settings(head: Head) -> dict[str, str]:
    """The settings in the comments above the table. Of a key that repeats, the first counts."""
    settings: dict[str, str] = {}
    above = head.lines[: next((i for i, text in head.content() if "lp__" in text[:9]), None)]
    for setting in filter(None, map(_SETTING.match, above)):
        settings.setdefault(setting[1], setting[2])
    return settings


def _head_of_fit(head: Head) -> Head | None:
    """The head of the file from which quantities were generated; None if it is not at hand.

    It is looked for where the settings say, and else beside the quantities.
    """
    path = next((match[1] for match in map(_FITTED_PARAMS.match, head.lines) if match), "")
    path = path.split(",")[0].replace("\\", "/")
    folder = head.location.parent
    if not path or "://" in path:
        return None
    places = [folder / path.rpartition("/")[2]]
    if head.location.local:
        places = [folder / path, Location(path), *places]
    for place in places:
        with suppress(InputError, OSError):
            # A pipe or a device would never end.
            if place.exists() and (os.path.isfile(place.url) or not os.path.exists(place.url)):
                fit = Head.of(place)
                if matches(fit) and _settings(fit).get("method") != _QUANTITIES:
                    return fit
    return None


def _of_quantities(of_file: Header, head: Head) -> Header:
    """The header of generated quantities, which have a row for each of their fit's, warm-up too."""
    of_file = replace(of_file, conventions=replace(of_file.conventions, lost=_NO_STATISTICS))
    fit = _head_of_fit(head)
    if fit is None:
        of_file.messages.add(WARM_UP_UNKNOWN, InputWarning)
        return of_file
    warm_up, settings = header(fit).warm_up, _settings(fit)
    draws = ceil_divide(int(settings.get("num_samples", 0)), int(settings.get("thin", 1)))
    return replace(of_file, warm_up=warm_up, expected_rows=warm_up + draws if draws else None)
