"""A start that is not yet from the target: how unlikely it is, and how long it lasts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.checks import rare_states
from mcmcse_dask.checks.evidence import Check, Evidence, worst_of
from mcmcse_dask.checks.heavy_tails import TailIndex
from mcmcse_dask.checks.lingering import lingers
from mcmcse_dask.checks.outliers import FEWEST_IN_RANGE, LEAST_SHIFT, log_p_beyond
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.formulas.segment_ranks import RankedSegments
from mcmcse_dask.formulas.segments import TIE, Pieces, Range, cells_in_first_segment, in_second_half
from mcmcse_dask.reductions.segments import SegmentedChains

KIND = "burn-in"
# The tests are of the first draws; and of the first segment's mean and spread, by size and by rank.
_TESTS = 5
# Above this log p-value no run has a burn-in, so its length is not worked out.
_NOTABLE = -6.0
_DRAWS_EACH = 8  # Late draws are worth at least one independent draw in this many.
_BALL = 0.1  # sds; walkers that start this near each other have yet to spread out
_FEWEST_FOR_SPREAD = 8  # draws, below which a cell's spread is often near 0 by chance
# In standard errors: a cell is out of line in one chain, or over all chains, or surely so.
_OUT_ALONE, _OUT_POOLED, _FAR_OUT = 2.5, 2.0, 4.5
_LEAST_SPAN = 0.01  # of the logs of the late spreads
_LONG_VISIT = 16  # draws in a rare state; a mixture's indicators have shorter ones now and then
_LEAST_BIAS = 0.4  # of the run's own error
_SETTLES_BY = 1 / 3  # of the run; a start that takes longer is a drift
# More is dropped than is seen to be out of line, since a transient fades rather than ends.
_MARGIN = 1.5
_FAR = 3  # sds, from which the distance is the thing to say


@dataclass(frozen=True)
class Start:
    """How each parameter starts.

    Attributes
    ----------
    log_p
        The smallest log p-value of the tests.
    outside
        Which (chain, parameter) start beyond the range of the second halves.
    distance
        How far away the furthest early cell is, in sds of the second halves.
    length
        The draws for which the start is out of line.
    settles
        Whether that ends early in the run, and the chains then stay in line.
    lingers
        For a discrete parameter, whether it keeps to its odd start for longer than a visit lasts.
    """

    log_p: Floats
    outside: Bools
    distance: Floats
    length: Floats
    settles: Bools
    lingers: Bools


def measure(chains: SegmentedChains) -> Start:
    """Compare the start of each chain with the second halves of them all."""
    segments, width = chains.segments, chains.width
    start = Start(
        log_p=np.zeros(width),
        outside=np.zeros((len(segments.counts), width), bool),
        distance=np.zeros(width),
        length=np.zeros(width),
        settles=np.zeros(width, bool),
        lingers=np.zeros(width, bool),
    )
    late = in_second_half(segments.counts) & chains.whole
    if late.sum() < FEWEST_IN_RANGE:
        return start
    late_means = Range.of(segments.means[late])
    tail_index = TailIndex(chains, late=True)
    of_draw = _first_draws(chains, late_means.mean, tail_index)
    of_mean = _first_means(segments, late_means, tail_index)
    of_spread = np.where(chains.continuous, _first_spreads(segments, late, late_means.mean), 0)
    # The chains are independent, so their log p-values add.
    by_rank = _first_ranks(chains.ranked_means, chains.whole)
    in_level = np.min([of_draw.sum(0), of_mean.sum(0), by_rank], axis=0)
    in_spread = np.minimum(
        of_spread.sum(0), _first_ranks(chains.ranked_spreads, chains.with_spread)
    )
    in_spread[_starts_in_a_ball(chains)] = -np.inf
    log_p = np.minimum(in_level, in_spread)
    if (notable := log_p < _NOTABLE).any():
        cells = chains.cells.of_parameters(notable)
        late_segments = segments.means[late][:, notable], segments.variances[late][:, notable]
        scores, distance = _cell_scores(cells, chains.size, *late_segments, in_level[notable])
        start.distance[notable] = distance
        start.length[notable], start.settles[notable] = _settling(scores, cells.counts, chains.size)
    outside = (of_draw < 0) | (of_mean < 0) | (of_spread < 0)
    for j in np.flatnonzero(notable & ~chains.continuous).tolist():
        by_chain = lingers(chains.batches, j, late=True, least=_LONG_VISIT)
        start.lingers[j] = (by_chain & outside[:, j]).any()
    return replace(start, log_p=log_p, outside=outside)


def _first_draws(chains: SegmentedChains, centre: Floats, tail_index: TailIndex) -> Floats:
    """The log p-value of each (chain, parameter) first draw, beside the range of all late draws."""
    cells, late = chains.cells, in_second_half(chains.cells.counts)
    first = np.where(cells.counts[:, :1] == 1, cells.means[:, 0], np.nan)
    independent = max(cells.counts[late].sum() / _DRAWS_EACH, late.sum())
    # Beside a wild enough first draw, the range of all the others is lost in rounding.
    margin = np.where(chains.continuous, TIE, 0)
    low, high = chains.late_low - margin, chains.late_high + margin
    return log_p_beyond(first, Range(low, high, centre, float(independent)), tail_index)


def _first_means(segments: Pieces, late_means: Range, tail_index: TailIndex) -> Floats:
    """The log p-value of each (chain, parameter) first segment's mean, beside the late ones."""
    means, sds = segments.means[:, 0], np.sqrt(segments.variances[:, 0])
    hardly_shifted = np.abs(means - late_means.mean) < LEAST_SHIFT * sds
    return np.where(hardly_shifted, 0, log_p_beyond(means, late_means, tail_index))


