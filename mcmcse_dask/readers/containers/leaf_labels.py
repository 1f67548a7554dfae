"""The labels of chains and draws that the leaves of a nest bring from xarray or pandas."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.readers.containers.labelled import NamedArray
from mcmcse_dask.run.order import is_default_index, is_permutation


def _labels_of(leaf: NamedArray, axis: str) -> pd.Index | None:
    """A leaf's labels along `axis`, which is "chain" or "draw"; None if it has none."""
    array, place = leaf.array, leaf.dims.index(axis)
    if isinstance(array, xr.DataArray):
        labels: pd.Index | None = array.indexes.get(array.dims[place])
        return labels
    return array.axes[place] if isinstance(array, pd.Series | pd.DataFrame) else None


def _taken(leaf: NamedArray, axis: str, places: Any) -> NamedArray:
    """A labelled leaf with its chains or draws, as `axis` says, taken from these `places`."""
    array, place = leaf.array, leaf.dims.index(axis)
    if isinstance(array, xr.DataArray):
        return NamedArray(leaf.dims, array.isel({array.dims[place]: places}))
    return NamedArray(leaf.dims, array.take(places, axis=place))


def in_one_order(
    leaves: Mapping[str, NamedArray], axis: str
) -> tuple[dict[str, NamedArray], pd.Index | None]:
    """The leaves with their chains or draws (the `axis`) in one order, and the labels of those.

    The order is that of the first leaf with labels. If that moves any other, a leaf without labels
    has no clear order, and is refused.
    """
    along = {name: _labels_of(leaf, axis) for name, leaf in leaves.items() if axis in leaf.dims}
    labelled = {name: labels for name, labels in along.items() if labels is not None}
    ordered = dict(leaves)
    if not labelled:
        return ordered, None
    first = min(labelled, key=lambda name: is_default_index(labelled[name]))
    wanted = labelled[first]
    moved, bare = [], [name for name in along if name not in labelled]
    for name, labels in labelled.items():
        if labels.equals(wanted) or len(labels) != len(wanted):  # Sizes are checked later.
            continue
        if is_permutation(labels, wanted):
            if is_default_index(labels) and wanted.name is not None:
                raise InputError(
                    f"The index 0, 1, 2, ... of {name} may or may not be the {axis} labels of "
                    f"{first}, which are in another order. Name it, or pass the values alone."
                )
            ordered[name] = _taken(leaves[name], axis, labels.get_indexer(wanted))
            moved.append(name)
        elif is_default_index(labels):
            bare.append(name)
        else:
            raise InputError(
                f"{name} and {first} have different {axis} labels. Give them the same ones, or "
                "pass their values alone."
            )
    if moved and bare:
        raise InputError(
            f"The {axis} labels of {moved[0]} are in another order than those of {first}, so it is "
            f"not clear which order {bare[0]} is in. Label them all, or put them in one order."
        )
    return ordered, wanted
