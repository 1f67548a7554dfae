"""The spectral density at zero of the autoregression that AIC picks, as in coda."""

import numpy as np

from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.parts.first_pass import FirstPass, autocovariances
from mcmcse_dask.estimators.parts.record import Estimator, EstimatorSpec, Variances
from mcmcse_dask.formulas.autoregression import highest_order, yule_walker


def _variances(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[Variances]:
    """Each parameter's autocorrelation time, from a Yule-Walker fit whose order AIC picks.

    The order is reported as the size.
    """
    total = first_pass.draws.total
    gamma = yield from autocovariances(first_pass, highest_order(first_pass.draws.length))
    fit = yule_walker(gamma, 2 / total)
    tau = fit.variance(total)
    dof = np.maximum(total / (2 * np.fmax(tau, fit.order + 1)), 1)
    return Variances(tau, dof, size=fit.order, c=0 * tau)


AR = Estimator("ar", _variances, has_size=False)
