"""Each parameter's own Σ_jj. Every per-parameter error, on any front end, comes from here."""

from dataclasses import replace

import numpy as np

from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Variances


def variances(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[Variances]:
    """NaN for a degenerate parameter. The default method needs no further read."""
    width = first_pass.draws.width
    found = Variances(np.ones(width), np.ones(width), np.ones(width, np.int64), np.zeros(width))
    if first_pass.usable.any():
        found = yield from spec.estimator.variances(first_pass, spec, messages)
    return replace(found, tau=first_pass.masked(found.tau), dof=first_pass.masked(found.dof))
