"""From the text of options to the library's arguments."""

import json
import re
from typing import Any

from mcmcse_cli.options import Estimator, Inputs, Precision, Selection
from mcmcse_dask import InputError, Options
from mcmcse_dask.analysis.recipe import Recipe
from mcmcse_dask.analysis.verdict import Goal
from mcmcse_dask.draws.prepare import check_options
from mcmcse_dask.errors import Notes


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


def storage_options(inputs: Inputs) -> dict[str, Any] | None:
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
        burn=selection.burn,
        thin=selection.thin,
    )
    check_options(chosen)
    return chosen


def recipe(estimator: Estimator, methods: tuple[str, ...], notes: Notes) -> Recipe:
    lugsail: Any = None if estimator.lugsail.lower() == "none" else estimator.lugsail
    if "," in estimator.lugsail:
        lugsail = tuple(map(numeric, estimator.lugsail.split(",")))
    repair = None if estimator.repair.lower() == "none" else estimator.repair
    return Recipe.parse(
        notes, methods, estimator.method, numeric(estimator.size), lugsail, repair, estimator.strict
    )


def goal(precision: Precision) -> Goal:
    return Goal(precision.eps, precision.alpha, not precision.per_parameter)
