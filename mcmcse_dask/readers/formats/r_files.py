"""R's .rds and .RData: the classes of coda and posterior, matrices, arrays and data frames."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.frames import frame_groups
from mcmcse_dask.run.axes import axes_of, axis_names
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import POSTERIOR, is_chain_name, marked_roles
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.run.stacking import stack_groups
from mcmcse_dask.run.tables.groups import Conventions, table_groups
from mcmcse_dask.run.tables.table import Table
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.r_objects import (
    FITS,
    SAVE_DRAWS,
    RValue,
    check_size,
    fit_refusal,
    is_r_file,
    read_objects,
)

matches = is_r_file

_CLASSES_OF_DRAWS = {"mcmc", "mcmc.list", "draws"}
# Where R2jags, R2WinBUGS, nimble and scripts keep draws that have no class.
_MEMBERS_WITH_DRAWS = ("sims.array", "samples", "draws")
_DEEPEST = 3  # lists within lists, in which draws are looked for


def read(location: Location, how: ReadOptions) -> Groups:
    """The groups of the draws in a file of R. In a workspace, each object with draws is a group."""
    objects = read_objects(location)
    marked = dict(pair for name, value in objects.items() if (pair := _marked_draws(name, value)))
    plain = {name: value for name, value in objects.items() if _could_be_draws(value)}
    fit = next((name for value in objects.values() for name in FITS if name in value.classes), None)
    if not marked and fit:
        raise fit_refusal(location, fit)
    if not marked and not plain:
        raise InputError(
            f"{location} holds no mcmc, mcmc.list, draws, matrix, array or data frame. In R, save "
            f"the draws alone: {SAVE_DRAWS}."
        )
    candidates = plain | marked

    @cache
    def groups_of(name: str) -> Groups:
        return _groups(candidates[name], how, f"{location}:{name}" if name else str(location))

    def posterior_of(name: str) -> Run:
        return groups_of(name)[POSTERIOR]()

    by_name = {name: partial(posterior_of, name) for name in candidates if name}
    likeliest = list(marked or plain)
    if len(likeliest) > 1:
        return by_name
    groups = groups_of(likeliest[0])
    if len(objects) > 1 or likeliest[0] not in objects:
        groups[POSTERIOR]().messages.add_reading(f"the draws from {likeliest[0].lstrip('$')}")
    return {**by_name, **groups}


def _marked_draws(name: str, value: RValue, depth: int = 0) -> tuple[str, RValue] | None:
    """The object if its class is one of draws, or else its first member that holds some; or None.

    It comes with its name, as in ``fit$samples``.
    """
    if value.classes & _CLASSES_OF_DRAWS or _is_list_of(value, _CLASSES_OF_DRAWS):
        return name, value
    if depth >= _DEEPEST or value.classes & {"data.frame", *FITS}:
        return None
    for key, member in value.members.items():
        if key in _MEMBERS_WITH_DRAWS and _could_be_draws(member):
            return f"{name}${key}", member
        if within := _marked_draws(f"{name}${key}", member, depth + 1):
            return within
    return None


def _is_list_of(value: RValue, classes: set[str]) -> bool:
    return bool(value.items) and all(item.classes & classes for item in value.items)


def _could_be_draws(value: RValue) -> bool:
    """Whether an object is a data frame, holds numbers, or is a list of nothing but those."""

    def is_plain(item: RValue) -> bool:
        return "data.frame" in item.classes or (item.is_numeric and item.length > 1)

    return is_plain(value) or (bool(value.items) and all(map(is_plain, value.items)))


def _groups(value: RValue, how: ReadOptions, where: str) -> Groups:
    """The groups of one object."""
    classes = value.classes
    if "data.frame" in classes:
        return frame_groups(_frame(value), Conventions(), how, where, Messages())
    if "draws_rvars" in classes:
        return _of_rvars(value, how, where)
    if "mcarray" in classes:
        name = next(iter(value.texts_of("varname")), "x")
        return _of_columns([_columns(name, _draws_first(value))], how, where)
    if value.is_numeric:
        return _of_array(value, how, where)
    members = value.members
    if not members:
        raise InputError(f"{where} holds no numbers, and so no draws.")
    if classes & {"mcmc.list", "draws_list"} or _are_chains(members):
        chains = [_groups(item, replace(how, dims=None), where) for item in members.values()]
        return stack_groups(chains, [f"chain {name} of {where}" for name in members])
    return _of_columns([_columns_of_member(*pair) for pair in members.items()], how, where)


def _columns_of_member(name: str, member: RValue) -> tuple[list[str], NDArray[Any]]:
    """The names and values of one variable in a list. The columns of an mcmc have their own."""
    names, values = _columns(name, _draws_first(member))
    if "mcmc" in member.classes and len(member.shape) == 2 and member.labels(1):
        names = member.labels(1)
    return names, values


def _are_chains(members: dict[str, RValue]) -> bool:
    """Whether the members of a list are chains, rather than variables."""
    if all(name.isdecimal() or is_chain_name(name.rstrip("0123456789_. ")) for name in members):
        return True
    labels = [member.labels(1) if len(member.shape) == 2 else [] for member in members.values()]
    if any(labels):
        return len(labels) > 1 and all(each == labels[0] for each in labels)
    return all(member.classes & {"data.frame", "mcmc"} for member in members.values())


def _frame(value: RValue) -> pd.DataFrame:
    """A data frame of R as one of pandas. A column that is a matrix becomes several."""
    check_size(sum(member.length for member in value.items))
    names: list[str] = []
    columns: list[NDArray[Any]] = []
    for name, member in zip(value.texts_of("names"), value.items, strict=True):
        if member.is_numeric and len(member.shape) > 1:
            labels, values = _columns(name, member.array[None])
            names += labels
            columns += list(values[0].T)
        else:
            names.append(name)
            columns.append(member.column)
    return pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)


def _draws_first(value: RValue) -> NDArray[Any]:
    """A variable's (chain, draw, ...) values. rjags's mcarray has those two axes last, reversed."""
    if not value.is_numeric:
        raise InputError(f"A list of draws must hold only numbers. In R, use {SAVE_DRAWS}.")
    array = value.array
    if "mcarray" in value.classes and array.ndim > 2:
        array = np.moveaxis(array, [-1, -2], [0, 1])
        return array[..., 0] if array.shape[2:] == (1,) else array
    return array[None]


def _columns(name: str, values: NDArray[Any]) -> tuple[list[str], NDArray[Any]]:
    """The names and (chain, draw, column) values of a variable, with indices from 1."""
    indices = product(*(range(1, size + 1) for size in values.shape[2:]))
    names = [f"{name}[{','.join(map(str, index))}]" if index else name for index in indices]
    return names, values.reshape(*values.shape[:2], -1)


def _of_columns(
    columns: Sequence[tuple[list[str], NDArray[Any]]], how: ReadOptions, where: str
) -> Groups:
    """The groups of some variables, each with the names and the values of its columns."""
    if len(grids := {values.shape[:2] for _, values in columns}) > 1:
        sizes = listing([f"{chains} × {draws:,}" for chains, draws in sorted(grids)])
        raise InputError(f"The variables of {where} differ in their chains × draws: {sizes}.")
    check_size(sum(values.size for _, values in columns))
    names = [name for labels, _ in columns for name in labels]
    stored = Stored.in_order(np.concatenate([values for _, values in columns], axis=2))
    return table_groups(Table(where, names, stored), Conventions(), how, Messages())


def _by_chain(array: NDArray[Any], value: RValue) -> NDArray[Any]:
    """The (chain, draw, ...) values of posterior's array whose chains lie end to end."""
    (chains,) = map(int, value.texts_of("nchains") or ["1"])
    return array.reshape(chains, -1, *array.shape[1:])


