"""What the files behind stored draws show: whether chunks are missing, or have changed."""

import hashlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from mcmcse_dask.base.errors import reading
from mcmcse_dask.base.lazy import is_dask
from mcmcse_dask.run.code import UnverifiableError
from mcmcse_dask.run.fingerprints import Fingerprint, Fingerprints, Source, name_of
from mcmcse_dask.run.variables import VariableView
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.combined import Reordered, Stacked
from mcmcse_dask.storage.joined import EndToEnd, SideBySide
from mcmcse_dask.storage.nodes import Node
from mcmcse_dask.storage.rows import TakenRows
from mcmcse_dask.storage.stamp import Stamp
from mcmcse_dask.storage.zarr_arrays import ZarrArray, missing_chunks_warning

DIGEST_LENGTH = 20


def digest(*things: Any) -> str:
    """A short hash of how `things` print."""
    return hashlib.sha256(repr(things).encode()).hexdigest()[:DIGEST_LENGTH]


def _zarr_arrays(stored: Stored) -> Iterator[ZarrArray]:
    """Yield each zarr array behind `stored`."""
    array = stored.array
    if isinstance(array, ZarrArray):
        yield array
    elif isinstance(array, VariableView):
        yield from _zarr_arrays(array.variable.stored)
    elif isinstance(array, Reordered):
        yield from _zarr_arrays(array.stored)
    elif isinstance(array, Stacked | EndToEnd | SideBySide | TakenRows):
        for part in array.parts:
            yield from _zarr_arrays(part)


def missing_chunks(stored: Stored) -> list[str]:
    """A warning for each zarr array behind `stored` whose absent chunks would pass for draws."""
    warnings = map(missing_chunks_warning, _zarr_arrays(stored))
    return [warning for warning in warnings if warning]


def _chains_of(stored: Stored) -> Stacked | None:
    """The array of `stored`, if it merely joins others along chains."""
    in_order = stored.axes == tuple(range(len(stored.axes)))
    return stored.array if isinstance(stored.array, Stacked) and in_order else None


def _node_of(stored: Stored) -> Node | None:
    """The zarr array that `stored` is, if this package reads its chunks itself."""
    array = stored.array
    return array.array if isinstance(array, ZarrArray) and isinstance(array.array, Node) else None


def _list_now(source: Source) -> dict[str, Stamp]:
    """The stamp of each chunk of a zarr array, by its key; or that of one file, under ""."""
    if isinstance(source, Node):
        # A chunk's key is like "0.1" or "c/0/1". Other files hold metadata.
        return {key: stamp for key, stamp in source.stamps().items() if key[0] in "c0123456789"}
    with reading(source):
        return {"": source.stamp() or Stamp(None, ())}


def _path_of(source: Source, key: str) -> str:
    """The file `key` of a source, as a message shows it."""
    return f"{source.where}/{key}" if isinstance(source, Node) else str(source)


class NoVersionError(UnverifiableError):
    """A file, which the message names, has a stamp that may stay the same when it is rewritten."""


class _Whole(NamedTuple):
    """An `array`, its `fingerprint`, and a hash of that and of the stamps of all its files."""

    array: Any
    fingerprint: Fingerprint
    stamped_hash: str


