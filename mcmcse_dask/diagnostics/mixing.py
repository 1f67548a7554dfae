"""How the chains move: their autocorrelations, and the share of steps taken."""

from numbers import Integral

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.estimators.parts.first_pass import FirstPass, autocovariances
from mcmcse_dask.reductions.lagged import Moves
from mcmcse_dask.run.draws import Draws

_DEFAULT_LAGS = 100


def autocorrelations(first_pass: FirstPass, max_lag: int | None) -> Analysis[Floats]:
    """The (lag, parameter) autocorrelations from lag 0 to `max_lag`, pooled over the chains.

    They are about the overall mean. With no `max_lag` they go to 100, if a chain is that long.
    """
    longest = int(first_pass.draws.lengths.max()) - 1
    if max_lag is not None and not (isinstance(max_lag, Integral) and 0 <= max_lag <= longest):
        raise InputError(f"max_lag must be a whole number from 0 to {longest}, not {max_lag!r}.")
    lags = min(_DEFAULT_LAGS, longest) if max_lag is None else int(max_lag)
    gamma = yield from autocovariances(first_pass, lags)
    return first_pass.masked(gamma / gamma[0])


def acceptance(draws: Draws) -> Analysis[Floats]:
    """For each chain, the share of its steps in which any parameter changed."""
    moves = yield from ask(draws, Moves())
    return moves / (draws.lengths - 1)
