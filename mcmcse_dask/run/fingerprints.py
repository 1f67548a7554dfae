"""A hash of all that decides the values of an array, or the results of a function.

What is in memory is hashed by its contents, and code as `code` describes. A file is hashed by its
name, and is listed beside the hash, so that its stamp can be looked at.
"""

import copyreg
import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from types import (
    BuiltinMethodType,
    CodeType,
    EllipsisType,
    FunctionType,
    MethodType,
    ModuleType,
    NoneType,
)
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.lazy import is_a, is_dask
from mcmcse_dask.run import code
from mcmcse_dask.run.code import UnverifiableError
from mcmcse_dask.run.task_graphs import tasks_of
from mcmcse_dask.storage.archive import Archive
from mcmcse_dask.storage.file_arrays import uses_other_files
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.nodes import Node
from mcmcse_dask.storage.open_objects import file_behind, node_behind, was_replaced
from mcmcse_dask.storage.stamp import beyond_the_path

# One file, or the files of a zarr array.
Source = Location | Node
_PRINTED_IN_FULL = (NoneType, EllipsisType, bool, int, float, complex, str, range)
_VALUES_AT_ONCE = 1 << 20
# The generator behind `np.random.normal` and the like. Each of SciPy's distributions holds it too.
_SHARED_GENERATOR: Any = getattr(np.random.normal, "__self__", object())
_LOCKS = (
    ("_thread", "LockType"),
    ("dask.utils", "SerializableLock"),
    ("xarray.backends.locks", "SerializableLock"),
    ("xarray.backends.locks", "CombinedLock"),
)


class Fingerprint(NamedTuple):
    """A hash, and the `sources` whose contents it does not cover."""

    hash: str
    sources: tuple[Source, ...] = ()


def name_of(source: Source) -> list[str]:
    """What tells a file or a zarr array from all others, however its path is spelt."""
    if isinstance(source, Node):
        folder = source.folder
        return [*name_of(folder.file if isinstance(folder, Archive) else folder), source.path]
    if source.local:
        return [source.identity]
    return [source.identity, *beyond_the_path(source.url, source.options)]


@dataclass
class Fingerprints:
    """Takes fingerprints. An object that several things share is hashed only once."""

    # By `id`. Each object is kept too, so that no other is given its id.
    _taken: dict[int, tuple[Any, Fingerprint]] = field(default_factory=dict)
    _under_way: list[int] = field(default_factory=list)
    _cycles: int = 0

    def of(self, thing: Any) -> Fingerprint:
        """The fingerprint of anything. `UnverifiableError` names what stands in the way."""
        try:
            return self._of(thing)
        except (UnverifiableError, MemoryError):
            raise
        except Exception as error:  # Each library has its own way to refuse a look inside.
            raise UnverifiableError(
                f"an object that cannot be examined ({type(error).__name__})"
            ) from error

    def _of(self, thing: Any) -> Fingerprint:
        if type(thing) in _PRINTED_IN_FULL:
            return Fingerprint(repr(thing))
        if type(thing) in (bytes, bytearray):
            return Fingerprint(hashlib.sha256(thing).hexdigest())
        if id(thing) in self._taken:
            return self._taken[id(thing)][1]
        if id(thing) in self._under_way:  # It refers to itself, as a recursive function does.
            self._cycles += 1
            return Fingerprint(f"cycle {self._under_way[::-1].index(id(thing))}")
        cycles_before = self._cycles
        self._under_way.append(id(thing))
        try:
            fingerprint = self._of_compound(thing)
        finally:
            self._under_way.pop()
        # Within a cycle a hash depends on where one came in. Plain containers are too many to keep.
        if self._cycles == cycles_before and type(thing) not in (list, tuple, dict, slice):
            self._taken[id(thing)] = thing, fingerprint
        return fingerprint

    def _of_compound(self, thing: Any) -> Fingerprint:
        """The fingerprint of something that has parts, from theirs."""
        if isinstance(thing, Location):
            return Fingerprint(self._of(name_of(thing)).hash, (thing,))
        if isinstance(thing, Node):
            return Fingerprint(
                self._of([name_of(thing), thing.document, thing.attrs]).hash, (thing,)
            )
        if type(thing) in (set, frozenset):
            parts: Iterable[Fingerprint] = sorted(map(self._of, thing), key=lambda part: part.hash)
        else:
            parts = map(self._of, _parts_of(thing))
        combined = hashlib.sha256(type(thing).__name__.encode())
        sources: dict[Source, None] = {}
        for part in parts:
            combined.update(f"{len(part.hash)}:{part.hash}".encode())
            sources.update(dict.fromkeys(part.sources))
        return Fingerprint(combined.hexdigest(), tuple(sources))


