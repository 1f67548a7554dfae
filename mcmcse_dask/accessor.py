"""``.mcse`` on a DataArray, Dataset or DataTree: each function, with x already given."""

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import xarray as xr

from mcmcse_dask.api import convergence, means, multivariate, quantiles, sizes, spread
from mcmcse_dask.api.diagnose import diagnose as _diagnose
from mcmcse_dask.api.summary import summary as _summary
from mcmcse_dask.plots import DrawsPlots

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class _Method(Generic[_Arguments, _Result]):
    """A function as a method that keeps its signature and its docstring."""

    def __init__(self, function: Callable[Concatenate[Any, _Arguments], _Result]) -> None:
        self._function = function
        self.__doc__ = (function.__doc__ or "").partition("\n")[0]

    def __get__(self, accessor: "Accessor | None", owner: type) -> Callable[_Arguments, _Result]:
        method: Any = self._function
        if accessor is not None:
            method = update_wrapper(
                partial(method, accessor._draws), method, ("__name__", "__doc__")
            )
            del method.__wrapped__
        bound: Callable[_Arguments, _Result] = method
        return bound


@xr.register_dataarray_accessor("mcse")
@xr.register_dataset_accessor("mcse")
@xr.register_datatree_accessor("mcse")
class Accessor:
    """Monte Carlo errors, diagnostics and plots of draws over chain × draw × ..."""

    def __init__(self, draws: xr.DataArray | xr.Dataset | xr.DataTree) -> None:
        self._draws = draws

    diagnose = _Method(_diagnose)
    mean = _Method(means.mcse)
    multi = _Method(multivariate.mcse_multi)
    quantile = _Method(quantiles.mcse_q)
    sd = _Method(spread.mcse_sd)
    hdi = _Method(spread.hdi)
    ess = _Method(means.ess)
    multi_ess = _Method(multivariate.multi_ess)
    batch_size = _Method(sizes.batch_size)
    summary = _Method(_summary)
    rhat = _Method(convergence.rhat)
    multi_rhat = _Method(multivariate.multi_rhat)
    geweke = _Method(convergence.geweke)
    autocorr = _Method(convergence.autocorr)
    autocorr_time = _Method(means.autocorr_time)
    acceptance_rate = _Method(convergence.acceptance_rate)

    @property
    def plot(self) -> DrawsPlots:
        return DrawsPlots(self._draws)
