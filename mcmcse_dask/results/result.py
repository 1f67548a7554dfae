"""The result of every estimator, and the questions that follow from it with no further read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri, stdtrit

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, check_share
from mcmcse_dask.base.files import PathLike
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.estimators.table import ESTIMATORS
from mcmcse_dask.formulas import matrices
from mcmcse_dask.results import regions, storage
from mcmcse_dask.results.delta import Spreads, transformed
from mcmcse_dask.results.dependence import Dependence
from mcmcse_dask.results.display import count_of, rounded
from mcmcse_dask.results.plots import ResultPlots
from mcmcse_dask.results.tables import ESTIMATE, MEAN, table_of
from mcmcse_dask.run.layout import Layout, place_of

_COLUMNS = ("est", "se", "sd", "ess")
_ROWS_SHOWN = 20  # in a repr
NEEDS_SAMPLE_COV = "multi_ess needs the sample covariance. Pass sample_cov=True."


@dataclass(frozen=True, eq=False, repr=False)
class MCSEResult:
    """Estimates with their Monte Carlo errors.

    Attributes
    ----------
    est, se, sd, ess : DataArray
        Over ``parameter``: the estimate, its standard error, the sd of the draws and the
        effective sample size. For means, `table` calls them mean, mcse_mean, sd and ess_mean.
    dof : DataArray
        The degrees of freedom of each `se`, which set the width of intervals.
    cov, sample_cov : DataArray or None
        Σ, for which the covariance of `est` is Σ/`nsim`, and the covariance of the draws.
    size : int or DataArray
        The batch size; a DataArray where parameters have their own. For the initial sequence
        methods it is the number of lags summed, and for ``"ar"`` the order. For ``"auto"`` it is
        that of the batch means on which the error mostly rests, or in a matrix, the correlations.
    nsim, nchains : int
        The draws in all chains together, and the chains.
    method : str
    lugsail : (r, c) or None
        c is a DataArray where it differs between parameters, with 0 for none.
    adjusted : bool
        Whether an estimate was not positive, and was repaired.
    messages : tuple of str
        Every warning, fallback and note.
    burn : int
        The draws that were dropped from each chain, or the most from any.
    """

    est: xr.DataArray
    se: xr.DataArray
    sd: xr.DataArray
    ess: xr.DataArray
    dof: xr.DataArray
    cov: xr.DataArray | None
    sample_cov: xr.DataArray | None
    size: int | xr.DataArray
    nsim: int
    nchains: int
    method: str
    lugsail: tuple[float, float | xr.DataArray] | None
    adjusted: bool
    messages: tuple[str, ...]
    burn: int = 0
    _layout: Layout = field(kw_only=True)
    _statistic: str = field(kw_only=True, default=MEAN)
    _dependence: Dependence | None = field(kw_only=True, default=None)

    def _joint(self, what: str) -> Dependence:
        """How the errors go together; without Σ, an InputError that says that `what` needs it."""
        if self._dependence is None:
            raise InputError(f"{what} needs the whole matrix Σ. Use mcse_multi.")
        return self._dependence

    def _multi_ess(self, correct: bool) -> float:
        """The multivariate ESS, with its correction for bias if `correct`."""
        joint = self._joint("multi_ess")
        value = joint.multi_ess if correct else joint.uncorrected_ess
        if value is None:
            raise InputError(NEEDS_SAMPLE_COV)
        return value

    @property
    def multi_ess(self) -> float:
        """The multivariate effective sample size, corrected for bias."""
        return self._multi_ess(correct=True)

    @property
    def rank(self) -> int:
        """How many parameters are linearly independent: the p of `multi_ess` and `min_ess`."""
        return int(self._joint("rank").independent.sum())

    @property
    def corr(self) -> Floats:
        """Σ as a correlation matrix: how the errors of the estimates go together."""
        return self._joint("corr").corr

    @property
    def eigenvalues(self) -> Floats:
        """The eigenvalues of Σ, largest first."""
        largest, relative = self._relative_covariance("eigenvalues")
        return np.asarray(np.linalg.eigvalsh(relative)[::-1] * self.nsim * largest * largest)

    def _relative_covariance(self, what: str) -> tuple[float, Floats]:
        """The largest se, and the covariance of `est` in units of that, where it cannot overflow.

        `what` names the caller, for the error if there is no Σ.
        """
        largest = float(self.se.values.max())
        variances = (self.se.values / largest) ** 2
        return largest, matrices.with_variances(self._joint(what).corr, variances)

    @property
    def plot(self) -> ResultPlots:
        """The plots that need no draws: ``ellipse``, ``qq`` and ``correlation``."""
        return ResultPlots(self)

    def conf_int(
        self, level: float = 0.95, simultaneous: bool = False, *, rng: Any = 0
    ) -> xr.DataArray:
        """Student intervals, with a last dimension ``bound`` of "lower" and "upper".

        Parameters
        ----------
        level : float
            The probability that an interval holds its target.
        simultaneous : bool
            Make that the probability that all of them do. It is found by simulation where there
            is a Σ, and by Šidák's bound otherwise.
        rng : int or Generator
            For that simulation.
        """
        level = check_share("level", level)
        multiplier = stdtrit(self.dof.values, (1 + level) / 2)
        if simultaneous:
            multiplier = self._simultaneous_multiplier(level, rng)
        sides = xr.DataArray([-1, 1], {"bound": ["lower", "upper"]})
        return (self.est + self.se * multiplier * sides).rename("conf_int")

    def _simultaneous_multiplier(self, level: float, rng: Any) -> Floats:
        """Each interval's half-width, in errors, for all to hold with probability `level`."""
        joint = self._dependence
        dof = self.dof.values
        widening = np.ones(1)
        # Of several errors, one is likely to have missed some slowness that batch means caught.
        if joint and len(dof) > 1 and ESTIMATORS[self.method].multiscale:
            dof = np.minimum(dof, joint.plain_dof)
            widening = np.sqrt(np.diag(joint.region_shape))
        corr = joint.corr if joint else None
        return widening * regions.simultaneous_multiplier(corr, dof, level, rng)

    def conf_region(
        self,
        which: Sequence[int | str] | None = None,
        level: float = 0.95,
        *,
        hotelling: bool = True,
    ) -> regions.Region:
        """The joint confidence region of some means.

        Beyond two parameters, the region has the correlations of plain batch means, or of the
        estimate without its lugsail, and the larger of the two variances.

        Parameters
        ----------
        which : list of str or int, optional
            Labels or places. The default is every linearly independent parameter.
        level : float
            The probability that the region holds its target.
        hotelling : bool
            Allow for the noise in Σ. Without this the threshold is χ².
        """
        joint = self._joint("conf_region")
        level = check_share("level", level)
        labels = list(self.est.parameter.values)
        if which is None:
            places = np.flatnonzero(joint.independent).tolist()
        else:
            wanted = [which] if isinstance(which, str | int | np.integer) else which
            places = [place_of(parameter, labels) for parameter in wanted]
        p = len(places)
        corr, dof = self._region_matrix(joint, places)
        if not p or not matrices.is_definite(corr):
            raise InputError(
                "Σ is singular on these parameters. Choose fewer, or others, with `which`."
            )
        limit = regions.threshold(level, p, max(dof, p + 1) if hotelling else np.inf)
        names = tuple(labels[i] for i in places)
        return regions.Region(
            names, self.est.values[places], self.se.values[places], corr, limit, level
        )

    def _region_matrix(self, joint: Dependence, places: list[int]) -> tuple[Floats, float]:
        """The matrix that shapes the confidence region of the means at `places`, in units of their
        errors, and its degrees of freedom."""
        block = np.ix_(places, places)
        if len(places) <= 2 and not self.adjusted:
            dof = float(self.dof.values[places].min(initial=np.inf))
            if len(places) > 1:
                dof = min(dof, joint.plain_dof)
            return joint.corr[block], dof
        if self.adjusted and self.lugsail is None:
            return joint.corr[block], joint.plain_dof
        # A lugsail's noise leaves a large matrix with spuriously thin directions.
        return joint.region_shape[block], joint.plain_dof

    def qq(self, mean: Any = 0.0) -> pd.DataFrame:
        """√N·Σ^(-1/2)·(est - `mean`), sorted, beside the normal quantiles that it should follow."""
        independent = self._joint("qq").independent
        largest, relative = self._relative_covariance("qq")
        # The singular values of a factor stay accurate when parameters have very different units.
        corr = matrices.correlation(relative[np.ix_(independent, independent)])
        if not matrices.is_definite(corr):
            raise InputError("Σ is not positive definite. Use a repair, or a smaller size.")
        factor = np.linalg.cholesky(corr)
        left, _, right = np.linalg.svd(factor * (self.se.values[independent] / largest)[:, None])
        z = ((self.est.values - np.asarray(mean, float)) / self.se.values)[independent]
        # Whitening by the Cholesky factor, then rotating, is whitening by the symmetric root.
        sample = np.sort(left @ right @ np.linalg.solve(factor, z))
        return pd.DataFrame(
            {"theoretical": ndtri((np.arange(len(z)) + 0.5) / len(z)), "sample": sample}
        )

    def transform(
        self, f: Callable[[Floats], Any], names: Sequence[str] | None = None
    ) -> "MCSEResult":
        """A smooth function of the means, with its error by the delta method.

        It warns if `f` bends noticeably within two errors. For the mean of a function of the draws,
        pass `g=` instead.

        Parameters
        ----------
        f : callable
            From the vector `est` to a number or a vector.
        names : list of str, optional
            Of its values. The default is ``f``, or ``f[0]``, ``f[1]``, ...

        Returns
        -------
        MCSEResult
            Whose `sd` and `ess` are those of the linear approximation to `f`.

        Examples
        --------
        >>> ratio = mc.mcse_multi(draws + 5).transform(lambda means: means[0] / means[1])
        >>> bool(abs(ratio.est - 1) < 4 * ratio.se)
        True
        """
        joint = self._joint("transform")
        messages = Messages()
        changes = transformed(f, names, self._spreads(), joint, self.nsim, messages)
        messages.emit()
        return replace(
            self, **changes, _statistic=ESTIMATE, messages=self.messages + messages.texts
        )

    def _spreads(self) -> Spreads:
        """The means, their errors and the spread of the draws, as arrays for the delta method."""
        sd, sample = self.sd.values, self.sample_cov
        corr = None if sample is None else sample.values / sd / sd[:, None]
        return Spreads(self.est.values, self.se.values, self.dof.values, sd, corr)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each parameter, in the words of `summary`: mean, sd, mcse_mean and ess_mean;
        or for a median, q50, mcse_q50 and ess_q50."""
        return table_of(self._statistic, self.est, self.se, self.sd, self.ess)

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each estimate, with columns named as the attributes: est, se, sd and ess."""
        dataset = xr.Dataset({name: getattr(self, name) for name in _COLUMNS})
        return dataset.to_dataframe()[list(_COLUMNS)]

    def to_dataset(self) -> xr.Dataset:
        """The variables in their own shapes, along a dimension ``statistic``."""
        stacked = np.stack([getattr(self, name).values for name in _COLUMNS])
        values = np.full((*stacked.shape[:-1], self._layout.width), np.nan)
        kept = self._dependence.kept if self._dependence else slice(None)
        values[..., kept] = stacked
        leading = {dim: self.est[dim].values for dim in self.est.dims[:-1]}
        return self._layout.dataset(values, {"statistic": list(_COLUMNS), **leading})

    def save(self, path: PathLike, *, record: Mapping[str, Any] | None = None) -> None:
        """Write the result for `load_result`.

        Parameters
        ----------
        path : path
            netCDF, or zarr if it ends in ``.zarr``. Only an earlier result is ever replaced.
        record : dict, optional
            More attributes, such as where the draws came from. Each is stored as JSON.
        """
        joint = vars(self._dependence) if self._dependence else None
        storage.write(path, vars(self) | {"_dependence": joint}, record)

    @property
    def heading(self) -> str:
        """One line on the draws, the method and the multivariate ESS."""
        if isinstance(self.size, int):
            size = str(self.size)
        else:
            size = f"{self.size.values.min()} to {self.size.values.max()}"
        method = f"{self.method} with lugsail" if self.lugsail else self.method
        parts = [
            f"{self.nsim:,} draws in {count_of(self.nchains, 'chain')}",
            f"{method}, size {size}",
        ]
        if self._dependence and self._dependence.multi_ess is not None:
            parts += [f"multivariate ESS {self.multi_ess:,.0f}"]
        return f"MCSEResult: {'; '.join(parts)}"

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        """What a repr shows: the table's first rows as text, and the remarks to go beneath."""
        table = self.table
        remarks = list(self.messages)
        if len(table) > _ROWS_SHOWN:
            remarks.insert(0, f"… and {len(table) - _ROWS_SHOWN:,} more; see the attribute table.")
        return rounded(table.head(_ROWS_SHOWN)), remarks

    def __repr__(self) -> str:
        table, remarks = self._shown()
        return "\n".join([self.heading, table.to_string(index_names=False), *remarks])

    def _repr_html_(self) -> str:
        table, remarks = self._shown()
        items = "".join(f"<li>{escape(remark)}</li>" for remark in remarks)
        return f"<div><p>{escape(self.heading)}</p>{table.to_html()}<ul>{items}</ul></div>"
