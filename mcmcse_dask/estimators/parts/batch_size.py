"""The batch size: each parameter's own, or one for them all."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.base.errors import DegenerateWarning, FallbackWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.parts.first_pass import DISAGREE, FirstPass
from mcmcse_dask.estimators.parts.fitted_size import Fitting, fitted_sizes
from mcmcse_dask.estimators.parts.record import RULES, EstimatorSpec
from mcmcse_dask.formulas import batch_sizes
from mcmcse_dask.formulas.batch_sizes import FEWEST_BATCHES, SMALLEST_LUGSAIL
from mcmcse_dask.reductions.spectral import batch_count
from mcmcse_dask.run.draws import Draws

# Batches for each parameter, below which a matrix is too near to singular.
_BATCHES_PER_PARAMETER = 1.25
# Overlapping windows fall short by about b/n, so they stay within this part of a chain.
_WINDOWS_PER_CHAIN = 8
# With fewer batches, an error has fewer than 4 degrees of freedom.
_FEW_BATCHES = 5
_USUAL_FIT = Fitting()


@dataclass(frozen=True)
class Sizes:
    """The batch size of each parameter, or one for all. Where `whole`, chains are the batches."""

    size: Ints
    whole: Bools

    @classmethod
    def of(cls, size: Any) -> "Sizes":
        """The record of one size or an array of them, rounded down, with no whole chains."""
        return cls(np.atleast_1d(size).astype(np.int64), np.zeros(np.size(size), bool))


def choose_sizes(
    first_pass: FirstPass,
    spec: EstimatorSpec,
    messages: Messages,
    shared: bool,
    fitting: Fitting = _USUAL_FIT,
) -> Analysis[Sizes]:
    """The batch sizes that `spec` asks for: one `shared` by all parameters, or one for each.

    Automatic sizes come from the first pass. A rule that fits autoregressions reads the draws
    again.
    """
    draws, rule = first_pass.draws, spec.rule
    if spec.automatic and fitting.default:
        if shared:
            return _shared_automatic(first_pass, spec, messages, fitting)
        return _automatic_for_each(first_pass, spec)
    if rule is None or rule.root:
        size = fixed_size(spec, draws, messages)
        return Sizes.of(np.full(1 if shared else draws.width, size))
    sizes = yield from fitted_sizes(first_pass, spec.estimator.window, rule, shared, fitting)
    return Sizes.of(sizes)


def fixed_size(spec: EstimatorSpec, draws: Draws, messages: Messages) -> int:
    """A batch size that needs no fit: the given number, or a root of n, rounded down.

    A size that is not valid gives the square root of the chains' length n, with a warning.
    """
    size, n = spec.size, draws.length
    if spec.rule is None:
        is_integer = isinstance(size, Real) and not isinstance(size, bool) and size % 1 == 0
        if is_integer and 1 <= size <= draws.total and batch_count(draws.lengths, int(size)) >= 2:
            count = int(batch_count(draws.lengths, int(size)))
            if count < _FEW_BATCHES:
                messages.add(
                    f"size={size} leaves only {count} batches, so the error is itself very "
                    "uncertain, and intervals are wide. Use a smaller size.",
                    DegenerateWarning,
                )
            return int(size)
        messages.add(
            f"size={size!r} is neither a rule ({', '.join(RULES)}) nor a whole number that leaves "
            f"two batches; using the square root of {n}.",
            FallbackWarning,
        )
    power = spec.rule.root if spec.rule and spec.rule.root else 2
    # Rounding, and then checking, is safe from a root such as 9.999... for 10.
    root = round(float(n ** (1 / power)))
    return root - 1 if root**power > n else root


def _rounded_sizes(wanted: Floats, first_pass: FirstPass, spec: EstimatorSpec) -> Ints:
    """Whole batch sizes near those `wanted`, which suit the method and its lugsail.

    For batch means they are multiples of the first pass's base size, so no second read is needed.
    """
    draws = first_pass.draws
    if spec.estimator.batched:
        return batch_sizes.batch_means_size(wanted, draws.lengths, first_pass.base_size, spec.r)
    most = max(min(draws.total // FEWEST_BATCHES, draws.length // _WINDOWS_PER_CHAIN), 1)
    return batch_sizes.snap(wanted, draws.length, 1, spec.r, most)


def _needs_whole_chains(wanted: Floats, first_pass: FirstPass, spec: EstimatorSpec) -> Bools:
    """For each `wanted` batch size, whether whole chains should be the batches instead.

    They should if a batch would be much of a chain and there are chains enough, or if the first
    pass's batches are too coarse for a lugsail within one chain.
    """
    draws, base_size, batched = first_pass.draws, first_pass.base_size, spec.estimator.batched
    limit = draws.length / (2 if batched else _WINDOWS_PER_CHAIN)
    too_coarse = batched and base_size > 1 and base_size * spec.r > draws.length
    return ((wanted > limit) & (draws.chains >= FEWEST_BATCHES)) | too_coarse


def _automatic_for_each(first_pass: FirstPass, spec: EstimatorSpec) -> Sizes:
    """Each parameter's automatic batch size. Where chains disagree, they are the batches."""
    sizing = first_pass.sizing
    wanted = batch_sizes.wanted_size(
        spec.estimator.window, sizing.mean_lags, first_pass.draws.total
    )
    whole = _needs_whole_chains(wanted, first_pass, spec) | (sizing.agreement < DISAGREE)
    return Sizes(_rounded_sizes(wanted, first_pass, spec), whole)


