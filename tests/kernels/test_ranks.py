import arviz as az
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from mcmcse_dask.kernels.rank_loops import ranking
from mcmcse_dask.kernels.ranks import rank_diagnostics
from mcmcse_dask.kernels.scores import score_table
from tests.support import ar1

NEAR = st.integers(0, 40).map(lambda k: 1 + k * np.finfo(float).eps)


@given(
    arrays(float, (3, 37), elements=st.floats(-1e300, 1e300) | NEAR | st.sampled_from([0.0, -0.0]))
)
def test_ranking_sorts(rows):
    order = ranking(rows)
    assert_array_equal(np.sort(order), np.indices(rows.shape)[1])
    assert_array_equal(np.take_along_axis(rows, order, 1), np.sort(rows))


def test_a_wild_first_draw_hides_no_order():
    rows = np.random.default_rng(0).normal(size=(2, 5000))
    rows[0, 0] = 1e30
    assert_array_equal(ranking(rows), np.argsort(rows))


@pytest.mark.parametrize(("chains", "draws"), [(2, 9), (40, 11), (3, 501), (2, 6000)])
@pytest.mark.parametrize("form", ["definition", "fast_form"])
@np.errstate(invalid="ignore")
def test_diagnostics_are_those_of_arviz(chains, draws, form):
    x = ar1([-0.5, 0.3, 0.9, 0.999, 0.6], chains, draws).transpose(2, 0, 1).copy()
    x[-1] = x[-1].round()
    expected = [(az.ess(c, method="bulk"), az.ess(c, method="tail"), az.rhat(c)) for c in x]
    bulk, tail, r_hat = np.transpose(expected)
    ours = getattr(rank_diagnostics, form)(x, score_table(2 * chains * (draws // 2)), with_ess=True)
    assert_allclose(ours.ess_bulk, bulk, rtol=1e-8)
    assert_allclose(ours.ess_tail, tail, rtol=1e-8)
    # ArviZ folds about the median of the halves, and posterior about that of all the draws.
    assert draws % 2 or np.allclose(ours.r_hat, r_hat, rtol=1e-8)
