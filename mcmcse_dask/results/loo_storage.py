"""A LOO result's observations as a dataset, and the file format in which it is saved."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.files import FileFormat, PathLike
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.results.display import plain_json
from mcmcse_dask.results.storage import holds_result, write_dataset
from mcmcse_dask.run.layout import Layout

if TYPE_CHECKING:
    from mcmcse_dask.results.loo import LOOResult

COLUMNS = ("elpd", "pareto_k", "mcse", "r_eff", "p")


def _is_loo_result(path: Path) -> bool:
    return holds_result(path, LOO_RESULT.name, {*COLUMNS, "observation", "layout", "problems"})


LOO_RESULT = FileFormat("mcmcse-dask LOO result", 1, _is_loo_result)


def as_dataset(layout: Layout, columns: Mapping[str, Floats]) -> xr.Dataset:
    """Some flat `columns`, labelled as the observations in a `layout` are."""
    if len(layout.shapes) > 1:
        variables = {name: ("observation", values) for name, values in columns.items()}
        return xr.Dataset(variables, {"observation": layout.labels.rename("observation")})
    [shape] = layout.shapes
    # A dimension may have the name of a column, and then gives way.
    dims = {dim: f"{dim}_" if dim in columns else dim for dim in shape.sizes}
    sizes = tuple(shape.sizes.values())
    return xr.Dataset(
        {name: (list(dims.values()), values.reshape(sizes)) for name, values in columns.items()},
        {name: shape.ticks(dim) for dim, name in dims.items()},
    )


def write(path: PathLike, fit: "LOOResult", record: Mapping[str, Any]) -> None:
    """Save a result, with more attributes from a `record`. Its observations are saved flat."""
    problems = fit._problems_of_run
    texts = {
        "layout": fit._layout.to_json(),
        "problems": None if problems is None else [problem.to_dict() for problem in problems],
    }
    # These grow with the observations, and so are too large for attributes.
    variables: dict[str, Any] = {
        name: ((), json.dumps(plain_json(value), default=str)) for name, value in texts.items()
    }
    variables |= {name: ("observation", fit._flat(name)) for name in COLUMNS}
    names = ("elpd", "se", "mcse", "p", "nsim", "nchains", "burn")
    attrs = {name: getattr(fit, name) for name in names} | {"messages": json.dumps(fit.messages)}
    write_dataset(path, xr.Dataset(variables, attrs=attrs), LOO_RESULT, record)


def fields_in(dataset: xr.Dataset) -> dict[str, Any]:
    """The fields of a `LOOResult`, by name, from the dataset that `write` saved."""
    layout = Layout.from_json(json.loads(dataset["layout"].item()))
    problems = json.loads(dataset["problems"].item())
    return {
        "pointwise": as_dataset(layout, {name: dataset[name].values for name in COLUMNS}),
        "mcse": float(dataset.attrs["mcse"]),
        **{name: int(dataset.attrs[name]) for name in ("nsim", "nchains", "burn")},
        "messages": tuple(json.loads(dataset.attrs["messages"])),
        "_layout": layout,
        "_problems_of_run": None if problems is None else tuple(map(Problem.from_dict, problems)),
    }
