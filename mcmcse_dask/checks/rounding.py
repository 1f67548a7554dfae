"""A parameter that was saved with too few digits for its spread, which biases even its mean."""

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.base.errors import InputWarning
from mcmcse_dask.checks.evidence import Check, Evidence, worst_of
from mcmcse_dask.checks.problem import Problem

KIND = "rounding"
# Below this sd, in steps of the last digit, rounding has added over a tenth to it.
_LEAST_SD = 0.7
# Values that are fewer steps than this from 0 are those of a discrete parameter.
_FEWEST_STEPS, _FEWEST_WHOLE_STEPS = 1000, 10_000
_FINEST = 1e-12  # of a value, below which float64 cannot tell one step from another
_SLACK = 0.01  # of a step


def _is_whole(values: Floats, slack: Floats | float = _SLACK) -> Bools:
    return np.asarray(np.abs(values - np.round(values)) < slack)


def _decimal_steps(low: Floats, high: Floats) -> Floats:
    """For each parameter, the largest power of ten that both ends of its range are multiples of.

    Only those down to a hundredth of the range are tried. It is NaN if none fits.
    """
    largest = 10 ** np.floor(np.log10(1.001 * (high - low)))
    steps = np.full(len(low), np.nan)
    for step in (largest / 10, largest):
        steps = np.where(_is_whole(low / step, 1e-3) & _is_whole(high / step, 1e-3), step, steps)
    return steps


def _float32_steps(low: Floats, high: Floats) -> Floats:
    """For each parameter, the gap between float32 values, if its range ends in two; else NaN."""
    is_float32 = (low == low.astype(np.float32)) & (high == high.astype(np.float32))
    nearest_zero = np.minimum(np.abs(low), np.abs(high)).astype(np.float32)
    return np.where(is_float32, np.spacing(nearest_zero), np.nan)


def _is_rounded_to(
    step: Floats, low: Floats, high: Floats, mean: Floats, sd: Floats, count: int
) -> Bools:
    """Which parameters, with these moments of `count` draws, were rounded to a `step` too coarse.

    `mean` is measured from `low`. Multiples of a step have a sum, and a sum of squares, that are
    whole numbers of steps.
    """
    size = np.maximum(np.abs(low), np.abs(high))
    fewest = np.where(step >= 1, _FEWEST_WHOLE_STEPS, _FEWEST_STEPS)
    has_many_digits = (size >= fewest * step) & (step > _FINEST * size)
    # Whole numbers are counts, and a probability or a correlation may lie against its bound.
    is_natural = (step == 1) | (size == 1)
    span, mean, variance = (high - low) / step, mean / step, (sd / step) ** 2 * (count - 1) / count
    slack = _SLACK + 1e-15 * count * size / step
    sums_are_whole = _is_whole(count * mean, slack) & _is_whole(
        count * (variance + mean**2), slack * span
    )
    # No values on the steps vary less than those on the two around their mean.
    share = mean % 1
    varies_enough = variance > 0.99 * share * (1 - share) - slack / count
    # Two values with unused steps between them were not rounded from a smooth distribution.
    has_two_values = np.isclose(variance, mean * (span - mean), rtol=1e-6)
    is_smooth = (span < 1.5) | ~has_two_values
    is_coarse = variance < _LEAST_SD**2
    return np.asarray(
        has_many_digits & ~is_natural & sums_are_whole & varies_enough & is_smooth & is_coarse
    )


def rule(evidence: Evidence) -> Problem | None:
    """A parameter has too few digits if its sd is less than a step of the last of many."""
    first_pass, moments = evidence.first_pass, evidence.moments
    low, high = first_pass.rescaling.undone(np.stack([moments.low, moments.high]))
    # The sd must be a small share of the values, which rules out nearly every parameter at once.
    sd = moments.sd / first_pass.rescaling.scale
    places = np.flatnonzero(evidence.candidates & (_FEWEST_STEPS * sd < np.abs(high)))
    if not len(places):
        return None
    low, high, sd = low[places], high[places], sd[places]
    mean = ((moments.mean - moments.low) / first_pass.rescaling.scale)[places]
    steps = np.full(evidence.draws.width, np.nan)
    for step in (_float32_steps(low, high), _decimal_steps(low, high)):
        is_rounded = _is_rounded_to(step, low, high, mean, sd, evidence.draws.total)
        steps[places[is_rounded]] = step[is_rounded]
    rounded = ~np.isnan(steps)
    if not rounded.any():
        return None
    j = worst_of(rounded, steps * first_pass.rescaling.scale / moments.sd)
    (at,) = np.flatnonzero(places == j)
    return evidence.problem(
        KIND,
        f"Too few digits were kept of {evidence.named(rounded)}: {evidence.label(j)} lies near "
        f"{low[at]:.12g}, in steps of {steps[j]:.3g}, and has an sd of only {sd[at]:.2g}. Its mean "
        "may be off by up to half a step.",
        "Save more digits, as with Stan's sig_figs, or subtract a constant in the model. If it "
        'really takes only these values, pass ignore="rounding".',
        parameters=rounded,
        example=j,
        explains=rounded,
    )


CHECK = Check(
    KIND,
    headline="The draws were saved with too few digits.",
    severity=2.5,
    rule=rule,
    caption="A continuous parameter should take more than a few values.",
    panels=("trace", "density"),
    category=InputWarning,
)
