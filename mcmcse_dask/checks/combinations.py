"""Faults that no single parameter shows: in a − b along a ridge, or in the average of a field.

Suspect directions are found in the first half of each chain, and judged on the second, so that the
choice cannot make its own evidence. A projection is linear, so batch means are all that it takes.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.blas import blas_threads
from mcmcse_dask.checks import chains_disagree, drift, too_short
from mcmcse_dask.checks.combination_names import Combination, plain_forms, unnamed
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.formulas.batch_sizes import base_size_for
from mcmcse_dask.formulas.batches import Batches
from mcmcse_dask.formulas.directions import leading_directions, piece_means, whitening
from mcmcse_dask.formulas.least_of_many import surely_below
from mcmcse_dask.formulas.multiscale import rank_ess
from mcmcse_dask.formulas.segment_ranks import RankedSegments
from mcmcse_dask.reductions.segments import SegmentedChains

KINDS = {chains_disagree.KIND, drift.KIND, too_short.KIND}
# Whitening is for up to so many parameters, and needs so many draws for each.
MOST_WHITENED, DRAWS_TO_WHITEN = 500, 10
# The most batch means that are kept of each parameter: as a rule, and for whitening.
_KEPT, _KEPT_TO_WHITEN = 256, 4096
# To bound the memory, a wider run is looked at in an even sample of about so many parameters.
MOST_COMBINED = 2**15
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly, and fall in step with no array's shape.
_PIECES = 64  # into which the first halves are cut
_FEWEST_BATCHES = 32  # in either half
_ALIKE = 0.8  # the correlation from which a plainer combination can stand for another
_APART = (
    "The sampler does not cross in that direction. Look there for several modes, or for something "
    "that the data do not identify; then constrain or reparameterise the model."
)


@dataclass(frozen=True)
class Halves:
    """The (batch, parameter) means of the chains' `first` and `second` halves, in standard units.

    Chains lie end to end, and each has its one of `counts` batches in either half. A batch has
    `size` draws, and a segment has `per_segment` batches. The means are float32, to save memory.
    `places` are those of the parameters in the run.
    """

    places: Ints
    first: NDArray[np.float32]
    second: NDArray[np.float32]
    counts: tuple[int, ...]
    size: int
    per_segment: int

    @property
    def edges(self) -> Ints:
        """The first batch of each chain, in either half; and then the number of batches."""
        return np.cumsum([0, *self.counts])


def measure(chains: SegmentedChains) -> Halves:
    """Each parameter's batch means, coarse enough to be brought together for any number of them."""
    first, run_width = chains.among
    kept = _KEPT
    if run_width <= MOST_WHITENED:
        kept = max(_KEPT_TO_WHITEN, 2 * DRAWS_TO_WHITEN * run_width)
    size = min(base_size_for(chains.cells.counts.sum(1), kept), chains.size)
    batches, places = chains.batches, first + np.arange(chains.width)
    if run_width > MOST_COMBINED:
        sampled = places * _GOLDEN % 1 < MOST_COMBINED / run_width
        batches, places = batches.of_parameters(sampled), places[sampled]
    if size > batches.size:
        batches = batches.coarsen(size // batches.size)
    means = batches.means.T.astype(np.float32)
    return Halves(
        places=places,
        first=means.compress(batches.in_half(second=False), axis=0),
        second=means.compress(batches.in_half(second=True), axis=0),
        counts=tuple((batches.counts // 2).tolist()),
        size=batches.size,
        per_segment=max(chains.size // batches.size, 1),
    )


def enough_draws(evidence: Evidence) -> bool:
    """Whether the halves of the chains are long enough to look for combinations in."""
    return len(evidence.measured(measure).first) >= _FEWEST_BATCHES


def can_whiten(evidence: Evidence) -> bool:
    """Whether the parameters are few enough, and the draws many enough, to find thin directions."""
    halves = evidence.measured(measure)
    # A chain of odd length has one batch in neither half.
    batches = 2 * len(halves.first) + len(halves.counts)
    return evidence.draws.width <= MOST_WHITENED and batches >= DRAWS_TO_WHITEN * evidence.count


def _suspect_directions(evidence: Evidence) -> Floats:
    """The (direction, parameter) weights along which the first halves' segments, or their chains,
    differ most. Only the candidates have any weight."""
    halves = evidence.measured(measure)
    usable = evidence.candidates[halves.places]
    first = (halves.first if usable.all() else halves.first.compress(usable, axis=1)).T
    chain_starts = np.unique(halves.edges)[:-1]
    pieces = [piece_means(first, np.unique(np.arange(_PIECES) * len(halves.first) // _PIECES))]
    if len(chain_starts) > _PIECES:
        # Those pieces are groups of chains, whose offsets could cancel. So some go alone too.
        pieces.append(piece_means(first[:, : chain_starts[_PIECES]], chain_starts[:_PIECES]))
    elif len(chain_starts) > 1:
        pieces.append(piece_means(first, chain_starts))
    found = [leading_directions(means) for means in pieces]
    if can_whiten(evidence):
        whiten = whitening(first)
        found += [leading_directions(whiten @ means) @ whiten for means in pieces]
    directions = np.zeros((sum(map(len, found)), evidence.draws.width))
    directions[:, evidence.candidates] = np.vstack(found)
    return directions


@dataclass(frozen=True, eq=False)
class _Projected:
    """The second halves along some directions: `batches` has a row for each, in its own sds.

    `sd` are those sds. `tests` is the number of combinations that share the level.
    """

    batches: Batches
    sd: Floats
    evidence: Evidence
    tests: int

    @classmethod
    def of(cls, directions: Floats, evidence: Evidence, tests: int) -> "_Projected":
        """Project on (direction, parameter) weights in standard units."""
        halves = evidence.measured(measure)
        # Along a thin direction large terms cancel, which takes more digits.
        dtype = np.float64 if can_whiten(evidence) else np.float32
        weights = directions[:, halves.places].astype(dtype)
        series = (weights @ halves.second.T.astype(dtype, copy=False)).astype(np.float64)
        sd = series.std(1)
        standard = (series - series.mean(1, keepdims=True)) / np.where(sd > 0, sd, 1)[:, None]
        return cls(Batches(standard, halves.edges, halves.size), sd, evidence, tests)

    @cached_property
    def segments(self) -> RankedSegments:
        """The ranked means of the segments."""
        segments = self.batches.coarsen(self.evidence.measured(measure).per_segment)
        return RankedSegments(segments.means, segments.counts[segments.counts > 0])

    @cached_property
    def chain_means(self) -> Floats:
        """The (direction, chain) means; NaN for a chain that is too short to have halves."""
        totals = np.pad(self.batches.means.cumsum(1), [(0, 0), (1, 0)])
        return np.diff(totals[:, self.batches.edges]) / self.batches.counts

    @cached_property
    def trend(self) -> drift.Trend:
        """The slope that the chains' segments share."""
        return drift.trend_of(self.segments)

    @cached_property
    def ess_and_dof(self) -> tuple[Floats, Floats]:
        """Twice the ESS of the second halves, and its degrees of freedom."""
        ess, dof = rank_ess(self.batches)
        return 2 * ess, dof

    @cached_property
    def faults(self) -> dict[str, Floats]:
        """By kind, the worst first: how bad each direction is, or 0 if it has no such fault."""
        level = np.log(self.evidence.level / (2 * self.tests))
        difference = chains_disagree.difference_of(self.segments)
        gap = np.nanmax(self.chain_means, 1) - np.nanmin(self.chain_means, 1)
        disagree = (difference.log_p < level) & (gap > chains_disagree.LEAST_GAP)
        drifting = self.trend.share_if_real(level)
        ess, dof = self.ess_and_dof
        short = surely_below(ess, dof, too_short.SHORT_RUN, self.tests)
        return {
            chains_disagree.KIND: np.where(
                disagree & (difference.share >= drifting), difference.share, 0
            ),
            drift.KIND: drifting,
            too_short.KIND: np.where(short, 1 / ess, 0),
        }


def rule(evidence: Evidence, kinds: set[str]) -> Problem | None:
    """The worst fault, of one of these `kinds`, in a combination of the candidates; or None."""
    left_out = np.ones(evidence.draws.width, bool)
    left_out[evidence.measured(measure).places] = False
    evidence = replace(evidence, explained=left_out | ~evidence.candidates)
    if evidence.candidates.sum() < 2 or not enough_draws(evidence):
        return None
    # The products are small, and BLAS's threads would go on spinning well into the next pass.
    with blas_threads(1):
        return _worst_along(_suspect_directions(evidence), kinds, evidence)


def _worst_along(directions: Floats, kinds: set[str], evidence: Evidence) -> Problem | None:
    """The worst fault, of one of these `kinds`, along any of the `directions`; or None."""
    tests = len(directions)
    if not tests:
        return None
    for kind, badness in _Projected.of(directions, evidence, tests).faults.items():
        if kind in kinds and badness.any():
            return _in_plainest_form(directions[badness.argmax()], kinds, evidence, tests)
    return None


def _in_plainest_form(
    direction: Floats, kinds: set[str], evidence: Evidence, tests: int
) -> Problem | None:
    """The problem of the plainest combination that moves as `direction` does, and has a fault.

    There is none if that is a single parameter which its own checks have judged, on all the draws.
    They pass over chains that differ by very little, however surely.
    """
    forms = [*plain_forms(direction, evidence), unnamed(direction, evidence)]
    projected = _Projected.of(np.array([form.in_sds for form in forms]), evidence, tests)
    correlations = np.asarray(np.corrcoef(projected.segments.values))[-1]
    for i in np.flatnonzero(np.abs(correlations) > _ALIKE):
        faults = [kind for kind, bad in projected.faults.items() if kind in kinds and bad[i]]
        if faults and len(forms[i].places) > 1:
            return _problem(forms[i], faults[0], evidence, tests)
        gap = np.ptp(evidence.moments.chain_means[:, forms[i].places[0]])
        if faults and gap > chains_disagree.LEAST_GAP:
            return None
    return None


def _problem(combination: Combination, kind: str, evidence: Evidence, tests: int) -> Problem:
    """The problem of a `combination` that has this `kind` of fault."""
    projected = _Projected.of(combination.in_sds[None], evidence, tests)
    name, chains, growth = combination.name, np.arange(evidence.draws.chains), 1.0
    if kind == chains_disagree.KIND:
        means = projected.chain_means[0]
        low, high = evidence.draws.chain_names[[np.nanargmin(means), np.nanargmax(means)]]
        gap = (np.nanmax(means) - np.nanmin(means)) * projected.sd[0]
        chains = chains_disagree.odd_chains(np.nan_to_num(means)[:, None])
        message = f"The chains disagree on {name}: it is {gap:.2g} higher in chain {high} than in "
        message += f"chain {low}."
        advice = _APART
    elif kind == drift.KIND:
        change = projected.trend.change[0] * projected.sd[0]
        message = f"Drift in {name}: it {'rises' if change > 0 else 'falls'} by {abs(change):.2g} "
        message += "over the second half of the run."
        advice = drift.ADVICE
    else:
        [ess], _ = projected.ess_and_dof
        message = f"The run is too short for {name}: it has an ESS of about {ess:,.0f}."
        advice, growth = too_short.ADVICE, max(too_short.SHORT_RUN / ess, too_short.LEAST_GROWTH)
    problem = evidence.problem(
        kind,
        f"{message} No parameter shows that by itself.",
        advice,
        parameters=combination.places,
        chains=chains,
        growth=growth,
    )
    direction = pd.Series(combination.weights, evidence.draws.layout.labels, name=name)
    return replace(problem, direction=direction)
