"""A bare array as a run: NumPy's, Dask's, or anything that answers to slices."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import dense
from mcmcse_dask.base.errors import InputError, InputWarning
from mcmcse_dask.base.lazy import is_a
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.axes import FEW_DRAWS, Dims, axes_of, axis_names, looks_swapped
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.variables import Shape, Variable, is_numeric
from mcmcse_dask.storage.lazy_arrays import stored_of
from mcmcse_dask.storage.zarr_arrays import ZarrArray


def is_array(x: Any) -> bool:
    return (hasattr(x, "shape") and hasattr(x, "dtype")) or hasattr(x, "__array__")


def on_host(array: Any) -> Any:
    """PyTorch's, JAX's and Arrow's arrays as NumPy's, with no copy on the CPU. Others stay lazy."""
    if hasattr(array, "detach"):
        array = array.detach().cpu()
        return (array.float() if "bfloat" in str(array.dtype) else array).numpy()
    foreign = any(hasattr(array, name) for name in ("__dlpack__", "__arrow_c_stream__"))
    if isinstance(array, np.matrix) or (foreign and not isinstance(array, np.ndarray)):
        array = np.asarray(array)
        return array.astype(np.float32) if "bfloat" in str(array.dtype) else array
    return array if hasattr(array, "shape") else np.asarray(array)


def unmasked(items: Any) -> Any:
    """Nested lists with NaN for what is masked in them. `np.asarray` would drop the masks."""
    if isinstance(items, list | tuple):
        if set(map(type, items)) <= {float, int}:
            return items
        return [unmasked(item) for item in items]
    return dense(items) if isinstance(items, np.ma.MaskedArray) else items


def from_array(array: Any, dims: Dims) -> Run:
    """A bare array as a run with one variable, x.

    Without `dims`, its axes are taken for (draw,), (draw, parameter) or (chain, draw, ...).
    """
    array = ZarrArray.of(array) if is_a(array, "zarr", "Array") else on_host(array)
    if not all(isinstance(size, int | np.integer) for size in array.shape):
        raise InputError("x has chunks of unknown size. Call x.compute_chunk_sizes() first.")
    if not is_numeric("x", np.dtype(array.dtype)) or not array.shape:
        raise InputError(f"x must be an array of numbers, but is {array.dtype} {array.shape}.")
    messages = Messages()
    named_axes = dims is not None
    if dims is None:
        _check_likely_axes(array.shape, messages)
        dims = ("chain", "draw") if len(array.shape) > 2 else ("draw",)
    names = axis_names(dims, len(array.shape))
    stored = stored_of(array, axes_of(names, "chain", "draw"), {})
    sizes: dict[Hashable, int] = {f"x_dim_{i}": size for i, size in enumerate(stored.shape[2:])}
    return Run(
        [Variable.whole(Shape("x", sizes), stored)],
        messages=messages,
        kind="array",
        axes_named=named_axes,
    )


def _check_likely_axes(shape: tuple[int, ...], messages: Messages) -> None:
    """Warn, or raise, if an array's shape suggests that its axes are not in the default order."""
    if len(shape) == 2 and shape[0] <= FEW_DRAWS and shape[1] >= max(10 * shape[0], 50):
        message = (
            f"An array of shape {shape} reads as {shape[0]} draws of {shape[1]} parameters. If its "
            'rows are chains, pass dims=("chain", "draw"); if not, dims=("draw", "parameter").'
        )
        if shape[0] < 10:
            raise InputError(message)
        messages.add(message, InputWarning)
    if len(shape) > 2 and looks_swapped(*shape[:2]):
        messages.add(
            f"An array of shape {shape} reads as {shape[0]} chains of {shape[1]} draws. If draws "
            'come first, pass dims=("draw", "chain", ...); if not, dims=("chain", "draw", ...).'
        )
