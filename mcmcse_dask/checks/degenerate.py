"""Parameters that have no error: constant, not finite, or with too few draws."""

import numpy as np

from mcmcse_dask.base.errors import DegenerateWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks import stuck, too_short
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.variances import default_variances
from mcmcse_dask.reductions.moments import FEWEST_DRAWS

# An error of this many radians is no longer small beside a turn.
_VAGUE = 0.25


def warn_degenerate(first_pass: FirstPass, messages: Messages, constants: bool = True) -> None:
    """Warn of the parameters that get NaN. Unless `constants`, constant ones are only noted."""
    draws, moments = first_pass.draws, first_pass.moments
    if draws.total < FEWEST_DRAWS:
        messages.add(
            f"Too few draws for {draws.layout.named(np.arange(draws.width))}: {draws.total}, and "
            f"an error needs {FEWEST_DRAWS}. The result is NaN.",
            DegenerateWarning,
        )
        return
    if draws.checked:
        warn_directionless(first_pass, messages)
    sentences = []
    if (constant := moments.finite & ~moments.usable).any():
        sentences.append(f"Constant: {draws.layout.named(constant)}.")
    if (nearly_constant := moments.rounded_away) is not None:
        sentences.append(f"Only the last few bits vary in {draws.layout.named(nearly_constant)}.")
    if not moments.finite.all():
        sentences.append(f"Not finite: {draws.layout.named(~moments.finite)}.")
    if sentences:
        sentences.append("Such a parameter gets NaN, and is left out of multivariate results.")
        warns = constants or not moments.finite.all()
        messages.add(" ".join(sentences), DegenerateWarning if warns else None)


def warn_directionless(first_pass: FirstPass, messages: Messages) -> None:
    """Warn of angles that are spread round the whole circle, and so have no mean to speak of."""
    if (circle := first_pass.draws.circle) is None or first_pass.influence is None:
        return
    error = first_pass.standard_error(default_variances(first_pass).tau) * circle.radians
    if (vague := error > _VAGUE).any():
        messages.add(
            f"No clear mean direction in {first_pass.draws.layout.named(vague)}: the angles go "
            "round the circle, so neither the mean nor its error says much.",
            DegenerateWarning,
        )


def nothing_to_judge(evidence: Evidence) -> list[Problem]:
    """The problem of a run in which no parameter has an error. Such a run is never sound."""
    draws = evidence.draws
    if evidence.first_pass.usable.any():
        return []
    if draws.total < FEWEST_DRAWS:
        kind, advice, growth = too_short.KIND, "Run longer.", 2
        message = (
            f"The run is too short: it has {draws.total} draws, and an error needs {FEWEST_DRAWS}."
        )
    else:
        kind, growth = stuck.KIND, 1
        advice = "Check the model, the starting point and the step size."
        message = "Stuck: no parameter is finite and varies."
    parameters, chains = np.arange(draws.width), np.arange(draws.chains)
    return [
        evidence.problem(kind, message, advice, parameters=parameters, chains=chains, growth=growth)
    ]
