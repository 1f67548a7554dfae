"""Models in NumPyro, for NUTS and Metropolis."""

import jax.numpy as jnp
from jax import lax
from numpyro import deterministic, factor, sample
from numpyro import distributions as dist

from benchmarks.models import data


def centred_schools(stretch: float = 1) -> None:
    """Eight schools, whose effects are `stretch` times the published ones."""
    mu, tau = sample("mu", dist.Normal(0, 5)), sample("tau", dist.HalfCauchy(5))
    theta = sample("theta", dist.Normal(mu, tau).expand([8]))
    sample("y", dist.Normal(theta, data.SCHOOL_ERRORS), obs=stretch * data.SCHOOL_EFFECTS)


def noncentred_schools() -> None:
    mu, tau = sample("mu", dist.Normal(0, 5)), sample("tau", dist.HalfCauchy(5))
    theta = deterministic("theta", mu + tau * sample("z", dist.Normal().expand([8])))
    sample("y", dist.Normal(theta, data.SCHOOL_ERRORS), obs=data.SCHOOL_EFFECTS)


def horseshoe() -> None:
    """The regularised horseshoe of Piironen & Vehtari (2017)."""
    sigma, tau = sample("sigma", dist.HalfNormal(2)), sample("tau", dist.HalfCauchy(0.02))
    slab = sample("slab", dist.InverseGamma(2, 8))
    local = sample("local", dist.HalfCauchy(1).expand([30]))
    scales = tau * local * jnp.sqrt(slab / (slab + (tau * local) ** 2))
    beta = deterministic("beta", scales * sample("z", dist.Normal().expand([30])))
    sample("y", dist.Normal(data.SPARSE_X @ beta, sigma), obs=data.SPARSE_Y)


def logistic() -> None:
    beta = sample("beta", dist.Normal(0, 2).expand([5]))
    sample("y", dist.Bernoulli(logits=data.LOGISTIC_X @ beta), obs=data.LOGISTIC_Y)


def robust_line() -> None:
    """A line with errors from Student's t, of unknown degrees of freedom."""
    line = sample("line", dist.Normal(0, 5).expand([2]))
    sigma, nu = sample("sigma", dist.HalfNormal(2)), sample("nu", dist.Gamma(2, 0.1))
    sample("y", dist.StudentT(nu, line[0] + line[1] * data.LINE_X, sigma), obs=data.LINE_Y)


def unordered_mixture() -> None:
    """Two normal components whose labels can swap, so that each mean has two modes."""
    means = sample("means", dist.Normal(0, 5).expand([2]))
    by_component = dist.Normal(means).log_prob(data.MIXED[:, None])
    factor("y", jnp.logaddexp(*by_component.T).sum())


def disease_map() -> None:
    """Poisson counts over an intrinsic autoregression on a grid (Besag et al. 1991)."""
    cells = data.SIDE**2
    level, scale = sample("level", dist.Normal(0, 5)), sample("scale", dist.HalfNormal(1))
    field = sample("field", dist.ImproperUniform(dist.constraints.real, (), (cells,)))
    steps = field[data.NEIGHBOURS[0]] - field[data.NEIGHBOURS[1]]
    factor("smooth", -steps @ steps / 2 + dist.Normal(0, 0.01).log_prob(field.mean()))
    sample("y", dist.Poisson(jnp.exp(level + scale * field)), obs=data.GRID_COUNTS)


def stochastic_volatility() -> None:
    """Returns whose log variance is an autoregression, written in terms of its innovations."""
    level, scale = sample("level", dist.Normal(0, 2)), sample("scale", dist.HalfNormal(1))
    persistence = sample("persistence", dist.Beta(10, 2))
    innovations = sample("innovations", dist.Normal().expand(data.RETURNS.shape))
    _, path = lax.scan(lambda last, new: (persistence * last + new,) * 2, 0.0, innovations)
    log_variance = deterministic("log_variance", level + scale * path)
    sample("y", dist.Normal(0, jnp.exp(log_variance / 2)), obs=data.RETURNS)


def saturating_rate() -> None:
    """Michaelis and Menten's curve, whose two parameters are strongly correlated."""
    top, half = sample("top", dist.LogNormal(0, 1)), sample("half", dist.LogNormal(0, 1))
    rate = top * data.CONCENTRATIONS / (half + data.CONCENTRATIONS)
    sample("y", dist.Normal(rate, sample("sigma", dist.HalfNormal(1))), obs=data.REACTION_RATES)
