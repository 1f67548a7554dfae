"""Models in the BUGS language, for JAGS. A normal's second argument is its precision."""

import numpy as np

from benchmarks.models import data
from benchmarks.models.samplers import Jags

SCHOOLS = Jags(
    """
    mu ~ dnorm(0, 1/25)
    tau ~ dt(0, 1/25, 1) T(0,)
    for (j in 1:8) {
        theta[j] ~ dnorm(mu, tau^-2)
        y[j] ~ dnorm(theta[j], se[j]^-2)
    }""",
    {"y": data.SCHOOL_EFFECTS, "se": data.SCHOOL_ERRORS},
    "mu tau theta",
    draws=5000,
)
HOSPITALS = Jags(
    """
    mu ~ dnorm(0, 1e-6)
    tau ~ dgamma(0.001, 0.001)
    sigma <- tau^-0.5
    for (j in 1:12) {
        b[j] ~ dnorm(mu, tau)
        p[j] <- ilogit(b[j])
        deaths[j] ~ dbin(p[j], n[j])
    }""",
    {"deaths": data.DEATHS, "n": data.OPERATIONS},
    "mu tau sigma p",
    draws=2000,
)
PUMPS = Jags(
    """
    shape ~ dexp(1)
    rate ~ dgamma(0.1, 1)
    for (j in 1:10) {
        theta[j] ~ dgamma(shape, rate)
        failures[j] ~ dpois(theta[j] * hours[j])
    }""",
    {"failures": data.PUMP_FAILURES, "hours": data.PUMP_HOURS},
    "shape rate theta",
    draws=10_000,
)
EYES = Jags(
    """
    share ~ dbeta(1, 1)
    gap ~ dunif(0, 1000)
    centre[1] ~ dnorm(0, 1e-6)
    centre[2] <- centre[1] + gap
    tau ~ dgamma(0.001, 0.001)
    sigma <- tau^-0.5
    for (i in 1:48) {
        upper[i] ~ dbern(share)
        y[i] ~ dnorm(centre[upper[i] + 1], tau)
    }""",
    {"y": data.WAVELENGTHS, "upper": [0, *[np.nan] * 46, 1]},
    "share centre sigma upper",
    start={"centre": [535, np.nan], "gap": 5, "tau": 0.1},
)
CHANGE_POINT = Jags(
    """
    change ~ dcat(prior)
    for (k in 1:2) { rate[k] ~ dgamma(1, 0.5) }
    for (t in 1:80) { y[t] ~ dpois(rate[1 + (t > change)]) }""",
    {"y": data.YEARLY_COUNTS, "prior": np.ones(79)},
    "change rate",
)
# The data fix only the sum of the level and the field, and each is updated given the other.
FLOATING_FIELD = Jags(
    """
    level ~ dnorm(0, 0.01)
    for (j in 1:100) {
        field[j] ~ dnorm(0, 1)
        y[j] ~ dnorm(level + field[j], 16)
    }
    for (k in 1:180) { smooth[k] ~ dnorm(field[from[k]] - field[to[k]], 16) }""",
    {
        "y": data.GRID_VALUES,
        "smooth": np.zeros(180),
        "from": data.NEIGHBOURS[0] + 1,
        "to": data.NEIGHBOURS[1] + 1,
    },
    "field",
    draws=2000,
)
# The N-mixture model of Royle (2004).
ABUNDANCE = Jags(
    """
    rate ~ dgamma(1, 0.1)
    detection ~ dbeta(2, 2)
    for (j in 1:30) {
        animals[j] ~ dpois(rate)
        for (k in 1:3) { y[j, k] ~ dbin(detection, animals[j]) }
    }""",
    {"y": data.SIGHTINGS},
    "rate detection animals",
    draws=20_000,
    start={"animals": data.SIGHTINGS.max(axis=1) + 1},
)
# The indicators of Kuo & Mallick (1998).
VARIABLE_SELECTION = Jags(
    """
    tau ~ dgamma(1, 1)
    for (k in 1:8) {
        included[k] ~ dbern(0.5)
        effect[k] ~ dnorm(0, 1)
        beta[k] <- included[k] * effect[k]
    }
    for (i in 1:50) { y[i] ~ dnorm(inprod(x[i, ], beta), tau) }""",
    {"x": data.SELECTION_X, "y": data.SELECTION_Y},
    "tau included beta",
    draws=5000,
)
