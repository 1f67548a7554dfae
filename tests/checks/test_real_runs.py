"""The verdict on runs of JAGS, Stan and NumPyro. These tests skip when the samples are absent."""

import numpy as np
import pytest
import xarray as xr

import mcmcse_dask as mc


@pytest.fixture
def verdict_on(samples):
    def diagnose(name):
        with np.load(samples / "runs" / f"{name}.npz") as saved:
            columns = dict(zip(saved["names"], saved["posterior"].transpose(2, 0, 1), strict=True))
            statistics = {key: saved[key] for key in ("diverging", "energy", "lp") if key in saved}
        groups = {"posterior": columns, "sample_stats": statistics}
        datasets = {
            group: xr.Dataset({str(k): (("chain", "draw"), v) for k, v in arrays.items()})
            for group, arrays in groups.items()
        }
        return mc.diagnose(xr.DataTree.from_dict(datasets))

    return diagnose


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("schools_gibbs", []),
        ("schools_noncentred", ["divergences"]),
        ("mild_funnel", ["divergences"]),
        ("horseshoe_1", ["heavy-tails"]),
        ("horseshoe_2", ["heavy-tails"]),
        ("surgical", ["heavy-tails"]),
        ("mixture_1", ["too-short"]),
        ("mixture_2", []),
    ],
)
def test_the_kinds_of_problem(verdict_on, name, kinds):
    verdict = verdict_on(name)
    assert ([problem.kind for problem in verdict.problems], verdict.precise) == (kinds, False)


def test_the_precision_is_that_of_the_worst_mean(verdict_on):
    assert 0.15 < verdict_on("schools_gibbs").precision < 0.18


def test_weak_estimates_are_named(verdict_on):
    verdict = verdict_on("mixture_2")
    assert verdict.weak[0] == verdict.table["ess_mean"].idxmin()
    assert "No check found a problem" not in str(verdict)


def test_a_harmless_divergence_does_not_advise_the_form_in_use(verdict_on):
    assert "non-centred" not in str(verdict_on("schools_noncentred"))