def _log_spread(means: Floats, variances: Floats, centre: Floats) -> Floats:
    """The log of the root mean square about `centre`, of pieces with these moments."""
    return _log_root((means - centre) ** 2 + variances)


def _log_root(mean_squares: Floats) -> Floats:
    return np.asarray(np.log(mean_squares + TIE**2) / 2)


def _first_spreads(segments: Pieces, late: Bools, centre: Floats) -> Floats:
    """The log p-value of each (chain, parameter) first segment's spread, beside the late ones."""
    first = _log_spread(segments.means[:, 0], segments.variances[:, 0], centre)
    squares = (segments.means[late] - centre) ** 2 + segments.variances[late]
    # Logs are slow, and needed only where some chain starts beyond the range of the others.
    least, most = _log_root(np.stack([squares.min(0), squares.max(0)]))
    beyond = ((first < least) | (first > most)).any(0)
    late_spreads = Range.of(_log_root(squares[:, beyond]))
    # Beside a wild enough start, the differences between all the others are lost in rounding.
    high = np.maximum(late_spreads.high, late_spreads.low + _LEAST_SPAN)
    log_p = np.zeros(first.shape)
    log_p[:, beyond] = log_p_beyond(first[:, beyond], replace(late_spreads, high=high))
    return log_p


def _first_ranks(ranked: RankedSegments, included: Bools) -> Floats:
    """The log p-value of the chains' first scores, if the (chain, segment) `included` has any."""
    if ranked.too_few or not included[:, 0].any():
        return np.zeros(len(ranked.values))
    z = ranked.sums.of_firsts / np.sqrt(ranked.chains)
    return np.asarray(np.log(2) + log_ndtr(-np.abs(z)))


def _starts_in_a_ball(chains: SegmentedChains) -> Bools:
    """The parameters in which the walkers of an ensemble all start at nearly one point."""
    if not chains.ensemble or not (chains.cells.counts[:, 0] == 1).all():
        return np.zeros(chains.width, bool)
    return np.asarray(chains.moments.usable & (chains.cells.means[:, 0].std(0) < _BALL))


def _cell_scores(
    cells: Pieces, size: int, late_means: Floats, late_variances: Floats, log_p_of_level: Floats
) -> tuple[Floats, Floats]:
    """How many standard errors each (chain, cell, parameter) lies from the late segments.

    Those are (segment, parameter), of `size` draws each. The score is that of a cell's mean where
    the level of the start is notable, and otherwise that of its spread. It also returns each
    parameter's `Start.distance`.
    """
    counts, centre = cells.counts[..., None], late_means.mean(0)
    sd = np.sqrt(late_means.var(0) + np.nan_to_num(late_variances).mean(0))
    widening = np.sqrt(size / counts)  # A short cell is noisier than a segment.
    gaps = cells.means - centre
    of_mean = gaps / np.maximum(np.fmin(late_means.std(0) * widening, sd), TIE)
    late_spreads = _log_spread(late_means, late_variances, centre)
    spread_gaps = _log_spread(cells.means, cells.variances, centre) - late_spreads.mean(0)
    of_spread = spread_gaps / (late_spreads.std(0) * widening)
    of_spread = np.where(counts < _FEWEST_FOR_SPREAD, np.maximum(of_spread, 0), of_spread)
    scores = np.where(log_p_of_level < _NOTABLE, of_mean, of_spread)
    scores = np.where((counts > 0) & np.isfinite(scores), scores, 0)
    early = ~in_second_half(cells.counts) & (cells.counts > 0)
    return scores, np.abs(gaps[early]).max(0) / np.maximum(sd, TIE**2)


