"""Chains whose means differ."""

from mcmcse_dask.base.errors import ConvergenceWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.estimators.parts.first_pass import FirstPass


def warn_disagreement(first_pass: FirstPass, messages: Messages) -> None:
    if first_pass.chains_differ.any():
        messages.add(
            f"The chains disagree on {first_pass.draws.layout.named(first_pass.chains_differ)}: "
            "they have not converged to one distribution. Run them longer, drop more burn-in, or "
            "look for several modes.",
            ConvergenceWarning,
        )
