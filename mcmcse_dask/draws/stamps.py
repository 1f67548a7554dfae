"""Telling whether stored draws have changed, from the sizes and times of their files."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from mcmcse_dask.draws.access.nodes import Node
from mcmcse_dask.draws.containers.zarr_arrays import ZarrArray
from mcmcse_dask.draws.model.source import Stored, VariableView
from mcmcse_dask.draws.model.stacked import Stacked

_Box = Sequence[slice] | None


def digest(*things: Any) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()[:20]


def _arrays(stored: Stored, box: _Box = None) -> Iterator[tuple[Node, _Box]]:
    """The zarr arrays behind a (chain, draw, ...) box, and its place in each. None is all."""
    array = stored.array
    if isinstance(array, ZarrArray) and isinstance(array.array, Node):
        yield array.array, box and array.stored_box(stored.key(tuple(box)))
    elif isinstance(array, Stacked):
        for part, low, high in zip(array.parts, array.edges, array.edges[1:], strict=False):
            if box is None or (box[0].start < high and box[0].stop > low):
                yield from _arrays(
                    part, box and [slice(max(box[0].start - low, 0), box[0].stop - low), *box[1:]]
                )
    elif isinstance(array, VariableView):
        yield from _arrays(array.variable.stored)
    elif isinstance(inner := getattr(array, "stored", None), Stored):
        yield from _arrays(inner)


@dataclass
class Stamps:
    """Those of each array's files, as they were when it was first asked about."""

    _listed: dict[Node, dict[str, str]] = field(default_factory=dict)

    def _of(self, node: Node) -> dict[str, str]:
        if node not in self._listed:
            self._listed[node] = node.stamps()
        return self._listed[node]

    def note(self, stored: Stored) -> None:
        for node, _ in _arrays(stored):
            self._of(node)

    def of(self, stored: Stored, box: Sequence[slice]) -> str:
        """It stays the same as an array grows beyond the box."""
        found = []
        for node, own in _arrays(stored, box):
            meaning = {k: v for k, v in node.document.items() if k != "shape"}, node.attrs
            found.append((node.where, meaning, own, list(map(self._of(node).get, node.keys(own)))))
        return digest(box, found)

    def changed(self) -> str | None:
        """A chunk that has since been rewritten or removed. New ones do not count."""
        for node, before in self._listed.items():
            now = node.stamps()
            for key in (key for key, stamp in before.items() if now.get(key) != stamp):
                if key[0].isdigit() or key[0] == "c":
                    return f"{node.where}/{key}"
        return None
