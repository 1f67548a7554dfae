"""Finding a column of weights, and telling nested sampling from a weighted chain."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.roles import (
    ANESTHETIC_WEIGHTS,
    BILBY_STATISTICS,
    LOG_DENSITY_NAME,
    NESTED_STATISTICS,
    ONLY_OF_NESTED,
    Roles,
    bilby_roles,
    is_likelihood_name,
    role_by_weight_name,
)
from mcmcse_dask.run.tables.indices import are_whole
from mcmcse_dask.run.tables.table import Table

_FEWEST_ROWS = 20  # from which a sum of 1 is no accident
_SUM_TOLERANCE = 0.01
# Nested sampling's first half is in order of likelihood, in this share of at least so many steps.
_IN_ORDER, _FEWEST_STEPS = 0.98, 50


def in_likelihood_order(values: Floats) -> bool:
    """Whether a log-likelihood, or minus one, moves one way only. The live points come unsorted."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(values[: len(values) // 2])
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    return rises + falls >= _FEWEST_STEPS and max(rises, falls) >= _IN_ORDER * (rises + falls)


def _sum_to_one(weights: Floats) -> bool:
    return len(weights) >= _FEWEST_ROWS and bool(abs(weights.sum() - 1) < _SUM_TOLERANCE)


def with_weight_columns(table: Table, roles: Roles, messages: Messages) -> Roles:
    """The roles, with any column that can only be weights, and the statistics that go with it."""
    undecided = table.undecided(roles)
    if len(undecided) < 2:
        return roles
    if table.headerless:
        return _with_unnamed_weights(table, roles, messages)
    likelihoods = [place for place in undecided if is_likelihood_name(table.names[place])]
    in_order = [place for place in likelihoods if in_likelihood_order(table.column(place))]
    if not roles.places("weight", "log_weight"):
        roles = _with_named_weights(table, roles, likelihoods, bool(in_order), messages)
    of_nested = [place for place in undecided if table.names[place].lower() in NESTED_STATISTICS]
    if likelihoods and any(table.names[place].lower() in ONLY_OF_NESTED for place in of_nested):
        return replace(roles.giving("statistic", likelihoods + of_nested), nested=True)
    if weights := roles.places("weight", "log_weight"):
        beside = [place for place in likelihoods if place == weights[0] + 1]
        return roles.giving("statistic", in_order + of_nested if in_order else beside)
    if in_order and set(BILBY_STATISTICS) <= set(table.names):
        return replace(roles.giving("statistic", bilby_roles(table.names).by_place), nested=True)
    return roles


def _with_named_weights(
    table: Table, roles: Roles, likelihoods: list[int], nested: bool, messages: Messages
) -> Roles:
    """The roles, with a column that is named like weights, unless it could be a mixture's.

    It cannot if it sums to 1, if it comes first with a likelihood after it, or if the rows are in
    order of their likelihood, and so `nested`.
    """
    undecided = table.undecided(roles)
    for place in undecided:
        name = table.names[place]
        # So many parameters are called w that only its values can show it to be the weights.
        is_just_w = name.lower() == "w"
        role = "weight" if is_just_w else role_by_weight_name(name)
        if role is None:
            continue
        with np.errstate(over="ignore"):
            weights = table.column(place) if role == "weight" else np.exp(table.column(place))
        if not (weights >= 0).all() or (weights == weights[0]).all():
            continue
        # Stan's and Turing's lp may well follow a parameter.
        before_likelihood = place + 1 in likelihoods and table.names[place + 1] != LOG_DENSITY_NAME
        leads = place == undecided[0] and before_likelihood and not is_just_w
        # anesthetic keeps a chain's weights as pandas' second index.
        is_index = place == 1 and name == ANESTHETIC_WEIGHTS and 0 in roles.places("ignore")
        if nested or leads or (is_index and likelihoods) or _sum_to_one(weights):
            messages.add_reading(weights_taken(name, role, table.option(place, "parameter")))
            return roles.giving(role, [place])
        if not is_just_w:
            warn_of_weights(table.where, name, role, partial(table.option, place), messages)
    return roles


def weights_taken(name: str, role: str, option_to_undo: str) -> str:
    """The reading that takes `name` for the weights."""
    return f"{name} as the {role.replace('_', '-')}s; if it is a parameter, pass {option_to_undo}"


def warn_of_weights(
    where: object, name: str, role: str, option: Callable[[str], str], messages: Messages
) -> None:
    """Warn that a parameter may have the `role` of weights. `option` gives it any role."""
    messages.add(
        f"{where}: {name} is read as a parameter. If it weights the rows, pass {option(role)}; if "
        f"not, {option('parameter')}.",
        InputWarning,
    )


def _with_unnamed_weights(table: Table, roles: Roles, messages: Messages) -> Roles:
    """The roles, where a table with no header may start with a weight and a likelihood."""
    top, stated = table.first_rows[:, 0], roles.by_place.get(0)
    is_constant = (top == top[0]).all() and top[0] != 0
    if stated not in (None, "weight") or not (top >= 0).all() or is_constant:
        return roles
    weights = table.column(0)
    nested = len(table.names) > 2 and in_likelihood_order(table.column(1))
    weighted = roles.giving("weight", [0]).giving("statistic", [1] if nested else [])
    if stated:
        return weighted
    if are_whole(weights):
        _warn_if_like_repeats(table, weights, messages)
        return roles
    # MultiNest scales its weights to a sum of 1, and PolyChord to a largest of 1.
    if (weights >= 0).all() and (_sum_to_one(weights) or (nested and weights.max() == 1)):
        messages.add_reading(weights_taken(table.title(0), "weight", table.option(0, "parameter")))
        return weighted
    return roles


def _warn_if_like_repeats(table: Table, counts: Floats, messages: Messages) -> None:
    """Warn if the `counts` in a table's first column could be GetDist's."""
    top = table.first_rows
    # A chain that keeps its repeats as counts never has one row twice.
    no_row_repeats = (np.diff(top[:, 1:], axis=0) != 0).any(1).all()
    is_like_counts = counts.min() == 1 and np.mean(counts == 1) >= np.mean(counts == 2)
    if is_like_counts and no_row_repeats and len(top) >= _FEWEST_ROWS and top.shape[1] > 2:
        messages.add(
            f"{table.where}: the first column is read as a parameter. If it counts repeats, as "
            f'in GetDist, pass format="getdist"; if not, {table.option(0, "parameter")}.',
            InputWarning,
        )


def with_nesting(table: Table, roles: Roles) -> Roles:
    """The roles, marked as `nested` if the rows have weights and are in order of likelihood."""
    weights = roles.places("weight", "log_weight")
    if roles.nested or not weights or roles.has_chains:
        return roles
    if roles.by_place[weights[0]] == "weight" and are_whole(table.column(weights[0])):
        return roles
    likelihoods = (
        place
        for place in roles.statistics
        if table.headerless or is_likelihood_name(table.names[place])
    )
    nested = any(in_likelihood_order(table.column(place)) for place in likelihoods)
    return replace(roles, nested=nested)
