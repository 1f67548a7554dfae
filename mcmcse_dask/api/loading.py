"""Opening what samplers wrote, and what this package saved."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.files import PathLike
from mcmcse_dask.draws.model.axes import Dims
from mcmcse_dask.draws.opening import Paths, as_dataset, open_source
from mcmcse_dask.results import storage
from mcmcse_dask.results.dependence import Dependence
from mcmcse_dask.results.result import MCSEResult


@documented
def open_draws(
    paths: Paths,
    *,
    group: str = "posterior",
    format: str | None = None,
    dims: Dims = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open what a sampler wrote, as a lazy dataset over chain × draw × ...

    Shorter chains are padded with NaN. ``.attrs["messages"]`` says what was dropped or set aside.
    Text is parsed here, once, into a temporary file.

    Parameters
    ----------
    paths : path or list of paths
        Files, stores, globs, folders or fsspec URLs. Several make several chains.
    group : str
        Such as ``"sample_stats"``.
    format : str, optional
        ``"zarr"``, ``"netcdf"``, ``"emcee"``, ``"npy"``, ``"parquet"``, ``"stan"``, ``"table"``,
        ``"tracelog"``, ``"coda"`` or ``"getdist"``. By default the content decides.
    dims : tuple, optional
        A bare array's axes, or the names that stand for (chain, draw), as in `Options`.
    storage_options : dict, optional
        For fsspec.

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
    source = open_source(paths, group, format, dims, storage_options)
    source.messages.emit()
    return as_dataset(source)


@documented
def load_result(path: PathLike) -> MCSEResult:
    """Read a saved result.

    Parameters
    ----------
    path : path
        What `MCSEResult.save` or ``mcmcse cov`` wrote.

    Returns
    -------
    MCSEResult
        As it was saved.

    Examples
    --------
    >>> mc.mcse_multi(draws).save(folder / "fit.nc")
    >>> load_result(folder / "fit.nc").nsim
    40000
    """
    values = storage.read(path)
    dependence = values.pop("_dependence")
    return MCSEResult(**values, _dependence=Dependence(**dependence) if dependence else None)
