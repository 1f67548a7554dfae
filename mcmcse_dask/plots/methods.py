"""``draws.mcse.plot``."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from mcmcse_dask.analysis.job import analyse
from mcmcse_dask.analysis.multivariate import joint_errors, mcse_multi
from mcmcse_dask.analysis.profiles import Profile, profiles
from mcmcse_dask.analysis.recipe import Recipe
from mcmcse_dask.analysis.stopping import min_ess
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.errors import Notes
from mcmcse_dask.plots import marginal
from mcmcse_dask.plots.canvas import Axes, axes
from mcmcse_dask.plots.joint import ResultPlots

Parameter = int | str


@dataclass(frozen=True)
class DrawsPlots:
    """Each method draws on `ax`, or on new axes, and returns them.

    `parameter` is a label or a place, and only that parameter is read. `options` are those of
    `Options`. Errors are the defaults of `mcse` and `mcse_multi`.
    """

    _draws: Any

    def _profile(self, parameter: Parameter, options: Options, max_lag: int | None = 0) -> Profile:
        return analyse(
            self._draws, options, Notes(), lambda draws: profiles(draws.take([parameter]), max_lag)
        )[0]

    def trace(
        self, parameter: Parameter = 0, *, ax: Axes = None, **options: Unpack[Options]
    ) -> Axes:
        """Each chain's range over short runs of draws, so that no spike is lost."""
        return marginal.trace(self._profile(parameter, options), axes(ax))

    def density(
        self, parameter: Parameter = 0, *, ax: Axes = None, **options: Unpack[Options]
    ) -> Axes:
        """A smoothed density, from 20,000 draws spread over the run."""
        return marginal.density(self._profile(parameter, options), axes(ax))

    def autocorr(
        self,
        parameter: Parameter = 0,
        *,
        max_lag: int | None = None,
        ax: Axes = None,
        **options: Unpack[Options],
    ) -> Axes:
        """The autocorrelations, by default until they have died out."""
        return marginal.autocorr(self._profile(parameter, options, max_lag), axes(ax))

    def running(
        self, parameter: Parameter = 0, *, ax: Axes = None, **options: Unpack[Options]
    ) -> Axes:
        """The estimate as the run grows, with its error band."""
        return marginal.running(self._profile(parameter, options), axes(ax))

    def ess(
        self,
        parameter: Parameter = 0,
        *,
        eps: float = 0.05,
        alpha: float = 0.05,
        ax: Axes = None,
        **options: Unpack[Options],
    ) -> Axes:
        """The ESS as the run grows, and the `min_ess` to reach."""
        return marginal.ess(self._profile(parameter, options), axes(ax), min_ess(1, alpha, eps))

    def batch_size(
        self, parameter: Parameter = 0, *, ax: Axes = None, **options: Unpack[Options]
    ) -> Axes:
        """The standard error against the batch size. It should level off by the chosen one."""
        return marginal.batch_size(self._profile(parameter, options), axes(ax))

    def ellipse(
        self,
        which: Sequence[Parameter] = (0, 1),
        level: float = 0.95,
        *,
        ax: Axes = None,
        **options: Unpack[Options],
    ) -> Axes:
        """The confidence region of two means."""
        notes = Notes()
        fit = analyse(
            self._draws,
            options,
            notes,
            lambda draws: joint_errors(draws.take(which), Recipe.parse(notes), notes),
        )
        return ResultPlots(fit).ellipse(range(len(which)), level, ax=ax)

    def qq(self, mean: object = 0.0, *, ax: Axes = None, **options: Unpack[Options]) -> Axes:
        """The standardised estimates, less `mean`, against normal quantiles."""
        return ResultPlots(mcse_multi(self._draws, **options)).qq(mean, ax=ax)

    def correlation(self, *, ax: Axes = None, **options: Unpack[Options]) -> Axes:
        """How the Monte Carlo errors are correlated: Σ as a heat map."""
        return ResultPlots(mcse_multi(self._draws, **options)).correlation(ax=ax)