def _settling(scores: Floats, counts: Ints, size: int) -> tuple[Floats, Bools]:
    """Each parameter's `Start.length` and `Start.settles`, from its `_cell_scores`.

    `counts` are the draws in each (chain, cell), and `size` those in a segment.
    """
    chains, first_segment = len(scores), cells_in_first_segment(size)
    chains_present = (counts > 0).sum(0)[:, None]
    cell = np.arange(scores.shape[1])[:, None]
    # The next two are (cell, parameter). Among many chains, one is always a little out.
    pooled = scores.sum(0) / np.sqrt(np.maximum(chains_present, 1))
    alone = np.abs(scores).max(0) - np.sqrt(2 * np.log(chains)) / 2
    # A cell of the first segment doubles the length, so it must also bias the whole run's mean.
    share = np.where(cell < first_segment, counts.sum(0)[:, None] / counts.sum(), 1)
    biases = (share == 1) | (alone * np.sqrt(share / chains) > _LEAST_BIAS)
    out_alone = (alone > _OUT_ALONE) & biases
    out_pooled = np.abs(pooled) > np.maximum(_OUT_POOLED, _LEAST_BIAS / np.sqrt(share))
    # Whatever comes before an early cell that is surely out is out too.
    far_out = (np.maximum(alone, np.abs(pooled)) > _FAR_OUT) & (cell <= first_segment)
    last_far_out = np.where(far_out, cell, -1).max(0)
    out = out_alone | out_pooled | (cell <= last_far_out) | (chains_present == 0)
    first_in_line = np.where(out.all(0), len(out) - 1, (~out).argmax(0))
    longest_chain = counts[counts.sum(1).argmax()]
    length = np.append(0, longest_chain.cumsum())[first_in_line]
    length = np.where(length > 0, length, size)
    in_first_half = ~in_second_half(longest_chain[None]).T
    afterwards = (cell >= np.maximum(first_in_line, first_segment)) & in_first_half
    mean_afterwards = pooled.sum(0, where=afterwards) / np.maximum(afterwards.sum(0), 1)
    stays = np.abs(mean_afterwards) <= _OUT_POOLED
    return length, stays & (length <= _SETTLES_BY * longest_chain.sum())


def cuts(limit: int) -> list[int]:
    """The only burns that are ever chosen, up to `limit`: 2, 3, 4, 6, 8, 12, ...

    They are few, so that a monitor can keep the draws between them apart.
    """
    return [cut for k in range(limit.bit_length()) for cut in (2 << k, 3 << k) if cut <= limit]


def _started_oddly(evidence: Evidence) -> Bools:
    return evidence.candidates & (evidence.measured(measure).log_p < evidence.log_level(_TESTS))


def _only_visits(evidence: Evidence) -> Bools:
    """The discrete parameters whose odd start would be no more than one visit to a rare state."""
    start = evidence.measured(measure)
    return rare_states.is_a_visit(evidence, start.outside) & ~start.lingers


def _started_badly(evidence: Evidence) -> Bools:
    return _started_oddly(evidence) & ~_only_visits(evidence)


def started_in_rare_state(evidence: Evidence) -> Bools:
    """The parameters whose odd start is no burn-in, but a state that the run sees too seldom."""
    return _started_oddly(evidence) & _only_visits(evidence)


def _burn_for(evidence: Evidence, which: Bools) -> int:
    """The kept draws to drop for these parameters: never more than half of the shortest chain."""
    wanted = _MARGIN * evidence.measured(measure).length[which].max()
    nearest = min(cuts(int(2 * wanted) + 2), key=lambda cut: abs(np.log(cut / wanted)))
    return min(nearest, int(evidence.draws.lengths.min()) // 2)


def rule(evidence: Evidence) -> Problem | None:
    """A burn-in is a bad start that settles."""
    return _problem(evidence, _started_badly(evidence) & evidence.measured(measure).settles)


def rule_if_unsettled(evidence: Evidence) -> Problem | None:
    """A bad start that does not settle is a burn-in too, if no other check has explained it."""
    return _problem(evidence, _started_badly(evidence))


def _problem(evidence: Evidence, which: Bools) -> Problem | None:
    """The burn-in of the parameters that `which` marks, with the burn to advise; or None."""
    if not which.any():
        return None
    start, draws, burn = evidence.measured(measure), evidence.draws, _burn_for(evidence, which)
    j, outside = worst_of(which, start.length), start.outside[:, which].any(1)
    chains = np.flatnonzero(outside) if outside.any() else np.arange(draws.chains)
    where = f", in {evidence.in_chains(chains)}" if draws.chains > 1 else ""
    how = "is unlike the rest"
    if start.distance[j] > _FAR:
        how = f"is up to {float(f'{start.distance[j]:.2g}'):,g} sd away"
    length = int(start.length[j]) * draws.thin
    when = f"{length:,} draws" if length > 1 else "draw"
    advised = draws.burnt + burn * draws.thin
    return evidence.problem(
        KIND,
        f"Burn-in in {evidence.named(which)}{where}: "
        f"{evidence.label(j)} {how} in the first {when}.",
        f'Drop the start of each chain: burn={advised}, or burn="auto" '
        f"(--burn {advised} in a shell).",
        parameters=which,
        chains=chains,
        example=j,
        # Others that start a little oddly, and settle as soon, have the same cause.
        explains=which | ((start.log_p < _NOTABLE) & (start.length <= burn)),
        burn=burn,
    )


CHECK = Check(
    KIND,
    headline="The run includes its burn-in.",
    severity=5,
    measure=measure,
    rule=rule,
    caption="The shaded start is unlike the rest, and pulls the mean.",
    panels=("start", "trace", "running"),
)
UNSETTLED = replace(CHECK, rule=rule_if_unsettled)
