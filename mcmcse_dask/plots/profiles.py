"""What the plots show of a few parameters: small arrays, from two reads of those alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.diagnostics.mixing import autocorrelations
from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.estimators.parts.record import Variances
from mcmcse_dask.estimators.variances import variances
from mcmcse_dask.kernels.compiled import Floats
from mcmcse_dask.reductions.buckets import Buckets
from mcmcse_dask.reductions.columns import SortedSample
from mcmcse_dask.reductions.first_pass import DEFAULT_R
from mcmcse_dask.reductions.prefixes import Prefixes
from mcmcse_dask.reductions.spectral import batch_count

_SAMPLE, _SHARES = 20_000, 2000  # draws behind a density, and the quantiles kept of them
_PREFIXES, _SHORTEST_PREFIX = 60, 30  # points on a running curve, and the draws before the first
_SIZES, _LEAST_BATCHES = 40, 6  # points on the curve against batch size, and the last's batches
_MOST_LAGS = 5000


@dataclass(frozen=True)
class Profile:
    """One parameter, as the plots need it.

    `buckets` is (2, chain, bucket), the least and greatest of each `base_size` draws. `history`
    stacks the total draws, the estimate, its standard error and the ESS, as the run grew.
    `errors_by_size` stacks batch sizes, and the plain and the lugsail standard error at each;
    `size` is the one that batch means would choose.
    """

    label: str
    chain_names: list[str]
    mean: float
    sd: float
    se: float
    size: int
    se_at_size: float
    base_size: int
    buckets: Floats
    quantiles: Floats
    rho: Floats
    history: Floats
    errors_by_size: Floats


def _tau(first_pass: FirstPass, **choices: Any) -> Analysis[Variances]:
    messages = Messages()
    return variances(first_pass, choose_estimator(messages, **choices), messages)


def _history(first_pass: FirstPass) -> Analysis[Floats]:
    """What `mcse` would have said of the start of each chain, as (4, prefix, parameter)."""
    draws, longest = first_pass.draws, int(first_pass.draws.lengths.max())
    least = min(max(longest // _PREFIXES, -(-_SHORTEST_PREFIX // draws.chains)), longest)
    ends = np.unique(np.linspace(least, longest, _PREFIXES).astype(np.int64))
    prefixes, rows = Prefixes(draws.lengths, ends, draws.ensemble), []
    summaries = yield from ask(draws, prefixes)
    for end, summary, base_size in zip(ends, summaries, prefixes.base_sizes, strict=True):
        prefix = FirstPass(draws.window(0, end), first_pass.rescaling, summary, base_size)
        tau, total = (yield from _tau(prefix)).tau, prefix.draws.total
        rows.append(
            [np.full(draws.width, total), prefix.mean, prefix.standard_error(tau), total / tau]
        )
    return np.array(rows).swapaxes(0, 1)


def _errors_by_size(first_pass: FirstPass) -> Analysis[Floats]:
    """At the sizes that the kept batches can give, as (3, size, parameter)."""
    draws, base_size, rows = first_pass.draws, first_pass.base_size, []
    counts = draws.lengths // base_size
    most = max(min(counts.sum() // _LEAST_BATCHES, counts.max()), DEFAULT_R)
    steps = np.unique(np.geomspace(1, most // DEFAULT_R, _SIZES).astype(np.int64))
    for step in [1, 2, *(DEFAULT_R * steps)]:
        size, row = int(step * base_size), []
        if batch_count(draws.lengths, size) >= 2:
            for lugsail in (None, None if step % DEFAULT_R else "auto"):
                found = yield from _tau(first_pass, size=size, lugsail=lugsail)
                row.append(first_pass.standard_error(found.tau))
            rows.append([np.full(draws.width, size), *row])
    return np.array(rows).swapaxes(0, 1)


def profiles(draws: Draws, max_lag: int | None = None) -> Analysis[list[Profile]]:
    shares = ((np.arange(_SHARES) + 0.5) / _SHARES)[:, None]
    sample = SortedSample(draws.total, max(draws.total // _SAMPLE, 1), shares)
    first_pass: FirstPass
    first_pass, quantiles = yield from together(
        read_first_pass(draws, joint=True), ask(draws, sample)
    )
    if not first_pass.usable.all():
        named = draws.layout.named(~first_pass.usable)
        raise InputError(f"Cannot plot {named}: constant, not finite, or too few draws.")
    lags = np.minimum(
        first_pass.likely_lags, min(int(draws.lengths.max()) // 2, _MOST_LAGS)
    ).tolist()
    lags = lags if max_lag is None else [max_lag] * draws.width
    found, batched, buckets, rho, history, by_size = yield from together(
        _tau(first_pass),
        _tau(first_pass, size="auto"),
        ask(draws, Buckets(draws.lengths, first_pass.base_size)),
        autocorrelations(first_pass, max(lags)),
        _history(first_pass),
        _errors_by_size(first_pass),
    )
    names, se = [str(name) for name in draws.chain_names], first_pass.standard_error(found.tau)
    return [
        Profile(
            label,
            names,
            first_pass.mean[j],
            first_pass.sd[j],
            se[j],
            int(batched.size[j]),
            first_pass.standard_error(batched.tau)[j],
            first_pass.base_size,
            buckets[..., j],
            quantiles[:, j],
            rho[: lags[j] + 1, j],
            history[..., j],
            by_size[..., j],
        )
        for j, label in enumerate(draws.layout.labels)
    ]
