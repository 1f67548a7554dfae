"""The role of each column of a table: as the user states it, the format fixes it, or a guess.

Where the names and the values allow one reading, it is taken, with a note. Where they allow two, a
warning names the option for the other.
"""

from dataclasses import replace

import numpy as np

from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.columns import bracketed
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import CHAIN_NAMES, COUNTER_NAMES, ROW_NAMES, Roles, marked_roles
from mcmcse_dask.run.tables.chain_columns import with_chain_columns
from mcmcse_dask.run.tables.counter_columns import with_counter_columns
from mcmcse_dask.run.tables.indices import can_count, can_label
from mcmcse_dask.run.tables.stated import stated_roles, with_stated
from mcmcse_dask.run.tables.table import Table
from mcmcse_dask.run.tables.weight_columns import with_nesting, with_weight_columns


def decide_roles(
    table: Table, fixed: Roles, guess: bool, how: ReadOptions, messages: Messages
) -> Roles:
    """The roles in a table, whose format has `fixed` some. Only a loose format needs a `guess`."""
    stated = stated_roles(table.names, how.roles, table.where)
    roles = with_stated(fixed, stated)
    for place in roles.places("chain", "draw"):
        if stated.get(place) and table.stored.shape[0] > 1:
            raise InputError(f"roles cannot name the {stated[place]}: {table.where} has chains.")
    if how.interleaved:
        roles = _with_walkers(table, roles, how.interleaved)
    elif roles.walkers:
        messages.add_reading(f"the rows as {roles.walkers:,} interleaved walkers")
    if guess:
        roles = _with_standard_indices(table, roles, messages)
        roles = _with_marked(table, roles, stated)
        roles = roles.giving("parameter", _known_parameters(table, how))
        if table.stored.shape[0] == 1:
            roles = with_chain_columns(table, roles, messages)
        roles = with_counter_columns(table, roles, messages)
        known = (place for place, name in enumerate(table.names) if name in how.known_indices)
        roles = roles.giving("ignore", known)
        roles = with_weight_columns(table, roles, messages)
    return with_nesting(table, roles)


def _with_walkers(table: Table, roles: Roles, walkers: int) -> Roles:
    """The roles, with rows that the user says cycle through so many `walkers`."""
    if walkers > 1 and (roles.places("chain") or table.stored.shape[0] > 1):
        raise InputError(f"interleaved cannot apply: the chains of {table.where} are known.")
    if walkers > table.length:
        raise InputError(f"interleaved={walkers:,}, but {table.where} has {table.length:,} rows.")
    return replace(roles, walkers=walkers, chain_starts=(), ensemble=walkers > 1)


def _known_parameters(table: Table, how: ReadOptions) -> list[int]:
    """The places of the columns that are known to be parameters."""
    if not how.known_parameters:
        return []
    return [
        i for i, name in enumerate(table.names) if {name, bracketed(name)[0]} & how.known_parameters
    ]


def _with_marked(table: Table, roles: Roles, stated: dict[int, str]) -> Roles:
    """The roles, with those that the columns' names show beyond doubt."""
    marked = with_stated(marked_roles(table.names), stated)
    return replace(roles, by_place={**marked.by_place, **roles.by_place})


def _with_standard_indices(table: Table, roles: Roles, messages: Messages) -> Roles:
    """The roles, with the indices that R's posterior, ArviZ or pandas name, if they can be such."""
    lower = {name.lower(): i for i, name in reversed(list(enumerate(table.names)))}
    named_chain, named_counter, named_row = (
        [lower[name] for name in names if name in lower and lower[name] not in roles.by_place]
        for names in (CHAIN_NAMES, COUNTER_NAMES, ROW_NAMES)
    )
    named_row = [place for place in named_row if place == 0]
    # tidybayes leaves the chain empty if it is not known.
    empty = [place for place in named_chain if np.isnan(table.sample(place)).all()]
    chains = [place for place in named_chain if can_label(table.sample(place))]
    roles = roles.giving("ignore", empty)
    if table.stored.shape[0] == 1 and (roles.walkers or 1) == 1:
        roles = roles.giving("chain", chains[:1])

    chain_columns = roles.places("chain")
    chain_of_row = table.sample(chain_columns[0]) if chain_columns else None
    counters = roles.places("draw")
    for place in named_counter:
        values = table.sample(place)
        if place not in table.text and np.isnan(values).all():
            empty.append(place)
        # Only the first counter is checked again as the rows are sorted into chains.
        elif can_count(values, chain_of_row, strictly=bool(counters)):
            counters.append(place)
    rows = [place for place in named_row if can_count(table.sample(place))]
    roles = roles.giving("draw", counters[:1]).giving("ignore", chains + counters + rows + empty)

    suggested = named_chain + named_counter + named_row
    if mistaken := [
        table.names[i] or "the first column" for i in suggested if i not in roles.by_place
    ]:
        messages.add(
            f"Read as a parameter, since its values cannot be an index: {listing(mistaken)}."
        )
    return roles
