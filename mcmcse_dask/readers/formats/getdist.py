"""GetDist, Cobaya and MontePython: a weight, -log(posterior), then the parameters."""

import re
from collections.abc import Sequence

import numpy as np

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import BURN_IN_KEPT
from mcmcse_dask.readers.formats.rows import Header
from mcmcse_dask.run.roles import getdist_roles, is_likelihood_name
from mcmcse_dask.run.tables.groups import Conventions
from mcmcse_dask.storage.cells import number
from mcmcse_dask.storage.compression import plain_name
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.parsing import Dialect
from mcmcse_dask.storage.text import Head, lines_of

# In the YAML that Cobaya writes: the indented lines below "sampler:", and one setting in them.
_SAMPLER = re.compile(r"^sampler:(.*\n(?:[ \t].*\n|\n)*)", re.MULTILINE)
_TEMPERATURE = re.compile(r"\btemperature: *([\d.e+]+)")


def _inline_names(head: Head) -> list[str]:
    """The column names in a first line such as Cobaya's ``# weight minuslogpost ...``; or none."""
    names = head.lines[0].lstrip("#").split() if head.lines else []
    is_getdist = len(names) > 1 and names[0] == "weight" and is_likelihood_name(names[1])
    return names if is_getdist and head.lines[0].startswith("#") else []


def _beside(chain: Location, suffix: str, root: str | None = None) -> Location | None:
    """The file of a run that ends in `suffix`, named with or without a chain's number; or None."""
    stem = plain_name(chain).removesuffix(".txt")
    roots = [stem, re.sub(r"[._]\d+$", "", stem), re.sub(r"_+\d+$", "", stem)]
    candidates = (chain.parent / f"{each}{suffix}" for each in ([root] if root else roots))
    return next((file for file in candidates if file.exists()), None)


def parameter_names(chain: Location, root: str | None = None) -> list[str] | None:
    """The names in the .paramnames file beside a chain file; None if there is none."""
    file = _beside(chain, ".paramnames", root)
    if file is None:
        return None
    return [line.split()[0].rstrip("*") for line in lines_of(file) if line.strip()]


def matches(head: Head) -> bool:
    """Whether a file is GetDist's: it names a weight column first, or has a .paramnames file."""
    return bool(_inline_names(head) or _beside(head.location, ".paramnames"))


def _temperature(head: Head, names: Sequence[str]) -> float:
    """The temperature of a run of Cobaya, by its settings or else by its first rows; or else 1.

    Cobaya divides the log posterior by the temperature, but not the prior or the likelihood.
    """
    if file := _beside(head.location, ".updated.yaml"):
        sampler = _SAMPLER.search("\n".join([*lines_of(file), ""]))
        if sampler and (setting := _TEMPERATURE.search(sampler[1])):
            return number(setting[1]) or 1.0
    if not {"minuslogpost", "minuslogprior", "chi2"} <= set(names):
        return 1.0
    rows = [cells for _, text in head.content() if len(cells := text.split()) == len(names)]
    tempered, prior, chi2 = (
        np.array([number(row[names.index(name)]) for row in rows], float)
        for name in ("minuslogpost", "minuslogprior", "chi2")
    )
    with np.errstate(all="ignore"):
        ratios = (prior + chi2 / 2) / tempered
    is_constant = len(rows) > 2 and np.allclose(ratios, ratios[0], rtol=1e-4)
    return float(f"{ratios[0]:.4g}") if is_constant and ratios[0] > 0 else 1.0


def header(head: Head, root: str | None = None) -> Header:
    """The columns of a GetDist chain, named by its first line, by .paramnames, or else x[i]."""
    names = _inline_names(head)
    line, first = head.content()[0]
    width_from = "the header"
    if not names:
        parameters = parameter_names(head.location, root)
        width_from = "the first row" if parameters is None else "a row by .paramnames"
        if parameters is None:
            parameters = [f"x[{i}]" for i in range(len(first.split()) - 2)]
        names = ["weight", "minuslogpost", *parameters]
    if len(names) < 3:
        raise InputError(f"{head.location} has no parameters after its weight and -log(posterior).")
    chain_header = Header(
        Dialect(str(head.location), tuple(names), None, width_from=width_from),
        Conventions(getdist_roles(names), guess=False, temperature=_temperature(head, names)),
        line,
    )
    chain_header.messages.add(BURN_IN_KEPT)
    return chain_header
