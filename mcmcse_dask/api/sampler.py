"""Reading a sampler's own statistics, and finding its divergent draws."""

from dataclasses import replace

import numpy as np

from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.engine.running import run
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.reductions.sampler import RowSums, SamplerReduction, SamplerSummary


def read_sampler(draws: Draws, progress: bool | None = None) -> SamplerSummary:
    """They are small, and are read at once, so that the first pass can locate the divergences."""
    view = draws.sampler_view
    return SamplerSummary(run(ask(view, SamplerReduction()), progress) if view else {})


def located(draws: Draws, sampler: SamplerSummary) -> Analysis[SamplerSummary]:
    """The summary, with the mean of the divergent draws that were not thinned away."""
    step = draws.ranges.step
    rows = [
        (c, t // step) for c, state in sampler.chains.items() for t in state.places if not t % step
    ]
    if not rows:
        return sampler
    sums = yield from ask(draws, RowSums(*np.array(rows).T))
    return replace(sampler, located=len(rows), divergent_mean=sums / len(rows))
