"""From the text of options to the library's arguments."""

import json
import math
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
        log_weights=False if selection.log_weights == "none" else selection.log_weights,
        circular=_periods(items(selection.circular)),
    )
    check_options(chosen)
    return chosen


def estimator(given: Estimator) -> dict[str, Any]:
    """Only what was named, since naming a size or a lugsail changes the method."""
    named = {name: value for name, value in asdict(given).items() if value is not None}
    if given.size is not None:
        named["size"] = numeric(given.size)
    if given.lugsail is not None and "," in given.lugsail:
        named["lugsail"] = tuple(map(numeric, given.lugsail.split(",")))
    return named | {
        name: None for name in ("lugsail", "repair") if str(named.get(name, "")).lower() == "none"
    }


def _periods(names: list[str]) -> dict[str, Any]:
    parts = (name.rpartition("=") if "=" in name else (name, "", str(math.tau)) for name in names)
    return {name.strip(): numeric(period) for name, _, period in parts}


def table_request(given: Estimator, table: Table) -> TableRequest:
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
    return Files(inputs.paths, inputs.input_format, _storage_options(inputs))


def goal(precision: Precision) -> Goal:
    return Goal(
        precision.eps, precision.alpha, not precision.per_parameter, tuple(items(precision.ignore))
    )
