"""The groups and stores of the zarr package, as the hierarchy that this package reads."""

import os
from dataclasses import dataclass, field
from typing import Any

from mcmcse_dask.base.errors import reading
from mcmcse_dask.base.lazy import Lazy, is_a
from mcmcse_dask.storage.decoding import lenient_zarr
from mcmcse_dask.storage.hierarchy import Hierarchy, Members
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.zarr_arrays import InZarr

zarr = Lazy("zarr")


def as_zarr_node(x: Any) -> Any:
    """The zarr group or array that a store, a group, or PyMC's ZarrTrace stands for; else None."""
    if is_a(x, "zarr.abc.store", "Store"):
        with reading(f"this {type(x).__name__}"), lenient_zarr():
            return zarr.open(x, mode="r", use_consolidated=False)
    if type(x).__name__ == "ZarrTrace":
        x = x.root
    return x if is_a(x, "zarr", "Group") else None


def root_and_path(group: Any) -> tuple[Any, str]:
    """The parent of a zarr group that is one of ArviZ's layout, and its name there.

    That parent has the group's statistics, and any warm-up. Any other group is its own root.
    """
    parent, _, name = group.path.rpartition("/")
    if name != "posterior":
        return group, ""
    with reading("the parent of this zarr group"):
        return zarr.open_group(group.store, path=parent, mode="r", use_consolidated=False), name


@dataclass(frozen=True)
class _Group:
    """A group in a store that only zarr itself can read, with the attributes of a `Node`."""

    attrs: dict[str, Any]
    where = "x"
    is_array = False


@dataclass(frozen=True)
class _InZarrHierarchy(Hierarchy):
    """The hierarchy below a group of the zarr package."""

    group: Any = field(default=None)

    @property
    def remote(self) -> bool:
        return False

    def members(self, group: str = "") -> Members:
        if group not in self._members_by_group:
            members = Members({}, {})
            with reading("the zarr group"), lenient_zarr():
                for name, member in sorted((self.group[group] if group else self.group).members()):
                    node: Any = (
                        InZarr(member)
                        if is_a(member, "zarr", "Array")
                        else _Group(dict(member.attrs))
                    )
                    if node.is_array and node.pickled:
                        members.refused[name] = None
                    else:
                        members.nodes[name] = node
            self._members_by_group[group] = members
        return self._members_by_group[group]


def hierarchy_of(group: Any) -> Hierarchy:
    """The hierarchy below a zarr group. A local folder is read by this package, which is faster."""
    if is_a(group.store, "zarr.storage", "LocalStore"):
        return Hierarchy.at(Location(os.path.join(group.store.root, group.path)))
    root: Any = _Group(dict(group.attrs))
    return _InZarrHierarchy(root, group=group)
