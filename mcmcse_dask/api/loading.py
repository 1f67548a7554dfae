"""Opening what samplers wrote, and what this package saved."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.files import PathLike
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.datasets import as_dataset, as_tree, messages_of
from mcmcse_dask.readers.finding import Paths
from mcmcse_dask.readers.opening import open_files
from mcmcse_dask.results import loo_storage, storage
from mcmcse_dask.results.dependence import Dependence
from mcmcse_dask.results.loo import LOOResult
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.run.axes import Dims, listed
from mcmcse_dask.run.options import Options, ReadOptions


@documented
def open_draws(
    paths: Paths,
    *,
    group: str = "posterior",
    format: str | None = None,
    dims: Dims = None,
    storage_options: Mapping[str, Any] | None = None,
    roles: Mapping[Any, str] | None = None,
    interleaved: int | None = None,
    join: str = "chains",
) -> xr.Dataset:
    """Open what a sampler wrote, as a lazy dataset over chain × draw × ...

    Shorter chains are padded with NaN. ``.attrs["messages"]`` says what was dropped or set aside.
    Text is parsed here, once, into memory or a temporary file. A dataset has no room for the
    sampler's statistics: to select from a run and still have its divergences checked, use
    `open_run`.

    Parameters
    ----------
    $paths
    group : str
        Such as ``"sample_stats"``.
    $files

    Returns
    -------
    Dataset
        Of Dask arrays.

    $raises

    Examples
    --------
    >>> np.save(folder / "run.npy", draws["x"].values)
    >>> dict(open_draws(folder / "run.npy").sizes)
    {'chain': 4, 'draw': 10000, 'x_dim_0': 3}
    """
    how = ReadOptions.of(
        Options(dims=listed(dims) or None, roles=roles, interleaved=interleaved, join=join)
    )
    run = open_files(paths, group, format, how, storage_options)
    messages_of(run).emit()
    return as_dataset(run)


@documented
def open_run(
    paths: Paths,
    *,
    group: str | None = None,
    format: str | None = None,
    dims: Dims = None,
    storage_options: Mapping[str, Any] | None = None,
    roles: Mapping[Any, str] | None = None,
    interleaved: int | None = None,
    join: str = "chains",
) -> xr.DataTree:
    """Open what a sampler wrote, as a lazy tree in ArviZ's layout, with every group.

    ``.sel`` and ``.isel`` on the tree keep the draws and the sampler's statistics together. Groups
    without draws, such as ``observed_data``, are loaded at once, from the first file.

    Parameters
    ----------
    $paths
    group : str, optional
        Keep only this group, and the sampler's statistics that go with it.
    $files

    Returns
    -------
    DataTree
        Each group of draws is as `open_draws` gives it.

    $raises

    Examples
    --------
    >>> _ = mc.examples.gibbs().to_zarr(folder / "run.zarr", consolidated=False)
    >>> run = open_run(folder / "run.zarr")
    >>> sorted(run.children)
    ['posterior', 'truth']
    >>> mc.diagnose(run.sel(chain=[0, 1])).ok
    True
    """
    messages = Messages()
    how = ReadOptions.of(
        Options(dims=listed(dims) or None, roles=roles, interleaved=interleaved, join=join)
    )
    tree = as_tree(paths, group, format, how, storage_options, messages)
    messages.emit()
    return tree


@documented
def load_result(path: PathLike) -> Any:
    """Read a saved result.

    Parameters
    ----------
    path : path
        What a result's `save`, ``mcmcse cov`` or ``mcmcse loo`` wrote.

    Returns
    -------
    MCSEResult or LOOResult
        As it was saved.

    Examples
    --------
    >>> mc.mcse_multi(draws).save(folder / "fit.nc")
    >>> load_result(folder / "fit.nc").nsim
    40000
    """
    dataset = storage.read_dataset(path)
    is_loo = dataset.attrs.get("format") == loo_storage.LOO_RESULT.name
    (loo_storage.LOO_RESULT if is_loo else storage.RESULT).check_marks(path, dataset.attrs)
    try:
        fields = loo_storage.fields_in(dataset) if is_loo else storage.fields_in(dataset)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: it lacks a readable {error}.") from error
    if is_loo:
        return LOOResult(**fields)
    dependence = fields.pop("_dependence")
    return MCSEResult(**fields, _dependence=Dependence(**dependence) if dependence else None)
