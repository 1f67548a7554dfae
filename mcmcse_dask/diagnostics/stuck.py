"""Chains that never move."""

import numpy as np

from mcmcse_dask.base.errors import ConvergenceWarning, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.kernels.compiled import Bools

_SHORTEST = 50  # draws, below which rejections alone can keep a chain still
_EVENTS = 20  # that a chain should have seen of a rare event, before none is a surprise


def stuck(first_pass: FirstPass) -> Bools:
    """Which (chain, parameter) never move, although they should."""
    draws, moments, usable = first_pass.draws, first_pass.moments, first_pass.usable
    still = (moments.chain_variances == 0) & usable & (draws.lengths[:, None] >= _SHORTEST)
    everywhere = still.sum(1, keepdims=True) == usable.sum()
    # The indicator of a rare event is constant in some chains by chance.
    common = moments.high - moments.low < np.sqrt(draws.length / _EVENTS) * moments.sd
    return np.asarray(still & (everywhere | common & (still.sum(0) <= draws.chains / 2)))


def warn_stuck(first_pass: FirstPass, messages: Messages) -> None:
    draws = first_pass.draws
    if (still := stuck(first_pass)).any():
        messages.add(
            f"Stuck: chain {listing(draws.chain_names[still.any(1)])} never moves in "
            f"{draws.layout.named(np.flatnonzero(still.any(0)))}. Check its starting point and "
            "step size.",
            ConvergenceWarning,
        )
