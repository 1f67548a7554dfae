"""One side of a comparison: the estimates of a run with their errors, or values that are known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from mcmcse_dask.api.analysis import answer
from mcmcse_dask.api.assessment import assess
from mcmcse_dask.api.sampler import read_sampler
from mcmcse_dask.api.tabulating import Columns, quantile_columns
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks import heavy_tails
from mcmcse_dask.checks.goal import Goal
from mcmcse_dask.checks.warnings import checked_quantiles, without
from mcmcse_dask.diagnostics.rhat import OF_WALKERS
from mcmcse_dask.engine.checkpoint import Checkpoint
from mcmcse_dask.engine.running import compute
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.formulas.differences import Estimates
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.results.display import quantile_name
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.known_values import by_label
from mcmcse_dask.run.options import Options
from mcmcse_dask.run.run import Run

QUARTILES = (0.25, 0.5, 0.75)
_HIGH_KURTOSIS = 12  # An exponential has 9.


@dataclass(frozen=True)
class Side:
    """For each parameter and each of some `statistics`, as "sd": ``sd``, ``mcse_sd``, ``dof_sd``.

    Those are columns of `table`, as is the ``period`` of an angle. Known values have no `verdict`,
    and NaN for those that are not known.
    """

    table: pd.DataFrame
    statistics: tuple[str, ...]
    verdict: Diagnosis | None = None

    @classmethod
    def of_run(
        cls,
        name: str,
        run: Run,
        options: Options,
        shares: Sequence[float],
        ignore: tuple[str, ...],
        messages: Messages,
        checkpoint: Checkpoint | None,
    ) -> Self:
        """The means, the sds and the quantiles at some `shares` of the run that has this `name`."""
        of_run, of_estimates = Messages(), Messages()
        spec, goal = choose_estimator(of_estimates), Goal(multivariate=False, ignore=ignore)
        columns = Columns(tuple(dict.fromkeys(shares)), mcse_sd=True, dof=True)

        def question(draws: Draws) -> Analysis[Diagnosis]:
            return assess(draws, spec, columns, goal, read_sampler(draws), of_estimates)

        verdict = answer(run, options, of_run, question, checkpoint)
        # A warning on the estimates explains a row that is missing. Nothing here rests on R-hat.
        of_estimates.discard(OF_WALKERS)
        for text, category in without(verdict.problems, of_estimates).entries:
            if category or text == verdict._statistics.lost:
                of_run.add(text, category)
        for text, category in of_run.entries:
            messages.add(f"In {name}: {text}", category)
        statistics = ("mean", "sd", *map(quantile_name, columns.quantiles))
        table = _with_all_errors(verdict.table, statistics, verdict.draws)
        circle = verdict._source and verdict._source.circle
        with np.errstate(divide="ignore"):
            table["period"] = 2 * np.pi / circle.radians if circle else np.inf
        return cls(table, statistics, verdict)

    @classmethod
    def of_known(cls, known: Mapping[str, Any], run: "Side", is_selection: bool) -> Self:
        """The `known` values of some statistics, for the parameters of a `run` or a selection."""
        layout = run.draws.layout
        table = pd.DataFrame({name: by_label(known[name], layout, name) for name in known})
        if "sd" in table and (table["sd"] < 0).any():
            raise InputError(f"The known sd of {table['sd'].idxmin()} is negative.")
        if is_selection and table.index.isin(layout.labels).any():
            table = table[table.index.isin(layout.labels)].copy()
        for name in known:
            table[f"mcse_{name}"], table[f"dof_{name}"] = 0.0, np.inf
        return cls(table, tuple(name for name in run.statistics if name in known))

    @property
    def draws(self) -> Draws:
        assert self.verdict, "known values have no draws"
        assert self.verdict._source
        return self.verdict._source

    @property
    def without_variance(self) -> pd.Index:
        """The parameters whose tails are so heavy that a mean and an sd have no error."""
        places: Any = self.verdict.places.get(heavy_tails.KIND, []) if self.verdict else []
        return self.table.index[places]

    @property
    def long_tailed(self) -> pd.Index:
        """The parameters whose kurtosis is high, to judge by the error of their sd."""
        if not self.verdict:
            return self.table.index[:0]
        table = self.table
        ess = np.minimum(table["ess_mean"], self.verdict.draws)
        kurtosis = 1 + 4 * ess * (table["mcse_sd"] / table["sd"]) ** 2
        return table.index[kurtosis > _HIGH_KURTOSIS]

    @property
    def has_light_tails(self) -> pd.Index:
        """The parameters that surely have a variance: a known sd, or a low kurtosis."""
        if not self.verdict:
            return self.table.index[self.table["sd"].notna() if "sd" in self.table else []]
        return self.table.index.difference([*self.long_tailed, *self.without_variance])

    def at(self, labels: pd.Index) -> Self:
        """The side with only the rows of these `labels`, in their order."""
        return (
            self if labels.equals(self.table.index) else replace(self, table=self.table.loc[labels])
        )

    def estimates(self, statistic: str) -> Estimates:
        """Each parameter's estimate of one `statistic`."""
        names = (statistic, f"mcse_{statistic}", f"dof_{statistic}")
        return Estimates(*(self.table[name].to_numpy() for name in names))

    def quartiles(self, labels: pd.Index) -> "Side":
        """The quartiles of only the parameters with these `labels`, from further reads of those."""
        places = np.flatnonzero(self.draws.layout.labels.isin(labels))
        draws, unheard = replace(self.draws.take(places.tolist()), checked=False), Messages()
        with np.errstate(all="ignore"):
            _, quartiles = compute(
                checked_quantiles(draws, QUARTILES, choose_estimator(unheard), unheard), False
            )
        table = pd.DataFrame(quantile_columns(quartiles, dof=True), draws.layout.labels)
        return Side(table, tuple(map(quantile_name, QUARTILES)), self.verdict).at(labels)


def _with_all_errors(table: pd.DataFrame, statistics: Sequence[str], draws: int) -> pd.DataFrame:
    """A run's `table`, with the errors that a test needs where the usual ones do not serve."""
    table = table.copy()
    # The sd of a fair coin has no error to first order. What remains comes from the mean's error.
    variance_of_mean = table["sd"] / np.minimum(table["ess_mean"], draws)  # over the sd
    table["mcse_sd"] = np.fmax(table["mcse_sd"], variance_of_mean / np.sqrt(2))
    table["dof_sd"] = table["dof_sd"].fillna(table["dof_mean"])
    is_constant = table["sd"] == 0
    for name in statistics:
        table.loc[is_constant, f"mcse_{name}"] = 0.0
    return table
