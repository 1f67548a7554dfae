"""From the text of options to the library's arguments."""

import json
import re
from dataclasses import asdict
from typing import Any

from mcmcse_cli.options import Estimator, Inputs, Precision, Selection, Table
from mcmcse_dask import InputError, Options
from mcmcse_dask.frontend import Files, Goal, TableRequest, check_options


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
    try:
        parsed = json.loads(inputs.storage_options or "{}")
    except ValueError:
        parsed = None
    if not isinstance(parsed, dict):
        raise InputError('--storage-options must be a JSON object, such as {"anon": true}.')
    return parsed or None


def options(inputs: Inputs, selection: Selection) -> Options:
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
    )
    check_options(chosen)
    return chosen


def estimator(given: Estimator) -> dict[str, Any]:
    lugsail: Any = None if given.lugsail.lower() == "none" else given.lugsail
    if "," in given.lugsail:
        lugsail = tuple(map(numeric, given.lugsail.split(",")))
    repair = None if given.repair.lower() == "none" else given.repair
    return asdict(given) | {"size": numeric(given.size), "lugsail": lugsail, "repair": repair}


def table_request(given: Estimator, table: Table, plotted: int = 0) -> TableRequest:
    shares, names = [numeric(q) for q in items(table.quantiles)], items(table.diagnostics)
    return TableRequest(estimator(given), shares, table.rank, names, table.superchains, plotted)


def files(inputs: Inputs) -> Files:
    return Files(inputs.paths, inputs.input_format, _storage_options(inputs))


def goal(precision: Precision) -> Goal:
    return Goal(
        precision.eps, precision.alpha, not precision.per_parameter, tuple(items(precision.ignore))
    )
