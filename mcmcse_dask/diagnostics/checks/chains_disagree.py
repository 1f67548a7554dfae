"""Chains that sample different distributions."""

from dataclasses import replace

import numpy as np

from mcmcse_dask.diagnostics.case import Case, Finding, worst_of
from mcmcse_dask.diagnostics.checks.drift import drift_share
from mcmcse_dask.kernels.compiled import Bools

_LEAST_GAP = 0.1  # sds, between the chains' means or their rms


def check(case: Case, among: Bools) -> Finding | None:
    moments, evidence = case.first_pass.moments, case.evidence
    centres = moments.chain_means
    values = np.array([centres, np.sqrt(centres**2 + np.nan_to_num(moments.chain_variances))])
    tests = (evidence.of_means, evidence.of_spreads)
    apart = np.array([test.apart > case.bar(2) for test in tests]) & (
        np.ptp(values, axis=1) > _LEAST_GAP
    )
    # Chains that all drift differ a little too, and the drift is then the thing to say.
    shares = np.array([test.apart_share for test in tests]) * apart
    found = among & apart.any(0) & ~(drift_share(case) > shares.max(0))
    if not found.any():
        return None
    which = np.where(apart[0], values[0], values[1])[:, found]
    offsets = np.abs(which - np.median(which, axis=0))
    chains = np.flatnonzero((offsets > offsets.max(0) / 2).any(1))
    j = worst_of(found, np.where(apart[0], np.ptp(values[0], axis=0), 0) + shares.max(0))
    odd = f" The odd one is {case.in_chains(chains)}." * (len(chains) == 1)
    return Finding(
        np.flatnonzero(found),
        chains,
        f"The chains disagree on {case.named(found)}. {_evidence(case, j, bool(apart[0, j]))}{odd}",
        "If their traces sit in different modes, constrain the model (order a mixture's "
        "components) or use tempering. If they wander, look for a parameter that the data do not "
        "identify.",
        explains=found,
        example=j,
    )


def _evidence(case: Case, j: int, in_mean: bool) -> str:
    first_pass, moments = case.first_pass, case.first_pass.moments
    first_pass = replace(first_pass, influence=None)
    values = first_pass.sd[j] * np.sqrt(np.nan_to_num(moments.chain_variances[:, j]))
    if in_mean:
        values = first_pass.mean[j] + first_pass.sd[j] * moments.chain_means[:, j]
    digits = int(np.clip(np.log10(np.abs(values).max() / np.ptp(values)) + 3, 3, 15))
    low, high = (
        f"{values[i]:.{digits}g} in chain {case.draws.chain_names[i]}"
        for i in (values.argmin(), values.argmax())
    )
    return f"The {'mean' if in_mean else 'sd'} of {case.label(j)} is {low}, and {high}."