def _of_rvars(value: RValue, how: ReadOptions, where: str) -> Groups:
    """The groups of posterior's draws_rvars, whose variables keep their draws in an attribute."""
    columns = []
    for name, rvar in value.members.items():
        values = _by_chain(rvar.attributes["draws"].array, rvar)
        columns.append(_columns(name, values[..., 0] if values.shape[2:] == (1,) else values))
    return _of_columns(columns, how, where)


def _of_array(value: RValue, how: ReadOptions, where: str) -> Groups:
    """The groups of a vector, a (draw, parameter) matrix or a (draw, chain, parameter) array."""
    array, messages = value.array, Messages()
    if array.ndim > 3:
        raise InputError(f"{where} has {array.ndim} axes, not 3 at most. In R, use {SAVE_DRAWS}.")
    axes = axis_names(how.dims or _likely_axes(value, messages), array.ndim)
    stored = Stored(array, axes_of(axes, "chain", "draw"))
    labels = [name for axis in stored.axes[2:] if axis is not None for name in value.labels(axis)]
    values = stored.orient(array)
    if "draws_matrix" in value.classes:
        values = _by_chain(array, value)
    made_up, values = _columns("x", values)
    names = labels if len(labels) == len(made_up) else made_up
    table = Table(where, names, Stored.in_order(values), headerless=names is made_up)
    # The classes of draws have nothing but parameters, and statistics that are marked as such.
    conventions = Conventions(marked_roles(names), guess=False)
    is_bare = not value.classes & _CLASSES_OF_DRAWS
    return table_groups(table, Conventions() if is_bare else conventions, how, messages)


def _likely_axes(value: RValue, messages: Messages) -> list[Any]:
    """The axes of an array, as `dims` would name them. Of three, R's usual second is the chain."""
    if len(value.shape) < 3:
        return ["draw"]
    second, third = value.labels(1), value.labels(2)

    def are_parameters(labels: list[str]) -> bool:
        return not all(name.isdecimal() or name.lower().startswith("chain") for name in labels)

    if are_parameters(second) and not are_parameters(third):
        messages.add_reading("the axes as (draw, parameter, chain), by their names")
        return ["draw", None, "chain"]
    if not are_parameters(third) and "draws" not in value.classes:
        messages.add_reading("the axes as (draw, chain, parameter); for another order, pass dims=")
    return ["draw", "chain"]
