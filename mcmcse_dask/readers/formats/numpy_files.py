"""NumPy's .npy and .npz files."""

from dataclasses import replace
from typing import Any

from mcmcse_dask.base.errors import InputError, InputWarning, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.arrays import from_array
from mcmcse_dask.readers.containers.named_arrays import Arrays, array_groups, with_draw_axis
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import POSTERIOR
from mcmcse_dask.run.run import Groups
from mcmcse_dask.storage.file_arrays import Field, NpyArray
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.zip_members import open_zip

_SAVE_PLAIN = "Save plain arrays of numbers, with a name for each: numpy.savez(path, mu=mu)."


def _with_fields(name: str, array: NpyArray) -> dict[str, Any]:
    """An array by its `name`; or if it holds records, each of their fields by its own."""
    if array.dtype.names and not array.dtype.hasobject:
        return {field: Field(array, field) for field in array.dtype.names}
    return {name: array}


def npy_arrays(location: Location) -> Arrays:
    """The array of a .npy file, as x."""
    if not (location.local or location.is_chained):
        raise InputError(
            f"{location}: a .npy file must be local, to be mapped into memory. Download it first, "
            "or put simplecache:: before its URL."
        )
    array = NpyArray(location)
    if array.dtype.hasobject:
        raise InputError(f"{location} holds pickled objects, which are never loaded. {_SAVE_PLAIN}")
    array[()]  # A file that is cut short fails here.
    return _with_fields("x", array)


def read_npy(location: Location, how: ReadOptions) -> Groups:
    """The array in a .npy file as a posterior, read on demand."""
    arrays, dims = npy_arrays(location), how.dims
    if not isinstance(arrays.get("x"), NpyArray):
        return array_groups(arrays, how, location, Messages())
    if how.single_draws:
        arrays, dims = with_draw_axis(arrays, dims)
    elif how.join == "draws" and dims is None and len(arrays["x"].shape) == 2:
        dims = ("draw",)  # A piece may well have few draws.
    run = from_array(arrays["x"], dims)
    return {POSTERIOR: lambda: replace(run, kind="dataset")}


def npz_arrays(location: Location) -> Arrays:
    """The arrays of an .npz file, by name."""
    arrays: dict[str, Any] = {}
    for member in open_zip(location).namelist():
        arrays |= _with_fields(member.removesuffix(".npy"), NpyArray(location, member))
    return arrays


def read_npz(location: Location, how: ReadOptions) -> Groups:
    """The groups of an .npz file, read on demand. Any array of objects is left alone."""
    arrays, messages = npz_arrays(location), Messages()
    pickled = [name for name, array in arrays.items() if array.dtype.hasobject]
    if pickled and len(pickled) == len(arrays):
        raise InputError(f"{location} holds pickled objects, which are never loaded. {_SAVE_PLAIN}")
    if pickled:
        messages.add(f"Not read, as they are pickled: {listing(pickled)}.", InputWarning)
    plain = {name: array for name, array in arrays.items() if name not in pickled}
    return array_groups(plain, how, location, messages)
