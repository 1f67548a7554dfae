"""The plots of draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, Unpack

from mcmcse_dask.api.analysis import analyse
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.api.multivariate import joint_errors, mcse_multi
from mcmcse_dask.api.stopping import min_ess
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.plots import marginal
from mcmcse_dask.plots.profiles import Profile, profiles
from mcmcse_dask.results.canvas import Axes, axes
from mcmcse_dask.results.plots import ResultPlots

Parameter = int | str
_Method = TypeVar("_Method", bound=Callable[..., Any])


def _documented(method: _Method) -> _Method:
    return documented(
        method,
        parameter="parameter : str or int\n    A label or a place. Only that parameter is read.",
        ax="ax : Axes, optional\n    Where to draw. The default is a new figure.",
    )


@dataclass(frozen=True)
class DrawsPlots:
    """``draws.mcse.plot``. Errors are the defaults of `mcse` and `mcse_multi`."""

    _draws: Any

    def _profile(self, parameter: Parameter, options: Options, max_lag: int | None = 0) -> Profile:
        return analyse(
            self._draws,
            options,
            Messages(),
            lambda draws: profiles(draws.take([parameter]), max_lag),
        )[0]

    @_documented
    def trace(
        self, parameter: Parameter = 0, *, ax: Axes = None, **options: Unpack[Options]
    ) -> Axes:
        """Each chain's range over short runs of draws, so that no spike is lost.

        Parameters
        ----------
        $parameter
        $ax
        $options

        Returns
        -------
        Axes
            Those drawn on.

        Examples
        --------
        >>> draws.mcse.plot.trace("x[0]").has_data()
        True
        """
        return marginal.trace(self._profile(parameter, options), axes(ax))

    @_documented
    def density(
        self, parameter: Parameter = 0, *, ax: Axes = None, **options: Unpack[Options]
    ) -> Axes:
        """A smoothed density, from 20,000 draws spread over the run.

        Parameters
        ----------
        $parameter
        $ax
        $options

        Returns
        -------
        Axes
            Those drawn on.

        Examples
        --------
        >>> draws.mcse.plot.density("x[0]").has_data()
        True
        """
        return marginal.density(self._profile(parameter, options), axes(ax))

    @_documented
    def autocorr(
        self,
        parameter: Parameter = 0,
        *,
        max_lag: int | None = None,
        ax: Axes = None,
        **options: Unpack[Options],
    ) -> Axes:
        """The autocorrelations, by default until they have died out.

        Parameters
        ----------
        $parameter
        max_lag : int, optional
            The last lag to show.
        $ax
        $options

        Returns
        -------
        Axes
            Those drawn on.

        Examples
        --------
        >>> draws.mcse.plot.autocorr("x[0]").has_data()
        True
        """
        return marginal.autocorr(self._profile(parameter, options, max_lag), axes(ax))

    @_documented
    def running(
        self, parameter: Parameter = 0, *, ax: Axes = None, **options: Unpack[Options]
    ) -> Axes:
        """The estimate as the run grows, with its error band.

        Parameters
        ----------
        $parameter
        $ax
        $options

        Returns
        -------
        Axes
            Those drawn on.

        Examples
        --------
        >>> draws.mcse.plot.running("x[0]").has_data()
        True
        """
        return marginal.running(self._profile(parameter, options), axes(ax))

    @_documented
    def ess(
        self,
        parameter: Parameter = 0,
        *,
        eps: float = 0.05,
        alpha: float = 0.05,
        ax: Axes = None,
        **options: Unpack[Options],
    ) -> Axes:
        """The ESS as the run grows, and the `min_ess` to reach.

        Parameters
        ----------
        $parameter
        $eps
        $alpha
        $ax
        $options

        Returns
        -------
        Axes
            Those drawn on.

        Examples
        --------
        >>> draws.mcse.plot.ess("x[0]").has_data()
        True
        """
        return marginal.ess(self._profile(parameter, options), axes(ax), min_ess(1, alpha, eps))

    @_documented
    def batch_size(
        self, parameter: Parameter = 0, *, ax: Axes = None, **options: Unpack[Options]
    ) -> Axes:
        """The error by batch means, against their size. It should level off near the default.

        Parameters
        ----------
        $parameter
        $ax
        $options

        Returns
        -------
        Axes
            Those drawn on.

        Examples
        --------
        >>> draws.mcse.plot.batch_size("x[0]").has_data()
        True
        """
        return marginal.batch_size(self._profile(parameter, options), axes(ax))

    @_documented
    def ellipse(
        self,
        which: Sequence[Parameter] = (0, 1),
        level: float = 0.95,
        *,
        ax: Axes = None,
        **options: Unpack[Options],
    ) -> Axes:
        """The confidence region of two means.

        Parameters
        ----------
        which : pair of str or int
            The labels or places of two parameters.
        level : float
            The probability that the region holds the true means.
        $ax
        $options

        Returns
        -------
        Axes
            Those drawn on.

        Examples
        --------
        >>> draws.mcse.plot.ellipse().has_data()
        True
        """
        messages = Messages()
        fit = analyse(
            self._draws,
            options,
            messages,
            lambda draws: joint_errors(draws.take(which), choose_estimator(messages), messages),
        )
        return ResultPlots(fit).ellipse(range(len(which)), level, ax=ax)

    @_documented
    def qq(self, mean: object = 0.0, *, ax: Axes = None, **options: Unpack[Options]) -> Axes:
        """The standardised estimates, less `mean`, against normal quantiles.

        Parameters
        ----------
        mean : float or array
            The true means.
        $ax
        $options

        Returns
        -------
        Axes
            Those drawn on.

        Examples
        --------
        >>> draws.mcse.plot.qq().has_data()
        True
        """
        return ResultPlots(mcse_multi(self._draws, **options)).qq(mean, ax=ax)

    @_documented
    def correlation(self, *, ax: Axes = None, **options: Unpack[Options]) -> Axes:
        """How the Monte Carlo errors are correlated: Σ as a heat map.

        Parameters
        ----------
        $ax
        $options

        Returns
        -------
        Axes
            Those drawn on.

        Examples
        --------
        >>> draws.mcse.plot.correlation().has_data()
        True
        """
        return ResultPlots(mcse_multi(self._draws, **options)).correlation(ax=ax)
