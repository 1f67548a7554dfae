"""``.mcse`` on a DataArray, Dataset or DataTree: each function, with x already given."""

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, TypeVar

import xarray as xr

from mcmcse_dask.base.lazy import Lazy

if TYPE_CHECKING:
    from mcmcse_dask import plots, public
else:
    plots, public = Lazy("mcmcse_dask.plots"), Lazy("mcmcse_dask.public")


_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class _Method(Generic[_Arguments, _Result]):
    """A public function as a method of the accessor, with the draws as its first argument.

    `find` returns the function, and is called only on use, so that nothing is imported before.
    """

    def __init__(self, find: Callable[[], Callable[Concatenate[Any, _Arguments], _Result]]) -> None:
        self._find = find

    def __get__(self, accessor: "Accessor | None", owner: type) -> Callable[_Arguments, _Result]:
        """The function with the accessor's draws filled in; on the class, the function itself."""
        method: Any = self._find()
        if accessor is not None:
            method = update_wrapper(
                partial(method, accessor._draws), method, ("__name__", "__doc__")
            )
            del method.__wrapped__  # Or else its signature would still show the first argument.
        bound: Callable[_Arguments, _Result] = method
        return bound


@xr.register_dataarray_accessor("mcse")
@xr.register_dataset_accessor("mcse")
@xr.register_datatree_accessor("mcse")
class Accessor:
    """Monte Carlo errors, diagnostics and plots of draws over chain × draw × ..."""

    def __new__(cls, draws: Any = None) -> Any:
        """The accessor; but in `LOOResult.pointwise`, its own variable of that name."""
        if isinstance(draws, xr.Dataset) and {"mcse", "pareto_k"} <= set(draws.data_vars):
            return draws["mcse"]
        return super().__new__(cls)

    def __init__(self, draws: xr.DataArray | xr.Dataset | xr.DataTree) -> None:
        self._draws = draws

    diagnose = _Method(lambda: public.diagnose)
    report = _Method(lambda: public.report)
    mean = _Method(lambda: public.mcse)
    multi = _Method(lambda: public.mcse_multi)
    quantile = _Method(lambda: public.mcse_q)
    sd = _Method(lambda: public.mcse_sd)
    hdi = _Method(lambda: public.hdi)
    ess = _Method(lambda: public.ess)
    multi_ess = _Method(lambda: public.multi_ess)
    batch_size = _Method(lambda: public.batch_size)
    summary = _Method(lambda: public.summary)
    rhat = _Method(lambda: public.rhat)
    multi_rhat = _Method(lambda: public.multi_rhat)
    geweke = _Method(lambda: public.geweke)
    autocorr = _Method(lambda: public.autocorr)
    autocorr_time = _Method(lambda: public.autocorr_time)
    acceptance_rate = _Method(lambda: public.acceptance_rate)
    loo = _Method(lambda: public.loo)
    agree = _Method(lambda: public.agree)

    @property
    def plot(self) -> "plots.DrawsPlots":
        """The plots of these draws, each as a method."""
        return plots.DrawsPlots(self._draws)
