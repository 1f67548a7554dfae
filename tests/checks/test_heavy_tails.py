"""Hill's index of many parameters at once, against its definition for one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask.checks.heavy_tails import _both_tails


def hill(distances):
    """The index from the greatest of each four distances; NaN for a short tail, or one of ties."""
    extremes = distances[: len(distances) // 4 * 4].reshape(-1, 4).max(1)
    extremes = extremes[np.diff(extremes, prepend=np.inf) != 0]
    count = int(min(3 * np.sqrt(len(distances)), len(extremes) / 5))
    top = np.sort(extremes)[::-1][: count + 1]
    if count < 10 or top[-1] <= 0 or np.mean(np.diff(top) == 0) > 0.5:
        return np.nan
    return np.log(top[:-1] / top[-1]).mean()


@pytest.mark.parametrize("draws", [200, 403, 5001])
def test_each_parameter_gets_its_own_index(draws):
    rng = np.random.default_rng(0)
    cauchy = rng.standard_cauchy((4, draws))
    rejecting = cauchy[:, np.arange(draws) // 9]
    x = np.vstack([cauchy, rejecting, cauchy.round(), cauchy > 5, np.exp(cauchy.clip(-5, 5))])
    gaps = x - np.median(x, axis=1, keepdims=True)
    for tail, side in zip(_both_tails(x, draws), (gaps, -gaps), strict=True):
        found = np.where(tail.usable, tail.hill(tail.counts), np.nan)
        assert_allclose(found, list(map(hill, side)), rtol=1e-12)
        assert 0 < tail.usable.sum() < len(x)


def test_too_few_draws_have_no_tails():
    assert not _both_tails(np.random.default_rng(0).standard_cauchy((3, 199)), 199)


def test_a_few_parameters_at_a_time_give_the_same_verdict(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4, 1000, 11))
    x[..., 1::2] = rng.standard_cauchy((4, 1000, 5))
    [at_once] = mc.diagnose(x).problems
    monkeypatch.setattr("mcmcse_dask.checks.heavy_tails._MEANS_AT_ONCE", 2 * 4000)
    [in_pairs] = mc.diagnose(x).problems
    assert in_pairs.parameters == ("x[1]", "x[3]", "x[5]", "x[7]", "x[9]")
    assert in_pairs.message == at_once.message
