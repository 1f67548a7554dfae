"""Chains that share their randomness, and so hold less than they seem to.

The test is whether they rise and fall together: a χ² test on the signs of their steps, at several
time scales. It looks at the second half of the run, so that a shared start is not taken for it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from mcmcse_dask.base.arrays import Floats, Ints, stack_chains
from mcmcse_dask.base.errors import listing
from mcmcse_dask.checks import stuck
from mcmcse_dask.checks.evidence import Check, Evidence, worst_of
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.formulas.lags import auto_products
from mcmcse_dask.formulas.segment_ranks import UNREMARKABLE
from mcmcse_dask.formulas.segments import TIE
from mcmcse_dask.kernels.signs import FACTOR, SignCounts, count_signs, signs_of_steps
from mcmcse_dask.reductions.segments import SegmentedChains

KIND = "dependent-chains"
_FEWEST_STEPS = 8  # at the last time scale
# The inflation of the variance of the mean, below which dependence does not matter.
_LEAST_INFLATION = 1.1
_NOTABLE = -6.0  # the log p-value above which the signs' own memory is not worked out
_STRICTER = 10  # times, since a χ² is only roughly the law of the signs
# Copies are told by their moments. Among more or shorter chains, counts could match by chance.
_MOST_FOR_COPIES, _SHORTEST_FOR_COPIES, _PARAMETERS_COMPARED = 32, 100, 8
_ADVICE = (
    "Give each chain its own seed. If these are the walkers of an ensemble, or chains that swap "
    "states, analyse one of them or their mean."
)


@dataclass(frozen=True)
class Concordance:
    """For each parameter: the variance of the chains' summed signs over what independent chains
    would give, and the log p-value of that `inflation`."""

    log_p: Floats
    inflation: Floats


def measure(chains: SegmentedChains) -> Concordance:
    """The concordance at the time scale where it is most significant, allowing for that choice."""
    batches = chains.batches
    log_p, inflation = np.zeros(chains.width), np.zeros(chains.width)
    if len(batches.counts) < 2:
        return Concordance(log_p, inflation)
    # The chains of at least the median length take part, up to that length.
    stop = int(np.sort(batches.counts)[(len(batches.counts) - 1) // 2])
    firsts = batches.edges[:-1][batches.counts >= stop]
    series, firsts, length = batches.means, firsts + stop // 2, stop - stop // 2
    scales = 0
    while length > _FEWEST_STEPS:
        counts = count_signs(series, firsts, length, TIE)
        here = _concordance(counts, series, firsts, length)
        stronger = here.log_p < log_p
        log_p[stronger], inflation[stronger] = here.log_p[stronger], here.inflation[stronger]
        series, length, scales = counts.coarser, length // FACTOR, scales + 1
        firsts = np.arange(len(firsts)) * length
    return Concordance(log_p + np.log(max(scales, 1)), inflation)


def _concordance(counts: SignCounts, series: Floats, firsts: Ints, length: int) -> Concordance:
    """The χ² test at one time scale, from the `counts` that the other arguments gave."""
    steps, log_p = length - 1, np.zeros(len(series))
    inflation = (counts.squares - counts.total**2 / steps) / np.maximum(counts.moves, 1)
    dof = counts.moves / len(firsts)
    # A χ² over its degrees of freedom has the variance 2/dof.
    notable = (inflation > _LEAST_INFLATION) & ((inflation - 1) ** 2 * dof > 2 * UNREMARKABLE**2)
    if notable.any():
        notable[notable] = _log_p(inflation[notable], dof[notable]) < _NOTABLE
    if notable.any():
        # Signs that are correlated in time have fewer degrees of freedom: by Σ ρ(k)² over all lags.
        signs = signs_of_steps(stack_chains(series[notable], firsts, length), TIE)
        products = auto_products(signs.astype(np.float64), 0, steps - 1).sum(0)
        memory = 2 * ((products / products[0]) ** 2).sum(0) - 1
        log_p[notable] = _log_p(inflation[notable], dof[notable] / memory)
    return Concordance(log_p, inflation)


def _log_p(inflation: Floats, dof: Floats) -> Floats:
    return np.asarray(np.log(np.maximum(chdtrc(dof, dof * inflation), 1e-300)))


def _copies(evidence: Evidence) -> Ints:
    """The places of the chains that are copies of another."""
    draws, moments, usable = evidence.draws, evidence.moments, evidence.first_pass.usable
    shortest = draws.lengths.min()
    moves_often = evidence.measured(stuck.measure).repeats.max(0)[usable] < shortest / 2
    if draws.chains > _MOST_FOR_COPIES or shortest < _SHORTEST_FOR_COPIES or not moves_often.any():
        return np.arange(0)
    some = np.flatnonzero(usable)[np.argsort(~moves_often, kind="stable")[:_PARAMETERS_COMPARED]]
    by_chain = np.hstack([moments.chain_means[:, some], moments.chain_variances[:, some]])
    alike = np.abs(by_chain[:, None] - by_chain).max(2) < TIE
    return np.flatnonzero(alike.sum(1) > 1)


def rule(evidence: Evidence) -> Problem | None:
    """Chains are dependent if they are copies, or move together. An ensemble's walkers may be."""
    candidates, draws = evidence.candidates, evidence.draws
    if draws.ensemble or not candidates.any():
        return None
    if len(copies := _copies(evidence)):
        names = listing(draws.chain_names[copies])
        message = f"Chains {names} are not independent: each is a copy of another."
        return evidence.problem(
            KIND, message, _ADVICE, parameters=candidates, chains=copies, explains=candidates
        )
    concordance = evidence.measured(measure)
    together = candidates & (concordance.log_p < evidence.log_level(_STRICTER))
    if not together.any():
        return None
    j = worst_of(together, concordance.inflation)
    return evidence.problem(
        KIND,
        "The chains are not independent: they rise and fall together in "
        f"{evidence.named(together)}. The steps of {evidence.label(j)} agree "
        f"{concordance.inflation[j]:.1f} times as much as chance would have it.",
        _ADVICE,
        parameters=together,
        chains=np.arange(draws.chains),
        example=j,
        explains=candidates,
    )


CHECK = Check(
    KIND,
    headline="The chains are not independent.",
    severity=7,
    measure=measure,
    rule=rule,
    caption="Independent chains would not rise and fall together.",
    panels=("trace",),
)
