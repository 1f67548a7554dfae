"""A ranking of models, and what its differences amount to."""

from collections.abc import Collection
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from mcmcse_dask.base.errors import printable
from mcmcse_dask.results.display import round_to_error

_ERRORS = 2  # within which a difference is noise
# With a smaller difference, or fewer observations, se_diff is too small (Sivula et al. 2020).
_SMALL_DIFFERENCE, _FEW_OBSERVATIONS = 4, 100


class Comparison(pd.DataFrame):  # type: ignore[misc]
    """The table of `loo_compare`, which prints with its sentences. A part of it does not."""

    def __repr__(self) -> str:
        table = pd.DataFrame(self).rename(index=printable).to_string(float_format="{:.2f}".format)
        return "\n".join([table, *self.attrs.get("messages", ())])

    def _repr_html_(self) -> str:
        sentences = "".join(f"<p>{escape(line)}</p>" for line in self.attrs.get("messages", ()))
        return f"<div>{self.to_html(float_format='{:.2f}'.format)}{sentences}</div>"


def sentences_on(table: pd.DataFrame, observations: int, doubtful: Collection[Any]) -> list[str]:
    """A sentence on how each model stands to the best. The elpd of some may be `doubtful`."""
    best, *others = table.index
    sentences = []
    for name, row in zip(others, table.iloc[1:].itertuples(), strict=True):
        gap, noise = abs(row.elpd_diff), np.hypot(row.se_diff, row.mcse_diff)
        size = f"{round_to_error(gap, noise)} ± {round_to_error(noise, noise)} (one error)"
        if np.isnan(noise):
            sentence = f"{best} and {name} cannot be told apart by one observation."
        elif not gap > _ERRORS * noise:
            sentence = (
                f"{best} and {name} cannot be told apart: the difference, {size}, is within its "
                "noise."
            )
            if row.mcse_diff > row.se_diff:
                sentence += " Most of that is Monte Carlo error, which longer runs would lessen."
        elif gap < _SMALL_DIFFERENCE:
            sentence = (
                f"{best} and {name} predict much alike: the difference is {size}, but below "
                f"{_SMALL_DIFFERENCE} its error is unreliable, and it hardly matters."
            )
        else:
            verb = "seems to predict" if best in doubtful or name in doubtful else "predicts"
            sentence = f"{best} {verb} better than {name}, by {size}."
        sentences.append(printable(sentence))
    if others and observations < _FEW_OBSERVATIONS:
        sentences.append(
            f"With under {_FEW_OBSERVATIONS} observations, se_diff is often too small."
        )
    return sentences
