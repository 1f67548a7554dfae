from functools import reduce
from itertools import groupby

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mcmcse_dask.kernels.compiled import frozen
from mcmcse_dask.kernels.moments import sweep
from mcmcse_dask.kernels.repeats import Repeats


@given(
    st.lists(st.integers(0, 2), min_size=1, max_size=40), st.lists(st.integers(1, 39), max_size=6)
)
def test_runs_merge_across_any_cuts(values, cuts):
    x, parts = np.array(values, float), []
    for piece in filter(len, np.split(x, sorted(cuts))):
        block = frozen(piece[None, :, None])
        parts.append(Repeats.of(block, sweep(block, np.array([0, len(piece)]))[1]))
    runs = [len(list(run)) for _, run in groupby(values)]
    start = sum(runs[: runs.index(max(runs))])
    expected = [len(x) - len(runs), runs[0], runs[-1], max(runs), start]
    assert reduce(Repeats.merge, parts).stacked.ravel().tolist() == expected
