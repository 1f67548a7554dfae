"""Each model with its sampler, and where its true means and sds come from."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import mcmcse_dask as mc
from benchmarks.models import data, densities, gibbs
from benchmarks.models.samplers import Jags, Metropolis, Nuts

_TRUTH_SEED = 999_999


class Model(NamedTuple):
    """`sample` makes a run from a seed. `truth` gives each parameter's mean and sd, by label.

    A run `with_warm_up` is meant to be blocked, however little that biases it.
    """

    sampler: str
    sample: Callable[[int], xr.DataTree]
    truth: Callable[[], pd.DataFrame]
    with_warm_up: bool = False


def _by_long_run(sampler: Callable[[int], xr.DataTree]) -> pd.DataFrame:
    return mc.summary(sampler(_TRUTH_SEED))[["mean", "sd"]]


def _long_nuts(model: Callable[[], None], draws: int = 50_000) -> Callable[[], pd.DataFrame]:
    return partial(_by_long_run, Nuts(model, draws, acceptance=0.95))


def _nuts(model: Callable[[], None]) -> Model:
    return Model("NUTS", Nuts(model), _long_nuts(model))


def _gibbs(jags: Jags, thin: int = 10) -> Model:
    return Model("Gibbs", jags, partial(_by_long_run, replace(jags, draws=25_000, thin=thin)))


def _metropolis(model: Callable[[], None], scale: float, draws: int, warm_up: int = 5000) -> Model:
    sampler = Metropolis(model, scale, draws, warm_up)
    return Model("Metropolis", sampler, _long_nuts(model), with_warm_up=warm_up == 0)


def _horseshoe_by_long_run() -> pd.DataFrame:
    """The horseshoe's local scales are left out: they have Cauchy tails, and so no mean."""
    truth = _long_nuts(densities.horseshoe)()
    return truth[~truth.index.str.startswith("local")]


def _schools_by_quadrature(stretch: float = 1) -> pd.DataFrame:
    """Given τ all else is normal, so one integral over ln τ gives every moment."""
    y, variances = stretch * data.SCHOOL_EFFECTS, data.SCHOOL_ERRORS**2
    tau = np.exp(np.linspace(-14, 9, 20_000))[:, None]
    total = variances + tau**2
    mu_variance = 1 / (1 / 25 + (1 / total).sum(1, keepdims=True))
    mu = mu_variance * (y / total).sum(1, keepdims=True)
    deviance = (y**2 / total + np.log(total)).sum(1, keepdims=True)
    deviance -= mu**2 / mu_variance + np.log(mu_variance)
    density = np.exp(-deviance / 2) * tau / (1 + (tau / 5) ** 2)
    shrinkage = variances / total
    theta = shrinkage * mu + (1 - shrinkage) * y
    theta_variance = shrinkage * tau**2 + shrinkage**2 * mu_variance
    means = np.hstack([mu, tau, theta])
    squares = means**2 + np.hstack([mu_variance, 0 * tau, theta_variance])
    mean, square = ((density * moment).sum(0) / density.sum() for moment in (means, squares))
    labels = ["mu", "tau", *(f"theta[{j}]" for j in range(8))]
    return pd.DataFrame({"mean": mean, "sd": np.sqrt(square - mean**2)}, labels)


def _schools_from_one() -> pd.DataFrame:
    """The same, for JAGS, which numbers the schools from 1."""
    return _schools_by_quadrature().rename({f"theta[{j}]": f"theta[{j + 1}]" for j in range(8)})


def _mixture_by_quadrature() -> pd.DataFrame:
    grid = np.linspace(-4, 4, 401)
    likelihoods = np.exp(-((data.MIXED - grid[:, None]) ** 2) / 2)
    log_density = np.log(likelihoods[:, None] + likelihoods).sum(2)
    log_density -= (grid[:, None] ** 2 + grid**2) / 50
    margin = np.exp(log_density - log_density.max()).sum(1)
    mean = np.average(grid, weights=margin)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=margin))
    return pd.DataFrame({"mean": mean, "sd": sd}, ["means[0]", "means[1]"])


def _field_in_closed_form() -> pd.DataFrame:
    """The floating field is normal, so its moments follow from its precision matrix."""
    cells = np.eye(data.SIDE**2)
    steps = cells[data.NEIGHBOURS[0]] - cells[data.NEIGHBOURS[1]]
    of_data = np.linalg.inv(cells / 16 + 100)  # with the level integrated out
    covariance = np.linalg.inv(cells + 16 * steps.T @ steps + of_data)
    moments = {"mean": covariance @ of_data @ data.GRID_VALUES, "sd": np.sqrt(np.diag(covariance))}
    return pd.DataFrame(moments, [f"field[{j + 1}]" for j in range(len(cells))])


TUNED: dict[str, Model] = {
    "eight schools, non-centred": Model(
        "NUTS", Nuts(densities.noncentred_schools, acceptance=0.95), _schools_by_quadrature
    ),
    "eight schools, centred": Model(
        "NUTS", Nuts(densities.centred_schools), _schools_by_quadrature
    ),
    "a mild funnel": Model(
        "NUTS", Nuts(partial(densities.centred_schools, 2)), partial(_schools_by_quadrature, 2)
    ),
    "a horseshoe regression": Model(
        "NUTS", Nuts(densities.horseshoe, acceptance=0.99), _horseshoe_by_long_run
    ),
    "a disease map": _nuts(densities.disease_map),
    "a mixture whose labels swap": Model(
        "NUTS", Nuts(densities.unordered_mixture), _mixture_by_quadrature
    ),
    "eight schools": Model("Gibbs", gibbs.SCHOOLS, _schools_from_one),
    "twelve hospitals": _gibbs(gibbs.HOSPITALS),
    "ten pumps": _gibbs(gibbs.PUMPS),
    "a mixture with indicators": _gibbs(gibbs.EYES),
    "a change point": _gibbs(gibbs.CHANGE_POINT, thin=1),
    "a field with a floating level": Model("Gibbs", gibbs.FLOATING_FIELD, _field_in_closed_form),
    "a logistic regression": _metropolis(densities.logistic, 0.18, 10_000),
    "the same, with its warm-up": _metropolis(densities.logistic, 0.18, 10_000, warm_up=0),
    "a line with t errors": _metropolis(densities.robust_line, 0.3, 10_000),
}
# These were written after the checks were settled. Tune on one, and it belongs above.
UNTUNED: dict[str, Model] = {
    "stochastic volatility": _nuts(densities.stochastic_volatility),
    "animals counted with error": _gibbs(gibbs.ABUNDANCE, thin=40),
    "variable selection": _gibbs(gibbs.VARIABLE_SELECTION),
    "a saturating rate": _metropolis(densities.saturating_rate, 0.12, 20_000),
}
