"""Each parameter's own Σ_jj. Every per-parameter error, on any front end, comes from here."""

from dataclasses import replace

import numpy as np

from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.methods.auto import multiscale_variances
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Variances


def variances(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[Variances]:
    """NaN for a degenerate parameter. The default method needs no further read."""
    series, width = series_of(first_pass), first_pass.draws.width
    found = Variances(np.ones(width), np.ones(width), np.ones(width, np.int64), np.zeros(width))
    if first_pass.usable.any():
        found = yield from spec.estimator.variances(series, spec, messages)
    return _of_target(first_pass, found)


def default_variances(first_pass: FirstPass) -> Variances:
    """The same for the default method. The checks go by these, whichever method was asked for."""
    return _of_target(first_pass, multiscale_variances(series_of(first_pass)))


def series_of(first_pass: FirstPass) -> FirstPass:
    return first_pass.influence.series if first_pass.influence else first_pass


def _of_target(first_pass: FirstPass, found: Variances) -> Variances:
    # One draw more or less moves a mean by about sd/N, so no error is smaller than that.
    tau = np.maximum(found.tau, 1 / first_pass.draws.total)
    tau = tau * first_pass.influence.ratio**2 if first_pass.influence else tau
    return replace(found, tau=first_pass.masked(tau), dof=first_pass.masked(found.dof))
