"""One role for each column in all the tables of a run, although a short one may show less."""

from collections.abc import Sequence
from dataclasses import replace

from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.run import Run


def as_in_the_longest(runs: Sequence[Run], how: ReadOptions) -> ReadOptions | None:
    """Options under which every table has the indices of the longest; None if they have already."""
    if len({run.indices for run in runs}) == 1 or how.known_indices:
        return None
    longest = max(runs, key=lambda run: run.max_lengths.sum() if run.variables else 0)
    labels = {label for variable in longest.variables for label in variable.shape.labels()}
    parameters = how.known_parameters.union(*(run.indices & labels for run in runs))
    agreed = replace(how, known_indices=longest.indices, known_parameters=parameters)
    return agreed if longest.indices or parameters != how.known_parameters else None
