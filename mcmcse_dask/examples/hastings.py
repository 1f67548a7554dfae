"""A Metropolis-Hastings sampler in which any of three common bugs can be switched on."""

import numpy as np
import xarray as xr

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import unknown
from mcmcse_dask.examples.metropolis import Walk

BUGS = ("hastings", "jacobian", "rejections")
_SHAPE = 3.0
# A proposal for log x is pulled this share of the way to the centre, and has this sd.
_PULL, _CENTRE, _STEP = 0.5, 1.0, 1.0


def _pulled(log_x: Floats) -> Floats:
    """The mean of the proposal from `log_x`."""
    return log_x + _PULL * (_CENTRE - log_x)


def _log_proposal(start: Floats, end: Floats) -> Floats:
    """The log density, up to a constant, of proposing `end` from `start`."""
    return np.asarray(-(((end - _pulled(start)) / _STEP) ** 2).sum(-1) / 2)


def gamma(
    *,
    bug: str | None = None,
    chains: int = 4,
    draws: int = 5000,
    seed: int = 0,
    debug: bool = False,
) -> xr.DataTree:
    """Metropolis-Hastings for a Gamma(3, 1), whose mean and variance are 3.

    It moves on the log scale, which needs a Jacobian. Its proposal is pulled towards a centre,
    which needs the Hastings ratio. Each chain starts from an exact draw.

    Parameters
    ----------
    bug : {None, "hastings", "jacobian", "rejections"}
        Leave out the Hastings ratio, or the Jacobian, or the draws at which a move was rejected.
        The last leaves chains of different lengths, which are padded with NaN.
    debug : bool
        Add each step's record, as `metropolis` does. ``state`` and ``proposal`` are logs.

    Examples
    --------
    >>> round(float(gamma()["posterior"]["x"].mean()), 1)
    3.0
    """
    if bug not in (None, *BUGS):
        raise unknown("bug", bug, BUGS)

    def log_density(log_x: Floats) -> float:
        log_jacobian = 0 if bug == "jacobian" else log_x[0]
        return float((_SHAPE - 1) * log_x[0] - np.exp(log_x[0]) + log_jacobian)

    start = np.random.default_rng([seed, 1]).gamma(_SHAPE, size=(chains, 1))
    walk = Walk(log_density, np.log(start), seed)
    for _ in range(draws):
        normal = walk.rng.standard_normal(walk.state.shape)
        proposal = _pulled(walk.state) + _STEP * normal
        log_hastings = _log_proposal(proposal, walk.state) - _log_proposal(walk.state, proposal)
        walk.move(normal, proposal, log_hastings=0 if bug == "hastings" else log_hastings)
        walk.keep(result=np.exp(walk.state))
    x = walk.kept("accepted") if bug == "rejections" else np.stack(walk.record["result"], axis=1)
    return walk.tree(x, debug)
