"""The models' data: four published sets, and others simulated from a fixed seed."""

import numpy as np
from scipy.signal import lfilter

# Coaching effects in eight schools, and their errors (Rubin 1981).
SCHOOL_EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
SCHOOL_ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
# Cardiac operations on infants in twelve hospitals, and the deaths (BUGS's example Surgical).
OPERATIONS = np.array([47, 148, 119, 810, 211, 196, 148, 215, 207, 97, 256, 360])
DEATHS = np.array([0, 18, 8, 46, 8, 13, 9, 31, 14, 8, 29, 24])
# Thousands of hours for which ten pumps ran, and their failures (Gaver & O'Muircheartaigh 1987).
PUMP_HOURS = np.array([94.3, 15.7, 62.9, 126, 5.24, 31.4, 1.05, 1.05, 2.1, 10.5])
PUMP_FAILURES = np.array([5, 1, 5, 14, 3, 19, 1, 1, 4, 22])
# Wavelengths of peak sensitivity in a monkey's eye (Bowmaker et al. 1985; BUGS's example Eyes).
WAVELENGTHS = np.array([
    529.0, 530.0, 532.0, 533.1, 533.4, 533.6, 533.7, 534.1, 534.8, 535.3, 535.4, 535.9,
    536.1, 536.3, 536.4, 536.6, 537.0, 537.4, 537.5, 538.3, 538.5, 538.6, 539.4, 539.6,
    540.4, 540.8, 542.0, 542.8, 543.0, 543.5, 543.8, 543.9, 545.3, 546.2, 548.8, 548.7,
    548.9, 549.0, 549.4, 549.9, 550.6, 551.2, 551.4, 551.5, 551.6, 552.8, 552.9, 553.2,
])  # fmt: skip

_rng = np.random.default_rng(0)
# A regression on 30 covariates, of which three matter.
SPARSE_X = _rng.normal(size=(60, 30))
SPARSE_Y = SPARSE_X[:, :3] @ [2.0, -1.5, 1.0] + _rng.normal(size=60)
# A logistic regression on five.
LOGISTIC_X = _rng.normal(size=(200, 5))
LOGISTIC_Y = (LOGISTIC_X @ np.linspace(-1, 1, 5) + _rng.logistic(size=200) > 0).astype(int)
# A line with outliers.
LINE_X = np.linspace(-2, 2, 40)
LINE_Y = 1 + LINE_X / 2 + _rng.standard_t(2, 40)
# Yearly counts whose rate falls once.
YEARLY_COUNTS = _rng.poisson(np.where(np.arange(80) < 30, 3.0, 1.2))
# Two normal components.
MIXED = _rng.normal(size=100) + _rng.choice([-2.0, 2.0], 100)
# A smooth field on a square grid, seen through counts, and through normal noise.
SIDE = 10
_cells = np.arange(SIDE**2).reshape(SIDE, SIDE)
NEIGHBOURS = np.hstack(
    [[_cells[:-1].ravel(), _cells[1:].ravel()], [_cells[:, :-1].ravel(), _cells[:, 1:].ravel()]]
)
_field = (np.sin(_cells // SIDE / 2) + np.cos(_cells % SIDE / 3)).ravel() / 2
GRID_COUNTS = _rng.poisson(np.exp(2 + _field))
GRID_VALUES = 2 + _field + _rng.normal(size=SIDE**2) / 4
# Daily returns whose log variance is an autoregression.
_log_variance = lfilter([0.3], [1, -0.9], _rng.normal(size=150))
RETURNS = np.exp(_log_variance / 2) * _rng.normal(size=150)
# Animals counted on three visits to each of 30 sites, where some are always missed.
SIGHTINGS = _rng.binomial(_rng.poisson(5, (30, 1)), 0.5, (30, 3))
# A regression on eight covariates, with effects from large to none.
SELECTION_X = _rng.normal(size=(50, 8))
SELECTION_Y = SELECTION_X[:, :3] @ [1.0, 0.5, 0.25] + _rng.normal(size=50)
# The rate of a reaction that saturates, at 25 concentrations.
CONCENTRATIONS = np.linspace(0.2, 5, 25)
REACTION_RATES = 2 * CONCENTRATIONS / (1 + CONCENTRATIONS) + _rng.normal(size=25) / 5
