from functools import reduce
from itertools import groupby

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mcmcse_dask.base.arrays import frozen
from mcmcse_dask.formulas.repeats import Repeats
from mcmcse_dask.kernels.sweep import sweep


@given(
    st.lists(st.integers(0, 2), min_size=1, max_size=40), st.lists(st.integers(1, 39), max_size=6)
)
def test_runs_merge_across_any_cuts(values, cuts):
    x, parts = np.array(values, float), []
    for piece in filter(len, np.split(x, sorted(cuts))):
        block = frozen(piece[None, :, None])
        parts.append(Repeats.of(block, sweep(block, np.array([0, len(piece)]), 1, 0).has_repeats))
    runs = [len(list(run)) for _, run in groupby(values)]
    start = sum(runs[: runs.index(max(runs))])
    expected = [len(x) - len(runs), runs[0], runs[-1], max(runs), start]
    merged = reduce(Repeats.merge, parts)
    assert [field.item() for field in merged.runs] == expected
