"""The whole matrix Σ over the usable parameters, in standard units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len

from mcmcse_dask.analysis.recipe import Lugsail, Recipe
from mcmcse_dask.analysis.sizes import capped, choose_sizes
from mcmcse_dask.analysis.surveyed import Surveyed
from mcmcse_dask.analysis.variances import (
    degrees_of_freedom,
    initial_sequence,
    likely_lags,
    plain_estimates,
)
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.errors import DegenerateWarning, FallbackWarning, Notes
from mcmcse_dask.kernels import matrices
from mcmcse_dask.kernels.batches import Batches
from mcmcse_dask.kernels.compiled import Bools, Floats
from mcmcse_dask.kernels.sequences import InitialSequence
from mcmcse_dask.kernels.windows import WINDOWS
from mcmcse_dask.settings import setting
from mcmcse_dask.statistics.lagged import CrossProducts
from mcmcse_dask.statistics.spectral import batch_count
from mcmcse_dask.statistics.survey import batch_edges


@dataclass(frozen=True)
class Covariance:
    """An estimate, the plain one behind it, and its log-determinant corrected for bias.

    `dof` are those of one variance, `plain_dof` those of the plain matrix.
    """

    sigma: Floats
    plain: Floats
    log_det: float
    dof: float
    plain_dof: float
    method: str
    size: int
    c: float = 0.0
    adjusted: bool = False


def restricted(matrix: Floats, which: Bools) -> Floats:
    return matrix if which.all() else matrix[np.ix_(which, which)]


@dataclass(frozen=True, eq=False)
class Joint:
    """The surveyed draws as a whole. Determinants are taken on the `independent` parameters."""

    surveyed: Surveyed

    @cached_property
    def sample(self) -> Floats | None:
        """The sample correlation matrix, which is Λ in standard units."""
        scatter = self.surveyed.scatter
        return (
            None
            if scatter is None
            else matrices.correlation(restricted(scatter, self.surveyed.usable))
        )

    @cached_property
    def independent(self) -> Bools:
        usable = self.surveyed.usable
        if self.sample is None:
            return np.ones(usable.sum(), bool)
        return matrices.independent_columns(
            self.sample, np.hypot(1, self.surveyed.mean / self.surveyed.sd)[usable]
        )

    @property
    def rank(self) -> int:
        return int(self.independent.sum())

    def log_det(self, matrix: Floats) -> float:
        return matrices.log_det(restricted(matrix, self.independent))

    def plain(self, method: str, sizes: list[int]) -> Analysis[list[Floats]]:
        """Σ at each size: from the coarse batch means if they can give it, else from a read."""
        surveyed, draws, grain = self.surveyed, self.surveyed.draws, self.surveyed.grain
        if (
            method == "bm"
            and surveyed.survey.means is not None
            and not any(b % grain for b in sizes)
        ):
            batches = Batches(
                np.ascontiguousarray(surveyed.survey.means.T),
                batch_edges(draws.lengths, grain),
                grain,
            )
            found = [batches.coarsen(size // grain).covariance() for size in sizes]
        else:
            table = np.repeat(np.array(sizes)[:, None], draws.width, axis=1)
            found = list((yield from plain_estimates(surveyed, method, table, joint=True)))
        return [restricted(matrix, surveyed.usable) for matrix in found]

    def corrected(self, matrix: Floats, method: str, size: int) -> float:
        """The log-determinant of a plain estimate, less what sampling noise takes from it."""
        draws, p = self.surveyed.draws, self.rank
        if method == "bm" or size == 1:
            return self.log_det(matrix) - matrices.wishart_bias(
                p, int(batch_count(draws.lengths, size)) - 1
            )
        # A lag window is a weighted mean of periodograms, one for each of N frequencies.
        window = WINDOWS[method]
        lags = min(size * window.support, int(draws.lengths.max()))
        taps = window.taps(size, lags)
        weights = np.fft.fft(np.concatenate([taps, np.zeros(14 * lags - 1), taps[:0:-1]])).real
        return self.log_det(matrix) - matrices.weighted_wishart_bias(
            p, weights, draws.total / len(weights)
        )


def covariance(joint: Joint, recipe: Recipe, notes: Notes) -> Analysis[Covariance]:
    found = yield from _ESTIMATORS.get(recipe.method, _windowed)(joint, recipe, notes)
    if recipe.repair is None or (
        not np.isnan(joint.log_det(found.sigma)) and (np.diag(found.sigma) > 0).all()
    ):
        return found
    repaired = yield from _repaired(joint, found, recipe.repair)
    if np.isnan(joint.log_det(repaired.sigma)):
        notes.add(
            f"Σ is singular: with a batch size of {found.size:,} there are too few batches for "
            f"{joint.rank:,} parameters, or some depend on others. Use a smaller size.",
            DegenerateWarning,
        )
    else:
        notes.add(
            f"The estimate of Σ was not positive definite, and is repaired ({recipe.repair})."
        )
    return replace(repaired, adjusted=True)


def _repaired(joint: Joint, found: Covariance, repair: str) -> Analysis[Covariance]:
    plain = found.plain
    if (repair == "plain" and found.method != "bm") or (
        np.isnan(joint.log_det(plain)) and found.method != "bm"
    ):
        spare = "bm" if repair == "plain" or found.method not in WINDOWS else "bartlett"
        [plain] = yield from joint.plain(spare, [found.size])
        if repair == "plain" or np.isnan(found.log_det):
            found = replace(found, log_det=joint.corrected(plain, spare, found.size))
    if repair == "plain":
        dof = int(batch_count(joint.surveyed.draws.lengths, found.size)) - 1
        return replace(found, sigma=plain, method="bm", c=0.0, dof=dof, plain_dof=dof)
    variances = np.where(np.diag(found.sigma) > 0, np.diag(found.sigma), np.diag(plain))
    sigma = found.sigma + np.diag(variances - np.diag(found.sigma))
    correlations: dict[str, Callable[[], Floats]] = {
        "rescale": lambda: matrices.correlation(plain),
        "nearest": lambda: matrices.nearest(matrices.correlation(sigma), unit_diagonal=True),
        "clip": lambda: matrices.clip(matrices.correlation(sigma), joint.surveyed.draws.total),
    }
    if not (variances > 0).all():
        return found
    return replace(found, sigma=matrices.with_variances(correlations[repair](), variances))


def _windowed(joint: Joint, recipe: Recipe, notes: Notes) -> Analysis[Covariance]:
    surveyed, lugsail, method = joint.surveyed, recipe.lugsail, recipe.method
    draws = surveyed.draws
    chosen = yield from choose_sizes(surveyed, recipe, notes, shared=True)
    if chosen.whole[0]:
        return _whole_chains(joint, notes)
    if recipe.rule in ("liu", "andrews"):
        chosen.size[0] = capped(int(chosen.size[0]), surveyed, recipe, notes)
    sizes = lugsail.room(chosen.size, notes)
    size, finer, c = (
        int(sizes[0]),
        int(lugsail.finer(sizes)[0]),
        float(lugsail.weights(sizes, draws.length)[0]),
    )
    if (
        lugsail.name == "auto"
        and recipe.rule == "auto"
        and method == "bm"
        and finer % surveyed.grain
    ):
        c = 0.0
    plain = yield from joint.plain(method, [size, finer] if c else [size])
    log_det = joint.corrected(plain[0], method, size) if joint.sample is not None else np.nan
    if c and joint.sample is not None:
        # An error bar may overshoot, but an ESS should not: by default, just cancel the bias.
        weight = (finer / size) ** recipe.window.exponent if lugsail.name == "auto" else c
        log_det = (log_det - weight * joint.corrected(plain[1], method, finer)) / (1 - weight)
    dof, plain_dof = degrees_of_freedom(method, draws, sizes, lugsail.r, np.array([c, 0.0]))
    sigma = (plain[0] - c * plain[-1]) / (1 - c)
    return Covariance(sigma, plain[0], log_det, dof, plain_dof, method, size, c)


def _whole_chains(joint: Joint, notes: Notes) -> Covariance:
    draws = joint.surveyed.draws
    notes.add("Whole chains serve as the batches.")
    means = (
        joint.surveyed.spread.chain_means[:, joint.surveyed.usable]
        * np.sqrt(draws.lengths)[:, None]
    )
    dof = draws.chains - 1
    sigma = means.T @ means / dof
    log_det = joint.log_det(sigma) - matrices.wishart_bias(joint.rank, dof)
    return Covariance(sigma, sigma, log_det, dof, dof, "bm", draws.length)


def _sequence(joint: Joint, recipe: Recipe, notes: Notes) -> Analysis[Covariance]:
    surveyed, draws = joint.surveyed, joint.surveyed.draws
    longest, usable = int(draws.lengths.max()), np.flatnonzero(surveyed.usable)
    most = max(setting("task-memory") // (128 * draws.width**2), 1) * 2
    count, state = 2 * next_fast_len(int(likely_lags(surveyed).max()) // 2, real=True), None
    while state is None or (not state.ended and state.lags < longest - 1):
        first = state.lags if state else 0
        count = min(count, most, (longest - first + 1) // 2 * 2)
        gamma = yield from ask(draws, CrossProducts(*surveyed.standard, first, count))
        gamma = gamma[:, usable[:, None], usable] / draws.total
        adjustment = np.zeros_like(gamma[0]) if recipe.method == "initseq-adjusted" else None
        state = state or InitialSequence(-(gamma[0] + gamma[0].T) / 2, adjustment, _units(joint))
        state, count = state.extend(gamma, joint.log_det), 4 * count
    if np.isnan(state.log_det):
        notes.add("The initial sequence is never positive definite; using bm.", FallbackWarning)
        found = yield from _windowed(joint, Recipe.parse(notes), notes)
        return replace(found, adjusted=True)
    sigma = state.total if state.adjustment is None else state.total + state.adjustment
    dof = draws.total / (2 * state.lags - 1)
    log_det = joint.log_det(sigma) - matrices.wishart_bias(joint.rank, max(dof, joint.rank + 1))
    return Covariance(sigma, sigma, log_det, dof, dof, recipe.method, state.lags)


def _units(joint: Joint) -> Floats:
    """The user's units, as in R, unless they differ so much that the largest would decide all."""
    sd = joint.surveyed.sd[joint.surveyed.usable]
    relative = sd / sd.max() if sd.min() > 1e-3 * sd.max() else np.ones_like(sd)
    return np.outer(relative, relative)


def _covariance_correlation(joint: Joint, recipe: Recipe, notes: Notes) -> Analysis[Covariance]:
    """Banerjee & Vats (2024): initial sequence variances, with the correlations of batch means."""
    own = yield from initial_sequence(joint.surveyed, recipe, notes)
    batched = yield from _windowed(joint, Recipe("bm", recipe.size, Lugsail(None, 1, 0.0)), notes)
    tau = own.tau[joint.surveyed.usable]
    sigma = matrices.with_variances(matrices.correlation(batched.plain), tau)
    # Of the Wishart bias, the share of the variances has left with them.
    dof, p = batched.plain_dof, joint.rank
    bias = matrices.wishart_bias(p, dof) - p * matrices.wishart_bias(1, dof)
    return replace(
        batched, sigma=sigma, plain=sigma, log_det=joint.log_det(sigma) - bias, method="cc-ise"
    )


_ESTIMATORS: dict[str, Callable[[Joint, Recipe, Notes], Analysis[Covariance]]] = {
    "initseq": _sequence,
    "initseq-adjusted": _sequence,
    "cc-ise": _covariance_correlation,
}
