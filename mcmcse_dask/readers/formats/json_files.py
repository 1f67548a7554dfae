"""JSON of ArviZ, bilby and posteriordb, or of plain lists. It is read whole, within limits."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.arrays import from_array
from mcmcse_dask.readers.containers.bilby import bilby_groups
from mcmcse_dask.readers.containers.frames import frame_groups
from mcmcse_dask.readers.containers.labelled import NamedArray, from_labelled
from mcmcse_dask.readers.containers.marks import with_marks
from mcmcse_dask.readers.containers.named_arrays import Arrays, array_groups
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import POSTERIOR
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.run.stacking import stack_groups
from mcmcse_dask.run.tables.groups import Conventions
from mcmcse_dask.storage.compression import whole_content
from mcmcse_dask.storage.location import Location

MOST_BYTES, MOST_VALUES, MOST_LEVELS = 512 << 20, 30_000_000, 64
_ADVICE = "Save the draws as netCDF, zarr, HDF5 or CSV, which are read piece by piece."
_START = re.compile(rb'(\xef\xbb\xbf)?\s*(\{\s*["}]|\[\s*([\[{]|[-+.\deE]+\s*,\s*[-\dnN]))')
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_SPACE = re.compile(r"\S")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_ARVIZ_GROUPS = re.compile(
    r"(warmup_)?(posterior|prior|sample_stats|log_likelihood|predictions)\w*"
)


def matches(start: bytes) -> bool:
    """Whether a file that begins with these bytes is JSON."""
    return _START.match(start) is not None


def _check_limits(location: Location, content: bytearray) -> None:
    """Refuse JSON that has too many values or levels, before any is built."""
    if sum(content.count(mark) for mark in b",[{") > MOST_VALUES:
        raise InputError(
            f"{location} has over {MOST_VALUES:,} values, which is the limit for JSON. {_ADVICE}"
        )
    brackets = np.frombuffer(_STRING.sub(b"", content).translate(None, _NOT_BRACKETS), np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    levels = np.where(opens, np.int32(1), np.int32(-1)).cumsum(dtype=np.int32)
    if levels.max(initial=0) > MOST_LEVELS:
        raise InputError(
            f"{location} is nested over {MOST_LEVELS} levels deep, which is the limit."
        )


def _parsed(location: Location) -> Any:
    """The content of a JSON file. Several values, as in JSON Lines, make a list."""
    content = whole_content(location, MOST_BYTES, _ADVICE)
    _check_limits(location, content)
    text, decoder = content.decode("utf-8-sig", "replace"), json.JSONDecoder()
    del content
    values, end = [], 0
    try:
        while start := _NOT_SPACE.search(text, end):
            value, end = decoder.raw_decode(text, start.start())
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{location}, line {error.lineno}: its JSON is damaged or cut short ({error.msg})."
        ) from None
    return values[0] if len(values) == 1 else values


def _as_array(value: Any) -> NDArray[Any]:
    """Nested lists as an array of numbers, with NaN for null, or of text; else one empty object."""
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        return np.array(value, object)
    innermost = value
    while isinstance(innermost, list) and innermost:
        innermost = innermost[0]
    if not isinstance(innermost, str):
        try:
            return np.array(value, np.float64)
        except (ValueError, TypeError, OverflowError):
            pass
    return np.array(None)


def _as_arrays(values: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
    return {name: _as_array(value) for name, value in values.items() if value is not None}


def arrays(location: Location) -> Arrays:
    """The arrays at the top of a JSON file."""
    content = _parsed(location)
    return _as_arrays(content) if isinstance(content, dict) else {"x": _as_array(content)}


def read(location: Location, how: ReadOptions) -> Groups:
    """The groups of a JSON file, by whichever layout it has."""
    content = _parsed(location)
    if isinstance(content, list):
        return _from_list(content, how, location)
    if not isinstance(content, dict):
        raise InputError(f"{location} holds a single value, and no draws.")
    posterior = content.get(POSTERIOR)
    if isinstance(posterior, dict) and isinstance(posterior.get("content"), dict):
        settings = content.get("sampler_kwargs")
        walkers = settings.get("nwalkers") if isinstance(settings, dict) else None
        of_bilby = _as_arrays(posterior["content"])
        return bilby_groups(of_bilby, str(content.get("sampler")), walkers, how, location)
    if isinstance(posterior, dict) or f"{POSTERIOR}_attrs" in content or "prior_attrs" in content:
        return _from_arviz(content, how)
    if {"columns", "data"} <= content.keys():  # pandas' orient="split"
        _check_cells(len(content["data"]), content["columns"], location)
        return _from_frame(pd.DataFrame(content["data"], columns=content["columns"]), how, location)
    if "schema" in content and isinstance(content.get("data"), list):  # pandas' orient="table"
        return _from_list(content["data"], how, location)
    if content and all(key.isdecimal() and isinstance(row, dict) for key, row in content.items()):
        return _from_list(list(content.values()), how, location)  # pandas' orient="index"
    columns = list(content.values())
    if columns and all(isinstance(column, dict) and "0" in column for column in columns):
        _check_cells(len(columns), set().union(*columns), location)
        return _from_frame(pd.DataFrame(content), how, location)  # pandas' default
    return array_groups(_as_arrays(content), how, location, Messages())


def _check_cells(count: int, keys: Collection[str], location: Location) -> None:
    """Refuse so many rows or columns with these `keys`, if the absent cells make too many."""
    if count * len(keys) > MOST_VALUES:
        raise InputError(
            f"{location} makes a table of over {MOST_VALUES:,} cells, which is the limit for JSON."
        )


def _from_frame(frame: pd.DataFrame, how: ReadOptions, location: Location) -> Groups:
    return frame_groups(frame, Conventions(), how, location, Messages())


def _from_list(items: list[Any], how: ReadOptions, location: Location) -> Groups:
    """The groups of a list: of chains, as in posteriordb; of a table's rows; or of numbers."""
    if items and all(isinstance(item, dict) for item in items):
        _check_cells(len(items), set().union(*items), location)
        lengths = {len(value) if isinstance(value, list) else 0 for value in items[0].values()}
        if lengths == {0}:
            return _from_frame(pd.DataFrame(items), how, location)
        by_draw = replace(how, dims=("draw",))
        if 0 in lengths or len(items) > max(lengths, default=0):  # Each item is a draw.
            by_name = {name: [item.get(name) for item in items] for name in items[0]}
            return array_groups(_as_arrays(by_name), by_draw, location, Messages())
        chains = [array_groups(_as_arrays(item), by_draw, location, Messages()) for item in items]
        return stack_groups(chains, [f"chain {i} of {location}" for i in range(len(items))])
    array = _as_array(items)
    if array.dtype.kind != "f" or not array.size:
        raise InputError(f"{location} is a list, but not of chains, of rows, or of numbers.")
    if how.single_draws:
        return array_groups({"x": array}, how, location, Messages())
    run = from_array(array, how.dims)
    return {POSTERIOR: lambda: replace(run, kind="dataset")}


