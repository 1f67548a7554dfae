"""Finding the members of a zarr store."""

import json
from dataclasses import dataclass, field
from functools import cached_property

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.storage.archive import Archive
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.nodes import Folder, Node

# What opens in a group, and the names of what does not, or must not.
Members = tuple[dict[str, Node], list[str]]


def node_at(folder: Folder, path: str = "") -> Node:
    for version in (3, 2):
        if isinstance(found := next(Node.each(folder, [path], version)), Node):
            return found
        if found is not None:
            raise InputError(f"Cannot read the metadata of {folder}: {found}")
    raise InputError(f"{folder} is not a zarr store.")


def _usable(node: Node) -> bool:
    try:
        return not (node.is_array and (node.pickled or node.dtype is None))
    except (ValueError, TypeError, KeyError):
        return False


@dataclass(frozen=True)
class Hierarchy:
    """Consolidated metadata goes stale as a sampler writes, so only its names are ever used."""

    root: Node
    _known: dict[str, Members] = field(default_factory=dict)

    @classmethod
    def at(cls, location: Location) -> "Hierarchy":
        anchored = location.anchored
        return cls(node_at(anchored if location.is_zarr() else Archive(anchored)))

    @cached_property
    def _consolidated(self) -> list[str]:
        if self.root.version == 3:
            return list((self.root.document.get("consolidated_metadata") or {}).get("metadata", ()))
        text = next(self.root.folder.fetch([(".zmetadata", None, None)], probing=True))
        return [key.rpartition("/")[0] for key in json.loads(text or "{}").get("metadata", ())]

    def _names(self, group: str) -> list[str]:
        folder = self.root.folder
        names = set(folder.names(group))
        if isinstance(folder, Location) and (folder.web or not names):
            names |= {
                p.rpartition("/")[2] for p in self._consolidated if p.rpartition("/")[0] == group
            }
            if not names:
                raise InputError(
                    f"The server of {folder} lists no folders, and the store has no consolidated "
                    "metadata to name its arrays. Run zarr.consolidate_metadata on it."
                )
        return sorted(name for name in names - {"", "zarr.json"} if not name.startswith("."))

    def members(self, group: str = "") -> Members:
        if group not in self._known:
            names = self._names(group)
            paths = [f"{group}/{name}".lstrip("/") for name in names]
            nodes = dict(
                zip(names, Node.each(self.root.folder, paths, self.root.version), strict=True)
            )
            found = {name: n for name, n in nodes.items() if isinstance(n, Node) and _usable(n)}
            self._known[group] = (
                found,
                [n for n in names if nodes[n] is not None and n not in found],
            )
        return self._known[group]
