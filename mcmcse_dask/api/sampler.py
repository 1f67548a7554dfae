"""Reading a sampler's own statistics, and finding its divergent draws."""

from dataclasses import replace

from mcmcse_dask.engine.running import compute
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.reductions.sampler import RowSums, SamplerReduction, SamplerSummary
from mcmcse_dask.run.draws import Draws


def read_sampler(draws: Draws, progress: bool | None = None) -> SamplerSummary:
    """They are small, and are read at once, so that the first pass can locate the divergences."""
    view = draws.sampler_view
    return SamplerSummary(compute(ask(view, SamplerReduction()), progress) if view else {})


def located(draws: Draws, sampler: SamplerSummary) -> Analysis[SamplerSummary]:
    """The summary, with the mean of the divergent draws that were not thinned away."""
    chains, places = sampler.divergent_draws(draws.ranges.step)
    if not len(chains):
        return sampler
    sums = yield from ask(draws, RowSums(chains, places))
    return replace(sampler, located=len(chains), divergent_mean=sums / len(chains))
