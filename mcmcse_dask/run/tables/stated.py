"""What `roles=` means."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

from mcmcse_dask.base.errors import InputError, listing, unknown
from mcmcse_dask.run.columns import bracketed
from mcmcse_dask.run.roles import Roles, is_index_name

# Roles that exclude each other, and what becomes of a column whose role the user gives to another.
_DISPLACED = {
    ("draw",): "ignore",
    ("weight", "log_weight"): "statistic",
    ("log_density",): "statistic",
}


def places_of(key: Any, names: Sequence[str]) -> list[int]:
    """The columns that a key of `roles` stands for; none if it is unknown.

    It is a name, a position, or the stem of names such as ``beta[1]``. A command line gives a
    position as text.
    """
    text = str(key)
    if not isinstance(key, Integral):
        wanted = text.replace(", ", ",")
        same = [i for i, name in enumerate(names) if name.replace(", ", ",") == wanted]
        if named := same or [i for i, name in enumerate(names) if bracketed(name)[0] == text]:
            return named
    if text.removeprefix("-").isdecimal() and -len(names) <= int(text) < len(names):
        return [int(text) % len(names)]
    return []


def index_places(names: Sequence[str], roles: Mapping[Any, str]) -> frozenset[int]:
    """The columns that may label chains or draws, by their `names` or by the option `roles`."""
    keys = (key for key, role in roles.items() if role in ("chain", "draw"))
    stated = {place for key in keys for place in places_of(key, names)}
    return frozenset(stated | {place for place, name in enumerate(names) if is_index_name(name)})


def stated_roles(names: Sequence[str], roles: Mapping[Any, str], where: object) -> dict[int, str]:
    """The option `roles` by the places of the columns, which have these `names`."""
    by_place: dict[int, str] = {}
    for key, role in roles.items():
        places = places_of(key, names)
        if not places:
            raise unknown("column in roles", key, names, f", for {where}")
        by_place |= dict.fromkeys(places, role)
    for rivals in _DISPLACED:
        holders = [names[place] for place, role in by_place.items() if role in rivals]
        if len(holders) > 1:
            raise InputError(
                f"roles: only one column can be the {rivals[0]}, not {listing(holders)}."
            )
    return by_place


def with_stated(roles: Roles, stated: Mapping[int, str]) -> Roles:
    """The `roles` that a format gives its columns, overridden by those that the user `stated`."""
    by_place = dict(roles.by_place)
    for rivals, instead in _DISPLACED.items():
        if set(rivals) & set(stated.values()):
            by_place |= dict.fromkeys(roles.places(*rivals), instead)
    return replace(roles, by_place=by_place | dict(stated))
