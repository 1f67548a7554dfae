"""How an estimate and its error depend on the length of the run, and on the size of a batch."""

from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.estimators.parts.record import Variances
from mcmcse_dask.estimators.variances import series_of, variances
from mcmcse_dask.reductions.buckets import Buckets
from mcmcse_dask.reductions.first_pass import DEFAULT_R
from mcmcse_dask.reductions.prefixes import Prefixes
from mcmcse_dask.reductions.spectral import batch_count
from mcmcse_dask.run.draws import Draws

_PREFIXES, _SHORTEST_PREFIX = 60, 30  # points on a running curve, and the draws before the first
_SIZES, _LEAST_BATCHES = 40, 6  # points on the curve against batch size, and the last's batches
_LONG_BATCHES = 30


def estimated(first_pass: FirstPass, **choices: Any) -> Analysis[Variances]:
    messages = Messages()
    return variances(first_pass, choose_estimator(messages, **choices), messages)


def history(whole: FirstPass) -> Analysis[Floats]:
    """What `mcse` would have said of the start of each chain: the draws in all, the mean, its error
    and the ESS, as (4, prefix, parameter). With weights or angles, that holds to first order."""
    series = series_of(whole)
    draws, longest = series.draws, int(series.draws.lengths.max())
    least = min(max(longest // _PREFIXES, -(-_SHORTEST_PREFIX // draws.chains)), longest)
    ends = np.unique(np.linspace(least, longest, _PREFIXES).astype(np.int64))
    prefixes, rows = Prefixes(draws.lengths, ends, draws.ensemble), []
    summaries = yield from ask(draws, prefixes)
    for end, summary, base_size in zip(ends, summaries, prefixes.base_sizes, strict=True):
        prefix = FirstPass(draws.window(0, end), series.rescaling, summary, base_size)
        tau, total = (yield from estimated(prefix)).tau, prefix.draws.total
        rows.append(
            [np.full(draws.width, total), prefix.mean, prefix.standard_error(tau), total / tau]
        )
    found = np.array(rows).swapaxes(0, 1)
    if whole.influence:
        found[1] -= series.mean
        found[1:3] *= whole.influence.ratio * whole.sd / series.sd
        found[1] += whole.mean
        found[3] /= whole.influence.ratio**2
    return found


def errors_by_size(first_pass: FirstPass) -> Analysis[Floats]:
    """The sizes that the kept batches can give, and the plain and the lugsail error at each, as
    (3, size, parameter)."""
    draws, base_size, rows = first_pass.draws, first_pass.base_size, []
    counts = draws.lengths // base_size
    most = max(min(counts.sum() // _LEAST_BATCHES, counts.max()), DEFAULT_R)
    steps = np.unique(np.geomspace(1, most // DEFAULT_R, _SIZES).astype(np.int64))
    for step in [1, 2, *(DEFAULT_R * steps)]:
        size, row = int(step * base_size), []
        if batch_count(draws.lengths, size) >= 2:
            for lugsail in (None, None if step % DEFAULT_R else "auto"):
                found = yield from estimated(first_pass, size=size, lugsail=lugsail)
                row.append(first_pass.standard_error(found.tau))
            rows.append([np.full(draws.width, size), *row])
    return np.reshape(rows, (-1, 3, draws.width)).swapaxes(0, 1)


def batch_scores(draws: Draws) -> Analysis[Floats]:
    """How many of their own errors the means of a few long batches lie from the overall mean."""
    series = series_of((yield from read_first_pass(draws)))
    longest = int(draws.lengths.max())
    size = max(longest // -(-_LONG_BATCHES // draws.chains), 1)
    found, (_, _, means, counts) = yield from together(
        estimated(series), ask(series.draws, Buckets(draws.chains, longest, size))
    )
    errors = series.moments.sd * np.sqrt(found.tau * (1 / size - 1 / draws.total))
    scores = ((means - series.moments.mean) / errors)[counts == size]
    return np.asarray(scores[np.isfinite(scores)])
