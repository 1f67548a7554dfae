"""Each parameter's own Σ_jj. Every per-parameter error, on any front end, comes from here."""

from dataclasses import replace

import numpy as np

from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.methods.auto import multiscale_variances
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Variances, least_tau


def variances(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[Variances]:
    """Each parameter's autocorrelation time, Σ_jj/Λ_jj, by the chosen method.

    It is NaN for a degenerate parameter. The default method needs no further read.
    """
    if first_pass.usable.any():
        of_series = yield from spec.estimator.variances(
            influence_pass_of(first_pass), spec, messages
        )
    else:
        width = first_pass.draws.width
        of_series = Variances(
            tau=np.ones(width), dof=np.ones(width), size=np.ones(width, np.int64), c=np.zeros(width)
        )
    return _of_target(first_pass, of_series)


def default_variances(first_pass: FirstPass) -> Variances:
    """Each parameter's autocorrelation time by the default method, with no further read.

    The checks go by these, whichever method was asked for.
    """
    return _of_target(first_pass, multiscale_variances(influence_pass_of(first_pass)))


def influence_pass_of(first_pass: FirstPass) -> FirstPass:
    """The first pass from which an estimate's error is worked out.

    For a plain mean that is `first_pass` itself. A weighted or a circular mean has the error of the
    mean of another series, its influence series: w·(x - μ̂), or sin(x - μ̂)/R̄. Then it is the
    first pass over that series.
    """
    return first_pass.influence.series if first_pass.influence else first_pass


def _of_target(first_pass: FirstPass, of_series: Variances) -> Variances:
    """Convert the variances of `influence_pass_of(first_pass)` to those that are reported.

    τ is at least 1/N, is relative to the target's variance rather than the series', and is NaN for
    a degenerate parameter.
    """
    tau = np.maximum(of_series.tau, least_tau(first_pass.draws.total))
    if first_pass.influence:
        tau = tau * first_pass.influence.ratio**2
    return replace(of_series, tau=first_pass.masked(tau), dof=first_pass.masked(of_series.dof))
