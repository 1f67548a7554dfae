"""A chain that stops moving."""

import numpy as np

from mcmcse_dask.diagnostics.case import Case, Finding, worst_of
from mcmcse_dask.kernels.compiled import Bools
from mcmcse_dask.kernels.stretches import TIE

# A halt matters from this share of a chain, and is no accident beyond this surprise.
_LEAST_SHARE, _SURPRISE = 1 / 50, 30
# One parameter can halt alone only if it hardly ever repeats. Else it may just be discrete.
_RARELY = 0.01
# A sampler that moves in under this share of its steps, and so few times, has not got going.
_FEW_ACCEPTED, _FEW_MOVES = 0.02, 1000
_SHORTEST = 50  # draws, below which rejections alone can keep a chain still
_EVENTS = 20  # that a chain should have seen of a rare event, before none is a surprise
_FAR = 4  # sds, from which a halt at the start is part of a burn-in
_ADVICE = (
    "Check the starting point and the step size, and look for a region where the density is very "
    "steep or not finite."
)


def _halts(case: Case) -> Bools:
    """Which (chain, parameter) keep one value for too long."""
    draws, usable, moments = case.draws, case.first_pass.usable, case.first_pass.moments
    (repeats, longest, start), lengths = case.evidence.runs, draws.lengths[:, None]
    long = (longest > _LEAST_SHARE * lengths) & usable
    if not long.any():
        return np.asarray(long)
    elsewhere = (repeats.sum(0) - longest + 2) / (draws.total - longest + 2)
    unlikely = long & (-(longest - 1) * np.log(elsewhere) - np.log(draws.total) > _SURPRISE)
    # The whole state halts when the most mobile parameter does, and no other moves sooner.
    mobile = worst_of(usable, -repeats.sum(0))
    whole = unlikely[:, mobile] & (longest[:, usable].min(1) >= longest[:, mobile])
    transients = case.evidence.transients
    far = (
        (transients.surprise > case.bar()) & (transients.distance > _FAR) & transients.settles
    ).any()
    halts = (whole[:, None] & usable | unlikely & (elsewhere < _RARELY)) & ~(far & (start == 0))
    never = (longest == lengths) & (lengths >= _SHORTEST) & usable
    common = moments.high - moments.low < np.sqrt(draws.length / _EVENTS) * moments.sd
    return np.asarray(halts | never & common & (never.sum(0) <= draws.chains / 2))


def _hardly_moves(case: Case) -> Finding | None:
    draws, first_pass, usable = case.draws, case.first_pass, case.first_pass.usable
    steps = draws.total - draws.chains
    moves = steps - int(case.evidence.runs[0].sum(0)[usable].min())
    ends = np.stack([first_pass.moments.low, first_pass.moments.high])
    ends = first_pass.rescaling.origin + ends / first_pass.rescaling.scale
    discrete = (np.abs(ends - np.round(ends)) < TIE)[:, usable].any(0).all()
    if moves > min(_FEW_ACCEPTED * steps, _FEW_MOVES) or (discrete and moves) or steps < _SHORTEST:
        return None
    return Finding(
        np.flatnonzero(usable),
        np.arange(draws.chains),
        f"Stuck: the sampler moves in only {moves:,} of its {steps:,} steps.",
        "Nearly every proposal is rejected. Make the steps smaller, and check the starting point.",
        explains=True,
    )


def check(case: Case, among: Bools) -> Finding | None:
    if not among.any():
        return None
    if found := _hardly_moves(case):
        return found
    if not (halts := _halts(case) & among).any():
        return None
    draws, (_, longest, start) = case.draws, case.evidence.runs
    which, halting = np.asarray(halts.any(0)), np.asarray(halts.any(1))
    chain = worst_of(halting, longest.min(1, where=halts, initial=longest.max()))
    j = worst_of(halts[chain], -longest[chain])
    first = draws.burnt + start[chain, j] * draws.thin
    what = f"stays put for {longest[chain, j]:,} draws, from draw {first:,},"
    what = "never moves" if longest[chain, j] == draws.lengths[chain] else what
    message = f"Stuck: chain {draws.chain_names[chain]} {what} in {case.named(halts[chain])}."
    message += f" It is the worst of {halting.sum():,} chains that halt." * int(halting.sum() > 1)
    return Finding(
        np.flatnonzero(which), np.flatnonzero(halting), message, _ADVICE, explains=which, example=j
    )
