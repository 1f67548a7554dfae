"""A chain that stops moving, or a sampler that hardly moves at all."""

from dataclasses import dataclass

import numpy as np

from mcmcse_dask.base.arrays import Bools, Ints
from mcmcse_dask.checks import burn_in
from mcmcse_dask.checks.evidence import Check, Evidence, worst_of
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.reductions.segments import SegmentedChains

KIND = "stuck"
# A halt matters from this share of a chain, and is no accident below this log p-value.
_LEAST_SHARE, _NO_ACCIDENT = 1 / 50, -30
# One parameter can halt alone only if it hardly ever repeats. Else it may just be discrete.
_RARELY = 0.01
# A sampler that moves in under this share of its steps, and so few times, has not got going.
_FEW_ACCEPTED, _FEW_MOVES = 0.02, 1000
_SHORTEST = 50  # draws, below which rejections alone can keep a chain still
_EVENTS = 20  # that a chain should have seen of a rare event, before seeing none is odd
_FAR = 4  # sds, from which a halt at the start is part of a burn-in


@dataclass(frozen=True)
class Halts:
    """For each (chain, parameter): how many draws repeat the one before; the length of the longest
    run of equal draws; and the draw at which that starts."""

    repeats: Ints
    longest: Ints
    start: Ints


def measure(chains: SegmentedChains) -> Halts:
    """The runs of equal draws, which the first pass has counted."""
    # In a very wide run these are a good part of all that is kept.
    kind = np.int32 if chains.total < 2**31 - 2 else np.int64
    runs = chains.runs
    return Halts(
        runs.repeats.astype(kind), runs.longest.astype(kind), runs.longest_start.astype(kind)
    )


def rule(evidence: Evidence) -> Problem | None:
    """A run is stuck if nearly every proposal is rejected, or if some chain halts for long."""
    if not evidence.candidates.any():
        return None
    return _hardly_moves(evidence) or _halting(evidence)


def _hardly_moves(evidence: Evidence) -> Problem | None:
    """The problem of a sampler that rejects nearly every proposal; or None."""
    draws, usable = evidence.draws, evidence.first_pass.usable
    steps = draws.total - draws.chains
    moves = steps - int(evidence.measured(measure).repeats.sum(0)[usable].min())
    if steps < _SHORTEST or moves > min(_FEW_ACCEPTED * steps, _FEW_MOVES):
        return None
    # Parameters with a whole number at an end of their range may be counts of rare events.
    all_discrete = evidence.whole_ends[usable].all()
    if all_discrete and moves:
        return None
    return evidence.problem(
        KIND,
        f"Stuck: the sampler moves in only {moves:,} of its {steps:,} steps.",
        "Nearly every proposal is rejected. Make the steps smaller, and check the starting point.",
        parameters=usable,
        chains=np.arange(draws.chains),
        explains=usable,
    )


def _long_halts(evidence: Evidence) -> Bools:
    """Which (chain, parameter) keep one value for longer than their other repeats can explain."""
    halts, total, usable = (
        evidence.measured(measure),
        evidence.draws.total,
        evidence.first_pass.usable,
    )
    long = (halts.longest > _LEAST_SHARE * evidence.draws.lengths[:, None]) & usable
    if not long.any():
        return np.asarray(long)
    # The chance of a repeat outside this run, by Laplace's rule; and of such a run anywhere.
    repeat_chance = (halts.repeats.sum(0) - halts.longest + 2) / (total - halts.longest + 2)
    log_p = (halts.longest - 1) * np.log(repeat_chance) + np.log(total)
    unlikely = long & (log_p < _NO_ACCIDENT)
    # The whole state halts when the most mobile parameter does, and no other moves sooner.
    mobile = worst_of(usable, -halts.repeats.sum(0))
    as_long = halts.longest[:, usable].min(1) >= halts.longest[:, mobile]
    whole_state = (unlikely[:, mobile] & as_long)[:, None] & usable
    halted = whole_state | (unlikely & (repeat_chance < _RARELY))
    start = evidence.measured(burn_in.measure)
    if ((start.log_p < evidence.log_level()) & (start.distance > _FAR) & start.settles).any():
        halted &= halts.start > 0  # A halt at a far start is part of the burn-in.
    return np.asarray(halted)


def _never_moves(evidence: Evidence) -> Bools:
    """Which (chain, parameter) are constant, while most chains vary by more than rare events."""
    draws, moments = evidence.draws, evidence.moments
    lengths = draws.lengths[:, None]
    constant = (evidence.measured(measure).longest == lengths) & (lengths >= _SHORTEST)
    # An event of chance q gives an sd of about √q times the range.
    varies_often = moments.high - moments.low < np.sqrt(draws.length / _EVENTS) * moments.sd
    return np.asarray(constant & varies_often & (constant.sum(0) <= draws.chains / 2))


def _halting(evidence: Evidence) -> Problem | None:
    """The problem of a chain that stays at one value for a long time, or always; or None."""
    halted = (_long_halts(evidence) | _never_moves(evidence)) & evidence.candidates
    if not halted.any():
        return None
    draws, halts = evidence.draws, evidence.measured(measure)
    parameters, chains = np.asarray(halted.any(0)), np.asarray(halted.any(1))
    # The message is of the chain whose halted parameters all stay put for longest.
    chain = worst_of(chains, halts.longest.min(1, where=halted, initial=halts.longest.max()))
    j = worst_of(halted[chain], -halts.longest[chain])
    if halts.longest[chain, j] == draws.lengths[chain]:
        what = "never moves"
    else:
        first = draws.burnt + int(halts.start[chain, j]) * draws.thin
        what = f"stays put for {halts.longest[chain, j]:,} draws, from draw {first:,},"
    message = f"Stuck: chain {draws.chain_names[chain]} {what} in {evidence.named(halted[chain])}."
    if chains.sum() > 1:
        message += f" It is the worst of {chains.sum():,} chains that halt."
    return evidence.problem(
        KIND,
        message,
        "Check the starting point and the step size, and look for a region where the density is "
        "very steep or not finite.",
        parameters=parameters,
        chains=chains,
        example=j,
        explains=parameters,
    )


CHECK = Check(
    KIND,
    headline="The sampler got stuck.",
    severity=3,
    measure=measure,
    rule=rule,
    caption="A flat stretch is a chain that does not move.",
    # The chains that move would hide it, so they get no colour.
    panels=("trace of its chains", "density of its chains", "rank of its chains"),
)
