"""From a job's `sections`, which hold what users type, to the library's arguments."""

import json
import math
import re
from dataclasses import asdict
from typing import Any

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.secrets import remember
from mcmcse_dask.checks.goal import Goal
from mcmcse_dask.jobs.files import Files
from mcmcse_dask.jobs.limits import check_size, too_deep
from mcmcse_dask.jobs.requests import TableRequest
from mcmcse_dask.jobs.sections import Estimator, Inputs, Precision, Selection, Table
from mcmcse_dask.run.options import Options, check_options


def items(values: list[str] | None) -> list[str]:
    """Repeated or comma-separated values. Commas within brackets belong to a name."""
    return [
        item.strip()
        for value in values or ()
        for item in re.split(r",(?![^\[{(]*[\]})])", value)
        if item.strip()
    ]


def numeric(text: str) -> Any:
    """A number where the text is one. The library says what is wrong with anything else."""
    try:
        value = float(text)
    except ValueError:
        return text
    return int(value) if value.is_integer() else value


def _storage_options(inputs: Inputs) -> dict[str, Any] | None:
    """The options for fsspec, from a mapping or from JSON; or None if there are none."""
    parsed: Any = inputs.storage_options or {}
    if isinstance(parsed, str):
        try:
            parsed = json.loads(parsed)
        except RecursionError:
            raise too_deep("--storage-options") from None
        except ValueError:
            parsed = None
    check_size("--storage-options", parsed)
    if not isinstance(parsed, dict):
        raise InputError('--storage-options must be a JSON object, such as {"anon": true}.')
    return parsed or None


def options(inputs: Inputs, selection: Selection) -> Options:
    """The keywords that select draws in the public functions, checked, from a job's texts."""
    coords = {}
    for text in selection.coords or ():
        dim, equals, labels = text.partition("=")
        if not equals:
            raise InputError(f"--coords must look like school=Choate,Deerfield, not {text!r}.")
        coords[dim.strip()] = items([labels])
    chosen = Options(
        group=selection.group,
        var_names=items(inputs.var_names) or None,
        filter_vars=inputs.filter_vars,
        coords=coords,
        dims=[... if name == "..." else name for name in items([inputs.dims])]
        if inputs.dims
        else None,
        burn=numeric(selection.burn),
        thin=selection.thin,
        log_weights=False if selection.log_weights == "none" else selection.log_weights,
        circular=_periods(items(selection.circular)),
    )
    # These are left out unless given, since a saved watch must find the options that it had.
    if inputs.roles:
        chosen["roles"] = _roles(inputs.roles)
    if inputs.interleaved is not None:
        chosen["interleaved"] = inputs.interleaved
    if inputs.join != "chains":
        chosen["join"] = inputs.join
    check_options(chosen)
    return chosen


def _roles(texts: list[str]) -> dict[Any, str]:
    """Each column's role, from texts such as "walker=chain"."""
    roles = {}
    for text in items(texts):
        column, equals, role = text.rpartition("=")
        if not equals:
            raise InputError(f"--role must look like walker=chain, not {text!r}.")
        roles[column.strip()] = role.strip()
    return roles


def estimator(given: Estimator) -> dict[str, Any]:
    """The estimator's arguments that were given. To give a size or a lugsail changes the method."""
    named = {name: value for name, value in asdict(given).items() if value is not None}
    if given.size is not None:
        named["size"] = numeric(given.size)
    if given.lugsail is not None and "," in given.lugsail:
        named["lugsail"] = tuple(map(numeric, given.lugsail.split(",")))
    for name in ("lugsail", "repair"):
        if str(named.get(name, "")).lower() == "none":
            named[name] = None
    return named


def _periods(names: list[str]) -> dict[str, Any]:
    """Each angle's period, from "hour=24"; or from "phi" alone, which is in radians."""
    periods = {}
    for text in names:
        if "=" in text:
            name, _, period = text.rpartition("=")
            periods[name.strip()] = numeric(period)
        else:
            periods[text] = math.tau
    return periods


def table_request(given: Estimator, table: Table) -> TableRequest:
    """The request for a summary with this estimator and these further columns."""
    shares, names = [numeric(q) for q in items(table.quantiles)], items(table.diagnostics)
    return TableRequest(
        estimator(given),
        shares,
        table.rank,
        names,
        table.superchains,
        table.mcse_sd,
        table.hdi,
    )


def files(inputs: Inputs) -> Files:
    """A job's input files. Their secrets are noted, so that no later message shows them."""
    storage_options = _storage_options(inputs)
    for path in inputs.paths:
        remember(path, storage_options)
    return Files(inputs.paths, inputs.input_format, storage_options)


def goal(precision: Precision) -> Goal:
    if precision.multivariate and precision.per_parameter:
        raise InputError(
            "--multivariate needs the matrix that --per-parameter forbids. Choose one."
        )
    multivariate = None
    if precision.multivariate or precision.per_parameter:
        multivariate = precision.multivariate
    return Goal(precision.eps, precision.alpha, multivariate, tuple(items(precision.ignore)))
