"""The plots of draws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, Unpack

import numpy as np

from mcmcse_dask.api.analysis import analyse
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.api.multivariate import joint_errors, mcse_multi
from mcmcse_dask.api.sampler import read_sampler
from mcmcse_dask.api.stopping import min_ess
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.plots import chains, marginal, overview
from mcmcse_dask.plots.canvas import Axes, axes_for_pairs, axes_or_new, finish_pairs, grid
from mcmcse_dask.plots.curves import batch_scores
from mcmcse_dask.plots.profiles import (
    MOST_PAIRED,
    MOST_PLOTTED,
    Marks,
    Parameters,
    Profile,
    chosen,
    profiles,
)
from mcmcse_dask.results.plots import ResultPlots
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import Options

_Method = TypeVar("_Method", bound=Callable[..., Any])
_NAMES = "A label, a place, a vector's name, or a list of those. Only they are read."


def _documented(method: _Method) -> _Method:
    """Fill in the $names in a plot method's docstring with the text that the methods share."""
    return documented(
        method,
        parameter=f"parameter : str, int or list\n    {_NAMES} Several, up to {MOST_PLOTTED}, "
        "make a grid.",
        which=f"which : str or list\n    {_NAMES} Each pair of up to {MOST_PAIRED} gets a plot.",
        ax="ax : Axes, or one for each plot, optional\n    The default is a new figure.",
        axes="Returns\n-------\nAxes\n    Those drawn on; for a grid, an array of them.",
    )


