"""Reading a sampler's own statistics, and finding its divergent draws."""

from dataclasses import replace

from mcmcse_dask.checks.table import measure_problems
from mcmcse_dask.engine.running import compute
from mcmcse_dask.engine.statistic import Analysis, ask, known
from mcmcse_dask.estimators.parts.first_pass import FirstPass, read_plain
from mcmcse_dask.reductions.sampler import RowSums, SamplerReduction, SamplerSummary
from mcmcse_dask.run.draws import Draws


def read_sampler(draws: Draws, progress: bool | None = None) -> SamplerSummary:
    """Summarise each chain's sampler statistics, such as its divergences, if there are any.

    They are small, and are read at once, so that the first pass can locate the divergent draws.
    """
    view = draws.sampler_view if draws.checked else None
    return SamplerSummary(compute(ask(view, SamplerReduction()), progress) if view else {})


def read_log_density(draws: Draws) -> Analysis[FirstPass | None]:
    """The first pass over the sampler's log density, for the checks; or None if there is none."""
    view = draws.log_density_view if draws.checked else None
    return read_plain(view, measure=measure_problems) if view else known(None)


def with_divergent_mean(draws: Draws, sampler: SamplerSummary) -> Analysis[SamplerSummary]:
    """The sampler's summary, with the mean of the divergent draws that were not thinned away."""
    chains, places = sampler.divergent_draws(draws.ranges.step)
    if not len(chains):
        return sampler
    sums = yield from ask(draws, RowSums(chains, places))
    return replace(sampler, located=len(chains), divergent_mean=sums / len(chains))
