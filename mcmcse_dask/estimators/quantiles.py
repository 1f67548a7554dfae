"""Exact quantiles and their errors (Doss et al. 2014)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis, together
from mcmcse_dask.estimators.locating import locate
from mcmcse_dask.estimators.parts.density import Density, read_density
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Variances
from mcmcse_dask.estimators.variances import variances
from mcmcse_dask.run.draws import Draws

# The draws that must lie beyond a quantile for its error to mean anything.
FEWEST_BEYOND = 5
# Rejections repeat a value for about τ draws. An atom of the distribution holds this many times
# that, and this share of all the draws.
_ATOM_TAUS, _ATOM_SHARE = 10, 0.02


@dataclass(frozen=True)
class Quantile:
    """The `q`-quantile of each parameter, `est`, with its Monte Carlo standard error, `se`.

    `indicator` is the first pass over the series 1{x ≤ est}, and `variances` are those of that
    series. `tied` marks the parameters that have an atom at the quantile, and so no error.
    """

    q: float
    est: Floats
    se: Floats
    variances: Variances
    indicator: FirstPass
    tied: Bools


def quantile_errors(
    draws: Draws,
    shares: Sequence[float],
    spec: EstimatorSpec,
    messages: Messages,
    first: Analysis[FirstPass],
) -> Analysis[tuple[FirstPass, list[Quantile]]]:
    """The first pass, and the quantile with its error at each of the probabilities `shares`.

    `first` is the first pass, not yet run, which shares the first read.
    """
    if draws.weights is not None and spec.estimator.quantile_error:
        raise InputError(f"method={spec.estimator.name!r} cannot take importance weights.")
    first_pass, located = yield from locate(draws, shares, spec, first)
    analyses = [
        _with_error(draws, first_pass, q, density, indicator, spec, messages)
        for q, (density, indicator) in zip(shares, located, strict=True)
    ]
    quantiles = yield from together(*analyses)
    return first_pass, quantiles


def _is_atom(density: Density, of_indicator: Variances, total: int) -> Bools:
    """Which parameters have more of their `total` draws at the quantile than rejections explain."""
    return density.ties > np.fmax(_ATOM_SHARE * total, _ATOM_TAUS * np.fmax(of_indicator.tau, 1))


def _kernel_sums(draws: Draws, density: Density, needed: Bools) -> Analysis[tuple[Floats, Floats]]:
    """The `mass` and the `moment` of a `density`, with a read for any that are `needed` but NaN.

    Those that are not needed count only the draws at the quantile itself.
    """
    mass, moment = np.where(needed, density.mass, density.ties), np.where(needed, density.moment, 0)
    if (missing := np.isnan(mass)).any():
        read = yield from read_density(draws, density.est, density.bandwidth)
        mass, moment = np.where(missing, read.mass, mass), np.where(missing, read.moment, moment)
    return mass, moment


def _with_error(
    draws: Draws,
    first_pass: FirstPass,
    q: float,
    density: Density,
    indicator: FirstPass,
    spec: EstimatorSpec,
    messages: Messages,
) -> Analysis[Quantile]:
    """Each parameter's q-quantile ξ, with its standard error.

    The error is that of the mean of the `indicator`, 1{x ≤ ξ}, over the `density` at ξ, unless the
    method has its own. It is NaN at an atom, or with too few draws beyond the quantile.
    """
    of_indicator = yield from variances(indicator, spec, messages)
    is_smooth = first_pass.usable & indicator.usable & ~_is_atom(density, of_indicator, draws.total)
    mass, moment = yield from _kernel_sums(draws, density, is_smooth)
    draws_beyond = min(q, 1 - q) * draws.total
    if spec.automatic:
        # In a tail the kernel reaches where the density is higher; a log-linear fit undoes that.
        mass = mass * np.exp(-((moment / mass) ** 2) / 2)
        # The density rests on the few draws near ξ; an autoregression, on the few visits beyond.
        extra_noise = 1 / mass
        if spec.estimator.multiscale:
            extra_noise = extra_noise + 1 / draws_beyond
        dof = 1 / (1 / of_indicator.dof + np.fmax(of_indicator.tau, 1) * extra_noise / 2)
        of_indicator = replace(of_indicator, dof=dof)
    # The density at ξ is mass/(√(2π)·N·bandwidth).
    indicator_se = indicator.standard_error(of_indicator.tau)
    se = indicator_se * density.bandwidth * (np.sqrt(2 * np.pi) * draws.total / mass)
    method_error = spec.estimator.quantile_error
    if method_error and indicator.usable.any():
        se, of_indicator = yield from method_error(
            first_pass, indicator, q, of_indicator, spec, messages
        )
    tied = first_pass.usable & _is_atom(density, of_indicator, draws.total)
    has_error = first_pass.usable & indicator.usable & ~tied & (draws_beyond >= FEWEST_BEYOND)
    return Quantile(q, density.est, np.where(has_error, se, np.nan), of_indicator, indicator, tied)