def _parts_of(thing: Any) -> Iterable[Any]:
    """The things that together decide what `thing` is."""
    if type(thing) in (list, tuple):
        return list(thing)
    if type(thing) is dict:
        return list(thing.items())
    if type(thing) is slice:
        return thing.start, thing.stop, thing.step
    if isinstance(thing, np.dtype):
        return [repr(thing)]
    if type(thing) in (np.ndarray, np.memmap) or isinstance(thing, np.generic):
        return _contents(np.asarray(thing))
    if type(thing) is np.ma.MaskedArray:
        return thing.data, np.ma.getmaskarray(thing)
    if is_a(thing, "pyarrow", "Array") or is_a(thing, "pyarrow", "ChunkedArray"):
        return str(thing.type), thing.to_pylist()  # as pandas keeps its text
    if is_dask(thing):
        return tasks_of(thing)
    for parts_of in (_parts_of_code, _parts_of_storage):
        if (parts := parts_of(thing)) is not None:
            return parts
    return _parts_of_instance(thing)


def _contents(array: NDArray[Any]) -> Iterator[Any]:
    """Yield the shape and the type of an array in memory, and then its values, some at a time."""
    yield array.shape, array.dtype
    if array.dtype.hasobject:
        yield array.tolist()
        return
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    hashed = hashlib.sha256()
    for values in np.nditer(array, flags, order="C", buffersize=_VALUES_AT_ONCE):
        hashed.update(np.asarray(values).tobytes())
    yield hashed.hexdigest()


def _parts_of_code(thing: Any) -> Iterable[Any] | None:
    """The parts of a module, a class, a function or a method; None for anything else."""
    if isinstance(thing, ModuleType):
        return code.known_module(thing.__name__)
    if isinstance(thing, CodeType):
        return code.parts_of_code(thing)
    if not callable(thing):
        return None
    if getattr(thing, "__self__", None) is _SHARED_GENERATOR:
        raise UnverifiableError("NumPy's random numbers")
    if name := code.library_name(thing):
        return name
    if isinstance(thing, type):
        return code.parts_of_class(thing)
    if isinstance(thing, FunctionType):
        return code.parts_of_function(thing)
    if isinstance(thing, MethodType):
        return thing.__func__, thing.__self__
    if isinstance(thing, BuiltinMethodType):
        return thing.__name__, thing.__self__
    return None


def _parts_of_storage(thing: Any) -> Iterable[Any] | None:
    """The parts of an object by which zarr or xarray reads files; None for anything else."""
    if is_a(thing, "zarr", "Array"):
        in_memory = is_a(thing.store, "zarr.storage", "MemoryStore")
        source = thing.store if in_memory else node_behind(thing)
        if source is not None:
            return thing.metadata.to_dict(), thing.path, source
        raise UnverifiableError(f"zarr's {type(thing.store).__name__}")
    if is_a(thing, "zarr.abc.store", "Store") and not is_a(thing, "zarr.storage", "MemoryStore"):
        raise UnverifiableError(f"zarr's {type(thing).__name__}")
    if is_a(thing, "xarray.backends", "FileManager"):
        return [_file_of(thing)]
    return None


def _file_of(manager: Any) -> Location:
    """The file that one of xarray's file managers reads, if its stamp will show any change."""
    reopens = is_a(manager, "xarray.backends", "CachingFileManager")
    file = file_behind(manager) if reopens else None
    if file is None:
        raise UnverifiableError("a file that xarray did not open by a local path")
    if was_replaced(file):
        raise UnverifiableError(f"{file}, of which an earlier version is still open")
    if uses_other_files(file):
        raise UnverifiableError(f"the files that {file} refers to")
    manager.close()  # Its next read opens the file again, so nothing cached outlives the stamp.
    return file


def _is_a_lock(thing: Any) -> bool:
    """Whether `thing` is a lock that guards a file. It has a random name, and no values."""
    return any(is_a(thing, module, kind) for module, kind in _LOCKS)


def _parts_of_instance(thing: Any) -> Iterable[Any]:
    """The class and the state of any other object.

    A class of this package may say what its objects are `made_of`. Otherwise the state is what
    would be pickled, which is the public way to see inside another library's object.
    """
    kind = type(thing)
    is_library = code.is_known(kind.__module__)
    if thing is _SHARED_GENERATOR or _is_a_lock(thing):
        return []
    if kind.__module__.startswith("mcmcse_dask."):
        if hasattr(thing, "made_of"):
            return [kind, *thing.made_of()]
        if is_dataclass(thing):  # Its fields leave out whatever it has cached.
            return [kind, *(getattr(thing, each.name) for each in fields(thing))]
    attributes = None
    if not is_library:
        code.parts_of_class(kind)  # It raises for another library's, by a name that the user knows.
        attributes = getattr(thing, "__dict__", None)  # The user's pickle may leave some out.
    reducer = copyreg.dispatch_table.get(kind)
    state = reducer(thing) if reducer else thing.__reduce_ex__(4)
    if hasattr(thing, "cache_info"):  # What it remembers may come from values that have changed.
        raise UnverifiableError(f"the cache of {thing.__name__}")
    if isinstance(state, str):  # It is pickled by its name alone.
        return [kind, thing.__wrapped__] if callable(thing) or not is_library else [kind, state]
    pickled = [list(part) if isinstance(part, Iterator) else part for part in state]
    return [kind, attributes, pickled]