def _shared_automatic(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages, fitting: Fitting
) -> Sizes:
    """One automatic batch size for a matrix, pooled over the usable parameters.

    Whole chains are the batches if they disagree or are too short, provided that they outnumber the
    parameters well enough.
    """
    draws, sizing, usable = first_pass.draws, first_pass.sizing, first_pass.usable
    window = spec.estimator.window
    p = int(usable.sum())
    mean_lags = batch_sizes.mean_lags(sizing.levels, among=max(p, 1))
    wanted_by_each = batch_sizes.wanted_size(window, mean_lags, draws.total)
    # Andrews' rule averages α, which is in proportion to size^(2q + 1).
    power = window.exponent + 0.5
    wanted = fitting.pooled(wanted_by_each**power, 1.0, usable) ** (1 / power)
    if (sizing.agreement[usable] < DISAGREE / max(p, 1)).any():
        wanted = np.array([float(draws.length)])
        whole = True
    else:
        whole = bool(_needs_whole_chains(wanted, first_pass, spec)[0])
    if whole and draws.chains >= _BATCHES_PER_PARAMETER * p:
        return Sizes(np.array([draws.length]), whole=np.array([True]))
    size = int(_rounded_sizes(wanted, first_pass, spec)[0])
    step = first_pass.base_size if spec.estimator.batched else 1
    return Sizes.of(capped(size, first_pass, spec, messages, step))


def capped(
    size: int, first_pass: FirstPass, spec: EstimatorSpec, messages: Messages, step: int = 1
) -> int:
    """The batch `size`, lowered with a warning if it leaves too few batches for a p × p matrix.

    A lowered size is the largest multiple of `step` that leaves enough and suits the lugsail, or
    `step` itself if none does.
    """
    draws = first_pass.draws
    p = int(first_pass.usable.sum())
    candidates = np.arange(step, size + 1, step)
    no_lugsail = candidates < max(SMALLEST_LUGSAIL, 2 * step)
    candidates = candidates[(candidates % (step * spec.r) == 0) | no_lugsail | (candidates == size)]
    if spec.estimator.batched:
        batches = batch_count(draws.lengths, candidates)
    else:
        # A window of size b is worth about N/(b·∫w²) batches.
        batches = draws.total / candidates
    small_enough = candidates[batches >= max(_BATCHES_PER_PARAMETER * p, p + 2)]
    if draws.total <= p or (len(small_enough) and small_enough[-1] == size) or size == 1:
        return size
    lowered = int(small_enough[-1]) if len(small_enough) else step
    messages.add(
        f"The batch size is {lowered:,} rather than {size:,}, to leave more batches than the {p:,} "
        "parameters, so a multivariate result may be too hopeful. Run longer, or select fewer "
        "parameters.",
        FallbackWarning,
    )
    return lowered
