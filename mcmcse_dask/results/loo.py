"""`LOOResult`: a model's expected log predictive density, and whether it can be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.files import PathLike
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.formulas.pareto import shape_limit
from mcmcse_dask.reductions.loo import Pointwise
from mcmcse_dask.results import loo_storage, loo_wording, wording
from mcmcse_dask.results.display import plain_json
from mcmcse_dask.results.loo_storage import COLUMNS, as_dataset
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.layout import Layout

drawing = Lazy("mcmcse_dask.plots.loo")


def error_of_sum(values: Floats) -> float:
    """The standard error of the sum of some `values`, as a sample from a population of such."""
    return float(np.sqrt(len(values) * values.var(ddof=1))) if len(values) > 1 else np.nan


@dataclass(frozen=True, eq=False, repr=False)
class LOOResult:
    """Leave-one-out cross-validation of one model. The totals leave out what is not finite.

    Attributes
    ----------
    elpd : float
        The expected log predictive density, summed over the observations. Higher is better.
    se : float
        Its standard error, from having only these observations. More draws do not lessen it.
    mcse : float
        Its Monte Carlo error, which allows for all the observations sharing the same draws.
    p : float
        The effective number of parameters.
    pointwise : Dataset
        Each observation's ``elpd``, ``pareto_k``, ``mcse``, ``r_eff`` and ``p``, over the
        dimensions of the log-likelihood. Several variables share one dimension, ``observation``.
    ok : bool
        Whether no problem blocks.
    problems : tuple of Problem
        Those of the run, as in `diagnose`; and ``"pareto-k"`` and ``"not-finite"``, whose
        `parameters` are the labels of observations.
    unreliable : tuple of str
        The observations whose k is above `k_limit`, the highest first.
    nsim, nchains, burn : int
        The draws in all chains together, the chains, and the draws dropped from each.
    messages : tuple of str
        Notes on what was read and done.
    """

    pointwise: xr.Dataset
    mcse: float
    nsim: int
    nchains: int
    burn: int
    messages: tuple[str, ...]
    _layout: Layout = field(kw_only=True)
    # None if the run was not checked.
    _problems_of_run: tuple[Problem, ...] | None = field(kw_only=True)

    @classmethod
    def of(
        cls,
        draws: Draws,
        pointwise: Pointwise,
        mcse: float,
        problems: tuple[Problem, ...] | None,
        messages: Messages,
    ) -> Self:
        """The result for the log-likelihood `draws`, of a run that has these `problems`."""
        return cls(
            as_dataset(draws.layout, {name: getattr(pointwise, name) for name in COLUMNS}),
            mcse if np.isfinite(pointwise.elpd).any() else np.nan,
            draws.total,
            draws.chains,
            draws.burnt,
            messages.texts,
            _layout=draws.layout,
            _problems_of_run=problems,
        )

    def _flat(self, name: str) -> Floats:
        """One variable of `pointwise`, with the observations in the order of their labels."""
        return np.asarray(self.pointwise[name].values.ravel())

    def _finite(self, name: str) -> Floats:
        """One variable of `pointwise`, for the observations that are in the totals."""
        return self._flat(name)[np.isfinite(self._flat("elpd"))]

    def _total(self, name: str) -> float:
        values = self._finite(name)
        return float(values.sum()) if len(values) else np.nan

    @property
    def elpd(self) -> float:
        return self._total("elpd")

    @property
    def se(self) -> float:
        return error_of_sum(self._finite("elpd"))

    @property
    def p(self) -> float:
        return self._total("p")

    @property
    def observations(self) -> int:
        """The number of observations in the totals."""
        return len(self._finite("elpd"))

    @property
    def k_limit(self) -> float:
        """The Pareto k above which an observation is unreliable: 0.7, or less with few draws."""
        return shape_limit(self.nsim)

    @cached_property
    def _unreliable_places(self) -> Ints:
        """The places of the observations whose k is too high, the highest first."""
        pareto_k = self._flat("pareto_k")
        places = np.flatnonzero(pareto_k > self.k_limit)
        return places[np.argsort(-pareto_k[places], kind="stable")]

    @cached_property
    def unreliable(self) -> tuple[str, ...]:
        return tuple(self._layout.labels_at(self._unreliable_places))

    @cached_property
    def problems(self) -> tuple[Problem, ...]:
        problems = [*(self._problems_of_run or ()), *loo_wording.problems_of_observations(self)]
        return tuple(sorted(problems, key=lambda problem: not problem.blocking))

    @property
    def ok(self) -> bool:
        return not any(problem.blocking for problem in self.problems)

    @property
    def table(self) -> pd.DataFrame:
        """`pointwise` as a table, with a row for each observation."""
        labels = self._layout.labels.rename("observation")
        return pd.DataFrame({name: self._flat(name) for name in COLUMNS}, labels)

    @property
    def headline(self) -> str:
        """The estimate, and whether it can be trusted."""
        return loo_wording.headline(self)

    @property
    def details(self) -> list[str]:
        """The sentences that follow the problems."""
        return loo_wording.details(self)

    def lines(self) -> list[str]:
        """The headline, each problem with its advice, and the details."""
        return wording.lines(self)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw each observation's Pareto k, with the limit, and name the highest beyond that.

        Points that would hide each other are drawn as one, so a million are quick to draw.

        Returns
        -------
        Axes
            `ax`, or new ones.

        Examples
        --------
        >>> mc.loo(-(draws["x"] ** 2) / 20).plot().get_ylabel()
        'Pareto k'
        """
        return drawing.pareto_k(self._flat("pareto_k"), self.k_limit, self._layout, ax)

    def to_dict(self) -> dict[str, Any]:
        """All but `pointwise`, as JSON can hold it."""
        names = ("ok", "elpd", "se", "mcse", "p", "observations", "k_limit", "messages")
        whole = {"text": self.headline} | {name: getattr(self, name) for name in names}
        plain: dict[str, Any] = plain_json(
            whole | {"problems": [problem.to_dict() for problem in self.problems]}
        )
        return plain

    def save(self, path: PathLike, *, record: Mapping[str, Any] | None = None) -> None:
        """Write the result for `load_result`.

        Parameters
        ----------
        path : path
            netCDF, or zarr if it ends in ``.zarr``. Only an earlier LOO result is ever replaced.
        record : dict, optional
            More attributes, such as where the draws came from. Each is stored as JSON.
        """
        loo_storage.write(path, self, record or {})

    def __repr__(self) -> str:
        return "\n".join([*self.lines(), *(f"Note: {note}" for note in self.messages)])

    def _repr_html_(self) -> str:
        return wording.as_html(self)
