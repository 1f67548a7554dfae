"""A run that is too short to judge its own error. docs/accuracy.md has the evidence."""

import numpy as np
from scipy.special import chdtri

from mcmcse_dask.diagnostics.case import Case, Finding, worst_of
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.kernels.compiled import Bools, Floats

SHORT_RUN = 100  # autocorrelation times
# A slow mode of which the run spans too few times leaves an error under so many degrees of freedom.
# An autoregression can see one by chance, but a real one also makes stretches alike. With both
# signs, the second may be this much less surprising than one that stands alone.
_FEWEST_DOF, _BORNE_OUT = 12, np.log(3)
RUN_LONGER = "Run longer. If the ESS does not grow in step, reparameterise the model."


def spans_too_little(first_pass: FirstPass, tau: Floats) -> Bools:
    """Where the run has too few autocorrelation times."""
    return first_pass.usable & (first_pass.draws.total < SHORT_RUN * tau)


def _effective_sizes(case: Case) -> tuple[Floats, Floats]:
    """Each ESS, and what it may be, given that the least of many estimates is too low."""
    ess, dof = case.draws.total / case.variances.tau, case.variances.dof
    generous = ess.copy()
    low = ess < max(case.least_ess, SHORT_RUN)
    generous[low] *= np.maximum(chdtri(dof[low], 1 / (case.count + 1)) / dof[low], 1)
    return ess, generous


def check(case: Case, among: Bools) -> Finding | None:
    evidence, dof = case.evidence, case.variances.dof
    (ess, generous), least = _effective_sizes(case), max(case.least_ess, SHORT_RUN)
    few = among & (generous < least)
    hidden = among & (dof < _FEWEST_DOF) & (evidence.of_means.alike > case.bar() - _BORNE_OUT)
    slow = among & (np.maximum(evidence.of_means.slow, evidence.of_spreads.slow) > case.bar(2))
    if not (found := few | hidden | slow).any():
        return None
    growth = 2.0
    if few.any():
        j = worst_of(few, -ess)
        why = f"has an ESS of {ess[j]:,.0f}, and an error needs {least:,.0f} to be trusted"
        growth = max(least / ess[j], growth if (hidden | slow).any() else 1)
    elif hidden.any():
        j = worst_of(hidden, -dof)
        why = f"has a slow mode, which leaves its error only {dof[j]:.0f} degrees of freedom"
    else:
        j = worst_of(slow, np.maximum(evidence.of_means.slow, evidence.of_spreads.slow))
        what = "mean" if evidence.of_means.slow[j] > case.bar(2) else "spread"
        why = f"has a {what} that wanders too slowly for this run to average over"
    message = f"The run is too short for {case.named(found)}: {case.label(j)} {why}."
    return Finding(
        np.flatnonzero(found), np.arange(0), message, RUN_LONGER, growth=growth, example=j
    )
