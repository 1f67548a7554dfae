import numpy as np
import pytest
from numpy.testing import assert_allclose

from mcmcse_dask.base.arrays import dot_products


@pytest.mark.parametrize("length", [0, 1, 8192, 8193, 30_000])
def test_dot_products_of_any_length(length):
    left, right = np.random.default_rng(0).random((2, 3, 2, length))
    assert_allclose(dot_products(left, right), (left * right).sum(-1), rtol=1e-12)
    assert_allclose(dot_products(left[:, :1], right), (left[:, :1] * right).sum(-1), rtol=1e-12)
