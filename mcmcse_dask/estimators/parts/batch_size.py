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
_SPARE_BATCHES = 1.25
# Overlapping windows fall short by about b/n, so they stay within this part of a chain.
_WINDOWS_PER_CHAIN = 8
# With fewer batches, an error has fewer than 4 degrees of freedom.
_FEW_BATCHES = 5
_USUAL_FIT = Fitting()


@dataclass(frozen=True)
class Sizes:
    """A size for each parameter, or a single one. Where `whole`, the batches are the chains."""

    size: Ints
    whole: Bools

    @classmethod
    def of(cls, size: Any) -> "Sizes":
        return cls(np.atleast_1d(size).astype(np.int64), np.zeros(np.size(size), bool))


def choose_sizes(
    first_pass: FirstPass,
    spec: EstimatorSpec,
    messages: Messages,
    shared: bool,
    fitting: Fitting = _USUAL_FIT,
) -> Analysis[Sizes]:
    draws, rule = first_pass.draws, spec.rule
    if spec.automatic and fitting.default:
        if shared:
            return _shared_automatic(first_pass, spec, messages, fitting)
        return _own_automatic(first_pass, spec)
    if rule is None or rule.root:
        return Sizes.of(np.full(1 if shared else draws.width, fixed_size(spec, draws, messages)))
    window = spec.estimator.window
    return Sizes.of((yield from fitted_sizes(first_pass, window, rule, shared, fitting)))


def fixed_size(spec: EstimatorSpec, draws: Draws, messages: Messages) -> int:
    """The size that was given, or a root of n."""
    size, n = spec.size, draws.length
    if spec.rule is None:
        whole = isinstance(size, Real) and not isinstance(size, bool) and size % 1 == 0
        if whole and 1 <= size <= draws.total and batch_count(draws.lengths, int(size)) >= 2:
            if (count := int(batch_count(draws.lengths, int(size)))) < _FEW_BATCHES:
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
    power = (spec.rule and spec.rule.root) or 2
    root = round(n ** (1 / power))
    return int(root - (root**power > n))


def _snapped(wanted: Floats, first_pass: FirstPass, spec: EstimatorSpec) -> Ints:
    draws = first_pass.draws
    if spec.estimator.batched:
        return batch_sizes.batch_means_size(wanted, draws.lengths, first_pass.base_size, spec.r)
    most = max(min(draws.total // FEWEST_BATCHES, draws.length // _WINDOWS_PER_CHAIN), 1)
    return batch_sizes.snap(wanted, draws.length, 1, spec.r, most)


def _outgrown(wanted: Floats, first_pass: FirstPass, spec: EstimatorSpec) -> Bools:
    """Where batches would be much of a chain, and there are chains enough to be the batches."""
    draws, base_size, batched = first_pass.draws, first_pass.base_size, spec.estimator.batched
    limit = draws.length / (2 if batched else _WINDOWS_PER_CHAIN)
    too_coarse = batched and base_size > 1 and base_size * spec.r > draws.length
    return (wanted > limit) & (draws.chains >= FEWEST_BATCHES) | too_coarse


def _own_automatic(first_pass: FirstPass, spec: EstimatorSpec) -> Sizes:
    sizing = first_pass.sizing
    wanted = batch_sizes.wanted_size(
        spec.estimator.window, sizing.mean_lags, first_pass.draws.total
    )
    whole = _outgrown(wanted, first_pass, spec) | (sizing.agreement < DISAGREE)
    return Sizes(_snapped(wanted, first_pass, spec), whole)


def _shared_automatic(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages, fitting: Fitting
) -> Sizes:
    draws, sizing, usable = first_pass.draws, first_pass.sizing, first_pass.usable
    window, p = spec.estimator.window, int(usable.sum())
    own = batch_sizes.wanted_size(
        window, batch_sizes.mean_lags(sizing.levels, max(p, 1)), draws.total
    )
    power = window.exponent + 0.5
    wanted = fitting.pooled(own**power, 1.0, usable) ** (1 / power)
    if (sizing.agreement[usable] < DISAGREE / max(p, 1)).any():
        wanted, whole = np.array([float(draws.length)]), True
    else:
        whole = bool(_outgrown(wanted, first_pass, spec)[0])
    if whole and draws.chains >= _SPARE_BATCHES * p:
        return Sizes(np.array([draws.length]), np.array([True]))
    size = int(_snapped(wanted, first_pass, spec)[0])
    step = first_pass.base_size if spec.estimator.batched else 1
    return Sizes.of(capped(size, first_pass, spec, messages, step))


def capped(
    size: int, first_pass: FirstPass, spec: EstimatorSpec, messages: Messages, step: int = 1
) -> int:
    """The size, lowered if need be to leave more batches than parameters, where any size can."""
    draws, p = first_pass.draws, int(first_pass.usable.sum())
    smaller = np.arange(step, size + 1, step)
    no_lugsail = smaller < max(SMALLEST_LUGSAIL, 2 * step)
    smaller = smaller[(smaller % (step * spec.r) == 0) | no_lugsail | (smaller == size)]
    # A window of size b is worth about N/(b·∫w²) batches.
    batches = (
        batch_count(draws.lengths, smaller) if spec.estimator.batched else draws.total / smaller
    )
    fits = smaller[batches >= max(_SPARE_BATCHES * p, p + 2)]
    if draws.total <= p or (len(fits) and fits[-1] == size) or size == 1:
        return size
    lowered = int(fits[-1]) if len(fits) else step
    messages.add(
        f"The batch size is {lowered:,} rather than {size:,}, to leave more batches than the {p:,} "
        "parameters, so a multivariate result may be too hopeful. Run longer, or select fewer "
        "parameters.",
        FallbackWarning,
    )
    return lowered
