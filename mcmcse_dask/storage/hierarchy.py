"""Finding the members of a zarr store."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.storage.archive import Archive, Folder
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.nodes import Node
from mcmcse_dask.storage.unusual_nodes import readable


class Members(NamedTuple):
    """The contents of a zarr group: the `nodes` that can be used, by name, and the names of those
    that are `refused`, as damaged, pickled or of an unknown type. The last have an error."""

    nodes: dict[str, Node]
    refused: dict[str, InputError | None]


def node_at(folder: Folder, path: str = "") -> Node:
    """The group or array at `path` in a zarr store of either format. Raise if there is none."""
    for version in (3, 2):
        node_or_error = next(Node.each(folder, [path], version))
        if isinstance(node_or_error, Node):
            return readable(node_or_error)
        if node_or_error is not None:
            raise InputError(f"Cannot read the metadata of {folder}: {node_or_error}")
    raise InputError(f"{folder} is not a zarr store.")


def _add(members: Members, name: str, node: Node) -> None:
    """Add a node to the `members`: as refused, if it is a pickled array or of an unknown type."""
    try:
        # Asking for the type is the test: an unknown one raises.
        if node.is_array and (node.pickled or node.dtype is None):
            members.refused[name] = None
        else:
            members.nodes[name] = node
    except (ValueError, TypeError, KeyError) as error:
        members.refused[name] = error if isinstance(error, InputError) else None


@dataclass(frozen=True)
class Hierarchy:
    """The tree of groups and arrays in a zarr store, listed a group at a time as it is asked for.

    Consolidated metadata go stale as a sampler writes, so only the names in them are ever used.
    """

    root: Node
    _members_by_group: dict[str, Members] = field(default_factory=dict)

    @classmethod
    def at(cls, location: Location) -> "Hierarchy":
        """The hierarchy of the store at `location`, which is its folder, or else a zip of that."""
        absolute = location.absolute
        return cls(node_at(absolute if location.is_zarr() else Archive(absolute)))

    @property
    def remote(self) -> bool:
        """Whether the store is on a server."""
        return not self.root.folder.local

    @cached_property
    def _consolidated(self) -> dict[str, Any]:
        """Each node's metadata, by path, as the root of a store of format 3 has them on record."""
        consolidated = self.root.document.get("consolidated_metadata") or {}
        return dict(consolidated.get("metadata", {}))

    def consolidated_shape(self, path: str) -> list[int] | None:
        """The shape that an array had when a store of format 3 was consolidated, or None."""
        shape: list[int] | None = self._consolidated.get(path, {}).get("shape")
        return shape

    @cached_property
    def _consolidated_paths(self) -> list[str]:
        """The paths of the nodes that the store's consolidated metadata list, if it has any."""
        if self.root.version == 3:
            return list(self._consolidated)
        text = next(self.root.folder.fetch([(".zmetadata", None, None)], probing=True))
        metadata_files = json.loads(text or "{}").get("metadata", ())
        return [file.rpartition("/")[0] for file in metadata_files]

    def _names(self, group: str) -> list[str]:
        """The sorted names of what may be members of the group at the path `group`.

        Where a server's listing may be incomplete, the consolidated metadata add to it.
        """
        folder = self.root.folder
        names = set(folder.names(group))
        if isinstance(folder, Location) and (folder.web or not names):
            for path in self._consolidated_paths:
                parent, _, name = path.rpartition("/")
                if parent == group:
                    names.add(name)
            if not names:
                raise InputError(
                    f"The server of {folder} lists no folders, and the store has no consolidated "
                    "metadata to name its arrays. Run zarr.consolidate_metadata on it."
                )
        return sorted(name for name in names - {"", "zarr.json"} if not name.startswith("."))

    def members(self, group: str = "") -> Members:
        """The arrays and groups directly within the group at the path `group`, listed only once."""
        if group not in self._members_by_group:
            names = self._names(group)
            paths = [f"{group}/{name}".lstrip("/") for name in names]
            opened = Node.each(self.root.folder, paths, self.root.version)
            members = Members({}, {})
            for name, node in zip(names, opened, strict=True):
                if isinstance(node, Node):
                    _add(members, name, readable(node))
                elif node is not None:
                    members.refused[name] = None
            self._members_by_group[group] = members
        return self._members_by_group[group]
