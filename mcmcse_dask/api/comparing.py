"""Which of several models predicts best, and whether the difference stands clear of its noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import ConvergenceWarning, DegenerateWarning, InputError, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.results.comparison import Comparison, sentences_on
from mcmcse_dask.results.loo import LOOResult, error_of_sum
from mcmcse_dask.results.loo_wording import HIGH_K, NOT_FINITE
from mcmcse_dask.run.matching import matched_observations


@documented
def loo_compare(results: Mapping[Any, LOOResult]) -> pd.DataFrame:
    """Rank some models of the same observations by their `loo`.

    Observations are matched by label. The models' runs are taken to be independent.

    Parameters
    ----------
    results : dict
        A `LOOResult` for each model's name.

    Returns
    -------
    DataFrame
        A row for each model, the best first: ``elpd`` and ``se``; ``elpd_diff``, which is the
        elpd less that of the best; and that difference's standard error, ``se_diff``, and Monte
        Carlo error, ``mcse_diff``. It prints with a sentence on each difference, which says if
        that is within its noise. ``.attrs["messages"]`` holds those.

    Raises
    ------
    InputError
        If the models do not have the same observations.

    References
    ----------
    $loo
    $sivula

    Examples
    --------
    >>> y = np.linspace(-20, 20, 50)
    >>> def fit(sd):
    ...     def normal(draws, which):
    ...         return -(((y[which] - draws[..., :1]) / sd) ** 2) / 2 - np.log(sd)
    ...     return mc.loo(draws, log_likelihood=normal, observations=50)
    >>> list(loo_compare({"wide": fit(100), "narrow": fit(10)}).index)
    ['narrow', 'wide']
    """
    messages = Messages()
    table = compare(results, messages)
    messages.emit()
    return table


def compare(results: Mapping[Any, LOOResult], messages: Messages) -> Comparison:
    """What `loo_compare` returns. Its warnings stay in `messages`."""
    is_of_results = isinstance(results, Mapping) and all(
        isinstance(fit, LOOResult) for fit in results.values()
    )
    if not is_of_results or not results:
        raise InputError('loo_compare takes results of loo by name, as in {"pooled": mc.loo(run)}.')
    pointwise = _of_shared_observations(results, messages)
    best, *_ = names = sorted(results, key=lambda name: -pointwise[name].sum())
    rows = []
    for name in names:
        differences = pointwise[name] - pointwise[best]
        is_best = name == best
        rows.append(
            {
                "elpd": pointwise[name].sum(),
                "se": error_of_sum(pointwise[name]),
                "elpd_diff": differences.sum(),
                "se_diff": 0.0 if is_best else error_of_sum(differences),
                "mcse_diff": 0.0 if is_best else np.hypot(results[name].mcse, results[best].mcse),
            }
        )
    table = Comparison(rows, pd.Index(names, name="model", tupleize_cols=False))
    for name in names:
        _warn_of_doubts(name, results[name], messages)
    doubtful = [name for name in names if not results[name].ok]
    findings = sentences_on(table, len(pointwise[best]), doubtful)
    table.attrs["messages"] = (*findings, *messages.texts)
    return table


def _of_shared_observations(
    results: Mapping[Any, LOOResult], messages: Messages
) -> dict[Any, Floats]:
    """Each model's pointwise elpd, in one order, of the observations that all of them can score."""
    first, *_ = results
    layout = results[first]._layout
    pointwise = {}
    for name, fit in results.items():
        places = matched_observations(layout, fit._layout, (first, name), messages)
        pointwise[name] = fit._flat("elpd")[places]
    is_shared = np.all([np.isfinite(elpd) for elpd in pointwise.values()], axis=0)
    if not is_shared.any():
        raise InputError("No observation has a finite log-likelihood in all the models.")
    if not is_shared.all():
        lacking = [name for name, elpd in pointwise.items() if not np.isfinite(elpd).all()]
        messages.add(
            f"Every row leaves out {listing(layout.labels_at(np.flatnonzero(~is_shared)))}, which "
            f"{listing(lacking)} cannot score. That favours a model that rules an observation out. "
            "mcse_diff is still that of each model's own total.",
            DegenerateWarning,
        )
    return {name: elpd[is_shared] for name, elpd in pointwise.items()}


def _warn_of_doubts(name: Any, fit: LOOResult, messages: Messages) -> None:
    """Warn if a model's run is not sound, or some k of it is too high."""
    reasons = []
    kinds = [problem.kind for problem in fit.problems if problem.blocking]
    if of_run := [kind for kind in kinds if kind not in (HIGH_K, NOT_FINITE)]:
        reasons.append(f"its run is not sound ({listing(of_run)})")
    if fit.unreliable:
        reasons.append(f"the Pareto k is too high for {listing(fit.unreliable, 3)}")
    if reasons:
        message = f"The elpd of {name} cannot be trusted: {', and '.join(reasons)}."
        messages.add(message, ConvergenceWarning)