def _dict_at(content: Mapping[str, Any], key: str) -> dict[str, Any]:
    value = content.get(key)
    return value if isinstance(value, dict) else {}


def _from_arviz(content: Mapping[str, Any], how: ReadOptions) -> Groups:
    """The groups with draws in what ArviZ's ``to_json`` wrote."""
    coords = {dim: np.asarray(ticks) for dim, ticks in _dict_at(content, "coords").items()}
    dims = _dict_at(content, "dims")

    def named_array(name: str, array: NDArray[Any]) -> NamedArray:
        grid = ["chain", "draw"] if array.ndim > 1 else ["draw"] * array.ndim
        others = dims.get(name, ())
        sizes = tuple(len(coords.get(dim, ())) for dim in others)
        if sizes != array.shape[2:]:  # ArviZ lists only the dimensions that have their own names.
            others = [None] * len(array.shape[2:])
        return NamedArray([*grid, *others], array)

    def opened(group: str, arrays: Arrays) -> Run:
        named = {name: named_array(name, array) for name, array in arrays.items()}
        run = from_labelled(named, coords, how.dims)
        return with_marks(run, _dict_at(content, f"{group}_attrs"), ())

    names = filter(_ARVIZ_GROUPS.fullmatch, content)
    return {
        name: partial(opened, name, _as_arrays(_dict_at(content, name)))
        for name in names
        if not name.endswith(("_attrs", "_data"))
    }