@dataclass
class Stamps:
    """The stamps of the files behind some arrays, as they were when first asked about.

    A zarr array that this package reads is followed chunk by chunk. Any other array is one whole,
    which is known by its fingerprint and by the stamps of all its files.
    """

    _listed: dict[Source, dict[str, Stamp]] = field(default_factory=dict)
    _fingerprints: Fingerprints = field(default_factory=Fingerprints)
    _source_hashes: dict[Source, str] = field(default_factory=dict)
    # By the array's `id`, or by Dask's name for it.
    _wholes: dict[int | str, _Whole] = field(default_factory=dict)

    def _of_source(self, source: Source) -> dict[str, Stamp]:
        """The stamp of each file of a source, by key. They are listed only the first time."""
        if source not in self._listed:
            self._listed[source] = _list_now(source)
        return self._listed[source]

    def _hash_of_source(self, source: Source) -> str:
        """A hash of all the stamps of a source, which must each vouch for their file."""
        if source not in self._source_hashes:
            stamps = sorted(self._of_source(source).items())
            for key, stamp in stamps:
                if not stamp.vouches:
                    raise NoVersionError(_path_of(source, key))
            self._source_hashes[source] = digest(stamps)
        return self._source_hashes[source]

    def note(self, stored: Stored) -> None:
        """Record the stamps of the zarr arrays behind `stored`, for `changed` to compare with."""
        for array in _zarr_arrays(stored):
            if isinstance(array.array, Node):
                self._of_source(array.array)

    def of_value(self, value: Any) -> str:
        """A hash of anything, and of the stamps of its files. It may be an `UnverifiableError`."""
        fingerprint = self._fingerprints.of(value)
        return digest(fingerprint.hash, list(map(self._hash_of_source, fingerprint.sources)))

    def vouch_for(self, stored: Stored) -> None:
        """Record all that decides the values of `stored`, or raise `UnverifiableError`."""
        array = stored.array
        if stacked := _chains_of(stored):
            for part in stacked.parts:
                self.vouch_for(part)
        elif node := _node_of(stored):
            self._hash_of_source(node)
        elif (key := array.name if is_dask(array) else id(array)) not in self._wholes:
            self._wholes[key] = _Whole(array, self._fingerprints.of(array), self.of_value(array))

    def _whole(self, array: Any) -> _Whole | None:
        """What was recorded of a whole array. Of Dask's, the engine keeps only the name."""
        return self._wholes.get(id(array)) or self._wholes.get(str(getattr(array, "name", "")))

    def name(self, stored: Stored) -> Any:
        """What tells an array that was vouched for from others, even after its files change."""
        if stacked := _chains_of(stored):
            return list(map(self.name, stacked.parts))
        if node := _node_of(stored):
            return name_of(node), stored.axes
        whole = self._whole(stored.array)
        assert whole is not None, "`vouch_for` comes first"
        return whole.fingerprint.hash, stored.axes

    def of(self, stored: Stored, box: Sequence[slice]) -> str:
        """A hash of all that decides the values in a (chain, draw, ...) box of `stored`.

        It stays the same as a zarr array grows beyond the box. For values that nothing vouches
        for, it is never the same twice.
        """
        if stacked := _chains_of(stored):
            return digest(box, [self.of(*piece) for piece in _pieces(stacked, box)])
        if node := _node_of(stored):
            within = stored.array.stored_box(stored.key(tuple(box)))
            touched = list(map(self._of_source(node).get, node.keys(within)))
            if all(stamp.vouches for stamp in touched if stamp):
                metadata = {name: value for name, value in node.document.items() if name != "shape"}
                return digest(self.name(stored), metadata, node.attrs, box, within, touched)
        elif whole := self._whole(stored.array):
            return digest(whole.stamped_hash, stored.axes, box)
        return uuid4().hex

    def wait_out_the_second(self) -> None:
        """If a file is new, and its time is in whole seconds, wait for that second to end.

        Until then, the file could be rewritten after it is read, and still keep its stamp.
        """
        listed = (stamp for stamps in self._listed.values() for stamp in stamps.values())
        if any(stamp.is_fresh for stamp in listed):
            time.sleep(1)

    def store_around(self, path: Path) -> str | None:
        """The local zarr store, among those noted, that holds `path`; or None."""
        nodes = (source for source in self._listed if isinstance(source, Node))
        stores = {name_of(node)[0] for node in nodes if node.folder.local}
        return next((store for store in stores if path.resolve().is_relative_to(store)), None)

    def changed(self) -> str | None:
        """The path of a file that was rewritten or removed after its stamp was noted, or None.

        New chunks do not count.
        """
        for source, before in self._listed.items():
            now = _list_now(source)
            for key, stamp in before.items():
                if now.get(key) != stamp:
                    return _path_of(source, key)
        return None

    def change_message(self) -> str | None:
        """A sentence on the file that has `changed`, or None if none has."""
        path = self.changed()
        return (
            path and f"{path} changed while it was being read, so old and new draws may be mixed."
        )


def _pieces(stacked: Stacked, box: Sequence[slice]) -> Iterator[tuple[Stored, list[slice]]]:
    """Yield each part of `stacked` that a (chain, draw, ...) box touches, and the box within it."""
    chains, *rest = box
    first = int(np.searchsorted(stacked.edges, chains.start, "right")) - 1
    for i in range(first, int(np.searchsorted(stacked.edges, chains.stop))):
        edge = int(stacked.edges[i])
        yield stacked.parts[i], [slice(max(chains.start - edge, 0), chains.stop - edge), *rest]