@dataclass(frozen=True)
class DrawsPlots:
    """``draws.mcse.plot``. Errors are the defaults of `mcse` and `mcse_multi`."""

    _draws: Any

    def _profiles(
        self, wanted: Parameters, options: Options, max_lag: int | None, most: int = MOST_PLOTTED
    ) -> list[Profile]:
        """Read the parameters `wanted`, up to `most`, and return their profiles in order."""
        messages = Messages()

        def question(draws: Draws) -> Analysis[list[Profile]]:
            places = chosen(draws.layout, wanted, messages, most)
            by_place = yield from profiles(draws, places, Marks(read_sampler(draws)), max_lag)
            return [by_place[place] for place in places]

        return analyse(self._draws, options, messages, question, weighted=True)

    def _draw_each(
        self,
        panel: Callable[[Profile, Axes], Axes],
        wanted: Parameters,
        ax: Axes,
        options: Options,
        max_lag: int | None = 0,
    ) -> Axes:
        """Draw `panel` for each parameter `wanted`. Return an array of the axes; or the one Axes,
        if a single label or place named a single parameter."""
        plotted = self._profiles(wanted, options, max_lag)
        subplots = grid(len(plotted), ax)
        for profile, subplot in zip(plotted, subplots, strict=True):
            panel(profile, subplot)
        return subplots[0] if len(subplots) == 1 and not np.ndim(wanted) else subplots

    @_documented
    def trace(
        self, parameter: Parameters = 0, *, ax: Axes = None, **options: Unpack[Options]
    ) -> Axes:
        """Each chain's range and mean over short runs of draws, with any divergences marked.

        Parameters
        ----------
        $parameter
        $ax
        $options

        $axes

        Examples
        --------
        >>> draws.mcse.plot.trace("x").shape
        (3,)
        """
        return self._draw_each(chains.trace, parameter, ax, options)

    @_documented
    def density(
        self, parameter: Parameters = 0, *, ax: Axes = None, **options: Unpack[Options]
    ) -> Axes:
        """Each chain's smoothed density, from 20,000 draws spread over the run.

        Parameters
        ----------
        $parameter
        $ax
        $options

        $axes

        Examples
        --------
        >>> draws.mcse.plot.density("x[0]").has_data()
        True
        """
        return self._draw_each(chains.density, parameter, ax, options)

    @_documented
    def rank(
        self, parameter: Parameters = 0, *, ax: Axes = None, **options: Unpack[Options]
    ) -> Axes:
        """A histogram for each chain of its draws' ranks among all. Chains that agree are flat.

        Parameters
        ----------
        $parameter
        $ax
        $options

        $axes

        Examples
        --------
        >>> draws.mcse.plot.rank("x[0]").has_data()
        True
        """
        return self._draw_each(chains.rank, parameter, ax, options)

    @_documented
    def pair(
        self, which: Parameters = (0, 1), *, ax: Axes = None, **options: Unpack[Options]
    ) -> Axes:
        """Draws of one parameter against another's: by chain, or with the divergent ones marked.

        Parameters
        ----------
        $which
        $ax
        $options

        $axes

        Examples
        --------
        >>> draws.mcse.plot.pair("x").shape
        (3,)
        """
        plotted = self._profiles(which, options, max_lag=0, most=MOST_PAIRED)
        pairs = axes_for_pairs(len(plotted), ax)
        for x, y, subplot in pairs:
            chains.pair(plotted[x], plotted[y], subplot)
        return finish_pairs(pairs)

    @_documented
    def autocorr(
        self,
        parameter: Parameters = 0,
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

        $axes

        Examples
        --------
        >>> draws.mcse.plot.autocorr("x[0]").has_data()
        True
        """
        return self._draw_each(marginal.autocorr, parameter, ax, options, max_lag)

    @_documented
    def running(
        self, parameter: Parameters = 0, *, ax: Axes = None, **options: Unpack[Options]
    ) -> Axes:
        """The estimate as the run grows, with its error band.

        Parameters
        ----------
        $parameter
        $ax
        $options

        $axes

        Examples
        --------
        >>> draws.mcse.plot.running("x[0]").has_data()
        True
        """
        return self._draw_each(marginal.running, parameter, ax, options)

    @_documented
    def ess(
        self,
        parameter: Parameters = 0,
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

        $axes

        Examples
        --------
        >>> draws.mcse.plot.ess("x[0]").has_data()
        True
        """
        return self._draw_each(
            partial(marginal.ess, goal=min_ess(1, alpha, eps)), parameter, ax, options
        )

    @_documented
    def batch_size(
        self, parameter: Parameters = 0, *, ax: Axes = None, **options: Unpack[Options]
    ) -> Axes:
        """The error by batch means, against their size. It should level off near the default.

        Parameters
        ----------
        $parameter
        $ax
        $options

        $axes

        Examples
        --------
        >>> draws.mcse.plot.batch_size("x[0]").has_data()
        True
        """
        return self._draw_each(marginal.batch_size, parameter, ax, options)

    @_documented
    def ellipse(
        self,
        which: Parameters = (0, 1),
        level: float = 0.95,
        *,
        ax: Axes = None,
        **options: Unpack[Options],
    ) -> Axes:
        """The confidence region of two means.

        Parameters
        ----------
        $which
        level : float
            The probability that the region holds the true means.
        $ax
        $options

        $axes

        Examples
        --------
        >>> draws.mcse.plot.ellipse().has_data()
        True
        """
        messages = Messages()

        def question(draws: Draws) -> Analysis[MCSEResult]:
            taken = draws.take(chosen(draws.layout, which, messages, MOST_PAIRED))
            return joint_errors(taken, choose_estimator(messages), messages)

        fit = analyse(self._draws, options, messages, question, weighted=True)
        return ResultPlots(fit).ellipse(range(len(fit.est)), level, ax=ax)

    @_documented
    def qq(self, mean: object = None, *, ax: Axes = None, **options: Unpack[Options]) -> Axes:
        """Whether the errors are as normal as the intervals assume: points should follow the line.

        Parameters
        ----------
        mean : float or array, optional
            The true means, with which to compare the estimates. Without them, the means of about
            30 long batches of each parameter are compared with its overall mean.
        $ax
        $options

        $axes

        Examples
        --------
        >>> draws.mcse.plot.qq().has_data()
        True
        """
        if mean is not None:
            return ResultPlots(mcse_multi(self._draws, **options)).qq(mean, ax=ax)
        scores = analyse(self._draws, options, Messages(), batch_scores, weighted=True)
        return overview.normal_quantiles(scores, "standardised batch mean", axes_or_new(ax))

    @_documented
    def correlation(self, *, ax: Axes = None, **options: Unpack[Options]) -> Axes:
        """How the Monte Carlo errors are correlated: Σ as a heat map.

        Parameters
        ----------
        $ax
        $options

        $axes

        Examples
        --------
        >>> draws.mcse.plot.correlation().has_data()
        True
        """
        return ResultPlots(mcse_multi(self._draws, **options)).correlation(ax=ax)
