"""`check=False`: the same estimates, with none of the checks' warnings."""

import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import ar1, labelled

APART = ar1([0.3, 0.6], 4, 500) + np.arange(4)[:, None, None]
CALLS = {
    "ess": mc.ess,
    "autocorr_time": mc.autocorr_time,
    "obm": partial(mc.ess, method="obm"),
    "mcse": lambda x, **options: mc.mcse(x, **options).se,
    "mcse_sd": lambda x, **options: mc.mcse_sd(x, **options).se,
    "mcse_q": lambda x, **options: mc.mcse_q(x, 0.5, **options).se,
    "angles": lambda x, **options: mc.mcse(x, circular="x", size=20, **options).se,
    "hdi": mc.hdi,
    "batch_size": mc.batch_size,
    "multi_ess": mc.multi_ess,
    "summary": partial(mc.summary, quantiles=[0.5], rank=True),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_estimates_are_the_same_and_nothing_is_said_of_the_run(name):
    with pytest.warns(mc.ConvergenceWarning):
        checked = CALLS[name](APART)
    with warnings.catch_warnings():
        warnings.simplefilter("error", mc.ConvergenceWarning)
        assert_allclose(CALLS[name](APART, check=False), checked, rtol=1e-9)


@pytest.mark.parametrize(
    "shape", [(50,), (400, 3), (1, 11, 2), (9, 101, 2, 3), (30, 4, 1), (2, 9000, 1)]
)
@pytest.mark.parametrize(
    "change", [np.copy, np.float32, np.sign, lambda x: x + 1e9, lambda x: x * 1e-160]
)
@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
def test_a_bare_array_gets_what_any_other_would(shape, change):
    x = change(np.random.default_rng(0).normal(size=shape))
    quick, usual = mc.ess(x, check=False), mc.ess(x)
    assert type(quick) is type(usual)
    assert_allclose(quick, usual, rtol=1e-9, strict=True)


@pytest.mark.parametrize("value", [2.0, np.nan, np.inf])
def test_a_missing_result_is_still_explained(chains, value):
    chains[..., 1] = value
    with pytest.warns(mc.DegenerateWarning, match=r"x\[1\]"):
        assert np.isnan(mc.ess(chains, check=False)).tolist() == [False, True, False]


def test_the_automatic_burn_is_still_found(chains):
    chains[:, :20] += 30
    burns = [mc.mcse(labelled(chains), burn="auto", check=check).burn for check in (True, False)]
    assert burns[0] == burns[1] >= 20


def test_a_verdict_refuses_it(chains, tmp_path):
    for call in (mc.diagnose, partial(mc.report, path=tmp_path / "x.html"), mc.Monitor().update):
        with pytest.raises(mc.InputError, match="check"):
            call(chains, check=False)
    with pytest.raises(mc.InputError, match="check must be a bool"):
        mc.ess(chains, check="no")
