"""What the plots show of a few parameters: small arrays, from two reads of those alone."""

from dataclasses import dataclass

import numpy as np

from mcmcse_dask.analysis.means import standard_error
from mcmcse_dask.analysis.mixing import autocorrelations
from mcmcse_dask.analysis.recipe import Recipe
from mcmcse_dask.analysis.surveyed import DISAGREE, Surveyed, survey
from mcmcse_dask.analysis.variances import likely_lags, variances
from mcmcse_dask.draws.view import Draws
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.errors import InputError, Notes
from mcmcse_dask.kernels import scales
from mcmcse_dask.kernels.batches import Batches
from mcmcse_dask.kernels.compiled import Floats, Ints
from mcmcse_dask.kernels.windows import WINDOWS
from mcmcse_dask.statistics.buckets import Buckets
from mcmcse_dask.statistics.columns import SortedSample

_SAMPLE = 20_000
_LEAST_BATCHES = 30


@dataclass(frozen=True)
class Profile:
    """One parameter. `buckets` is (4, chain, bucket) as in `Buckets`, in standard units."""

    label: str
    chain_names: list[str]
    lengths: Ints
    mean: float
    sd: float
    se: float
    size: int
    grain: int
    buckets: Floats
    quantiles: Floats
    rho: Floats

    def _prefix(self, count: int) -> tuple[Batches, float, float]:
        """The first `count` buckets of each chain: batches, their mean and the draws' variance."""
        kept = np.minimum(self.lengths // self.grain, count)
        sums, squares = (
            self.buckets[2:, np.arange(self.buckets.shape[2]) < kept[:, None]] / self.grain
        )
        batches = Batches((sums - sums.mean())[None], np.append(0, np.cumsum(kept)), self.grain)
        return batches, sums.mean(), squares.mean() - sums.mean() ** 2

    @np.errstate(all="ignore")
    def history(self, points: int = 60) -> Floats:
        """The total draws, estimate, standard error and ESS at growing prefixes, stacked."""
        most = int(self.lengths.max()) // self.grain
        least = min(max(most // points, -(-_LEAST_BATCHES // len(self.lengths))), most)
        rows = []
        for count in np.unique(np.linspace(least, most, points).astype(int)).tolist():
            batches, mean, variance = self._prefix(count)
            total, sigma = batches.count * self.grain, _default(batches, count)
            se = self.sd * np.sqrt(sigma / total)
            rows.append([total, self.mean + self.sd * mean, se, total * variance / sigma])
        return np.array(rows).T

    @np.errstate(all="ignore")
    def errors_by_size(self) -> Floats:
        """Batch sizes, and the plain and the lugsail standard error at each, stacked."""
        batches, _, _ = self._prefix(self.buckets.shape[2])
        most = max(min(batches.count // 6, int(np.diff(batches.edges).max())), 3)
        steps = np.unique(np.geomspace(1, most // 3, 40).astype(np.int64))
        sizes = np.concatenate([[1, 2], 3 * steps]) * self.grain
        found = np.array([_lugsail(batches, size) for size in sizes[:, None]])[..., 0].T
        return np.vstack([sizes, self.sd * np.sqrt(found / self.lengths.sum())])


def _default(batches: Batches, longest: int) -> float:
    """Σ as `mcse` estimates it, where the longest chains have `longest` batches."""
    total, chains = batches.count * batches.size, batches.coarsen(longest)
    wanted = scales.wanted_size(WINDOWS["bm"], scales.memory(scales.levels(batches)), total)
    if chains.count > 1:
        between = chains.covariance()[0]
        outgrown = wanted > chains.size / 2 and chains.count >= 10
        if outgrown or scales.disagreement(batches, wanted, between) < DISAGREE:
            return between[0]
    size = scales.snap(wanted, chains.size, batches.size, 3, min(total // 10, chains.size))
    return _lugsail(batches, size)[1][0]


def _lugsail(batches: Batches, size: Ints) -> tuple[Floats, Floats]:
    """The plain and the default estimate of Σ."""
    plain = batches.variances(size)[0]
    if size[0] < 6 or size[0] % (3 * batches.size):
        return plain, plain
    over = 2 * plain - batches.variances(size // 3)[0]
    return plain, np.where(over > 0, over, plain)


def profiles(draws: Draws, max_lag: int | None = None) -> Analysis[list[Profile]]:
    shares = ((np.arange(2000) + 0.5) / 2000)[:, None]
    sample = SortedSample(draws.total, max(draws.total // _SAMPLE, 1), shares)
    surveyed: Surveyed
    surveyed, quantiles = yield from together(survey(draws), ask(draws, sample))
    if not surveyed.usable.all():
        raise InputError(
            f"Cannot plot {draws.layout.named(~surveyed.usable)}: constant, not finite, or too few "
            "draws."
        )
    lags = np.minimum(likely_lags(surveyed), min(int(draws.lengths.max()) // 2, 5000)).tolist()
    lags = lags if max_lag is None else [max_lag] * draws.width
    notes = Notes()
    found, buckets, rho = yield from together(
        variances(surveyed, Recipe.parse(notes), notes),
        ask(surveyed.draws, Buckets(draws.lengths, surveyed.grain, *surveyed.standard)),
        autocorrelations(surveyed, max(lags)),
    )
    names, se = [str(name) for name in draws.chain_names], standard_error(surveyed, found.tau)
    return [
        Profile(
            label,
            names,
            draws.lengths,
            surveyed.mean[j],
            surveyed.sd[j],
            se[j],
            int(found.size[j]),
            surveyed.grain,
            buckets[..., j],
            quantiles[:, j],
            rho[: lags[j] + 1, j],
        )
        for j, label in enumerate(draws.layout.labels)
    ]
