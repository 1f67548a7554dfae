"""CosmoSIS: names behind a ``#``, the sampler in comments, and walkers or weights in the rows."""

import re
from dataclasses import replace

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import BURN_IN_KEPT
from mcmcse_dask.readers.formats.dialects import sniff
from mcmcse_dask.readers.formats.rows import Header
from mcmcse_dask.run.roles import cosmosis_roles
from mcmcse_dask.run.tables.groups import Conventions
from mcmcse_dask.storage.cells import split
from mcmcse_dask.storage.parsing import Dialect
from mcmcse_dask.storage.text import Head

_SETTING = re.compile(r"#(\w+)=([^\s,;]*)")
_FINAL_ROWS = re.compile(rb"^#nsample=(\d+)", re.MULTILINE)
_ENSEMBLES = {"emcee", "zeus", "kombine"}
_NESTED = {"multinest", "polychord", "dynesty", "nautilus", "poco", "pocomc", "pmc", "abc"}
# These write all their points again from time to time, so only the last ones count.
_REWRITING = {"multinest", "polychord", "pmc"}
_NOT_SAMPLERS = {
    "apriori", "fisher", "grid", "gridmax", "latin_hypercube", "list", "maxlike", "minuit",
    "pmaxlike", "snake", "star", "test",
}  # fmt: skip


def _settings(head: Head) -> dict[str, str]:
    """The settings in the opening comments. Of a key that repeats, the first counts."""
    matches = filter(None, map(_SETTING.match, head.lines))
    return dict(reversed([(match[1], match[2]) for match in matches]))


def _names_line(head: Head) -> str | None:
    """The line of names, which is the last before the settings; or None if there is none."""
    first_setting = next((i for i, line in enumerate(head.lines) if _SETTING.match(line)), 0)
    comments = [line for line in head.lines[:first_setting] if line.startswith("#")]
    return next((line for line in reversed(comments) if not line.startswith("##")), None)


def _names_in(line: str) -> list[str]:
    """The columns' names, from the comment that lists them."""
    return [name for name in re.split(r"[\s,;]+", line.lstrip("# ")) if name]


def matches(head: Head) -> bool:
    """Whether a file is CosmoSIS's: it has names behind a #, and then its sampler's."""
    if not any(line.startswith("#sampler=") for line in head.lines):
        return False
    names = _names_in(_names_line(head) or "")
    return "n_varied" in _settings(head) or bool(cosmosis_roles(names).by_place)


def header(head: Head) -> Header:
    """The columns of CosmoSIS's output, and what its sampler makes of the rows."""
    settings, names_line = _settings(head), _names_line(head)
    sampler = settings.get("sampler", "")
    if names_line is None:
        raise InputError(f"{head.location} lacks the line of names with which CosmoSIS starts.")
    if sampler in _NOT_SAMPLERS:
        raise InputError(
            f"{head.location} comes from CosmoSIS's sampler {sampler}, which makes no draws of the "
            "posterior. Use one such as emcee, metropolis or polychord."
        )
    content = head.content()
    delimiter, decimal = sniff([text for _, text in content])
    cells = split(content[0][1], delimiter)
    names = _names_in(names_line)
    roles = cosmosis_roles(names)
    weighted = bool(roles.places("weight", "log_weight"))
    roles = replace(roles, nested=sampler in _NESTED)
    dialect = Dialect(str(head.location), tuple(names), delimiter, decimal, trailing=not cells[-1])
    of_file = Header(dialect, Conventions(roles, guess=False), content[0][0])
    if sampler in _REWRITING and weighted:
        return replace(of_file, final_rows=_FINAL_ROWS, needs_final_rows=True)
    if roles.nested:
        return replace(of_file, final_rows=_FINAL_ROWS)
    of_file.messages.add(BURN_IN_KEPT)
    walkers = settings.get("walkers", "")
    if sampler in _ENSEMBLES and walkers.isdecimal() and int(walkers) > 1:
        roles = replace(roles, walkers=int(walkers), ensemble=True)
    return replace(of_file, conventions=Conventions(roles, guess=False))
