"""Which columns are redundant depends on neither their origin nor their units."""

import numpy as np
import pytest

import mcmcse_dask as mc
from tests.support import ar1

MOVES = [(0, 1), (5000, 1), (-3e4, 1), (1e9, 1), (7, 1e-3), (0, 1e-200), (1e203, 1e200)]


def monitored(x):
    monitor = mc.Monitor()
    for piece in np.array_split(x, 7, axis=1):
        monitor.update(piece)
    return monitor.result()


@pytest.mark.parametrize("estimate", [mc.mcse_multi, monitored])
@pytest.mark.parametrize("rho", [0.9999, 0.9999999])
@pytest.mark.parametrize(("shift", "scale"), MOVES)
def test_correlated_columns_stay_independent(estimate, rho, shift, scale):
    x = ar1([0.2, 0.9], 2, 3000) @ [[1, rho], [0, np.sqrt(1 - rho**2)]]
    fit = estimate(x * scale + shift)
    assert fit.rank == 2
    assert fit.multi_ess == pytest.approx(mc.multi_ess(x), rel=1e-4)


@pytest.mark.parametrize("estimate", [mc.mcse_multi, monitored])
@pytest.mark.parametrize("rounding", ["none", "%.6g", "%.3f", "float32"])
@pytest.mark.parametrize(("shift", "scale"), MOVES)
def test_a_rounded_total_stays_redundant(estimate, rounding, shift, scale):
    parts = ar1([0.2, 0.5], 2, 3000) + np.array([300, 1])
    x = np.concatenate([parts, parts.sum(2, keepdims=True)], axis=2)
    if rounding != "none":
        x = (x.astype(rounding) if rounding == "float32" else np.char.mod(rounding, x)).astype(
            float
        )
    with pytest.warns(mc.DegenerateWarning, match=r"other parameters: x\[2\]"):
        fit = estimate(x * scale + shift)
    assert fit.multi_ess == pytest.approx(mc.multi_ess(x[..., :2]), rel=1e-4)


def test_discrete_columns_are_not_taken_as_rounded():
    z = ar1([0.3, 0.3], 2, 3000)
    counts = np.round(3 * z[..., 0])
    assert mc.mcse_multi(np.stack([counts, counts + (z[..., 1] > 2)], axis=2)).rank == 2


def across_a_ridge(chains, width):
    x = ar1(np.linspace(0, 0.8, width), chains, 500)
    x[..., 1] = x[..., 0] + 0.02 * (x[..., 1] + np.arange(chains)[:, None])
    return x


@pytest.mark.parametrize(
    ("chains", "width", "coda"),
    [(4, 3, 1.81367250785637), (2, 5, 1.35285333542263), (6, 2, 2.65179528963917)],
)
@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1e3, 1e-2), (0, 1e200)])
def test_the_eigenvalue_rhat_is_codas(chains, width, coda, shift, scale):
    """The values are `mpsrf` of gelman.diag(autoburnin = FALSE)."""
    x = across_a_ridge(chains, width) * scale + shift
    assert mc.multi_rhat(x, form="eigenvalue") == pytest.approx(coda, rel=1e-7)


def test_the_eigenvalue_rhat_leaves_out_a_redundant_column():
    x = across_a_ridge(4, 3)
    with_sum = np.dstack([x, x.sum(2)])
    with pytest.warns(mc.DegenerateWarning, match="Linearly dependent"):
        assert mc.multi_rhat(with_sum, form="eigenvalue") == pytest.approx(1.81367250785637)


@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [
        (across_a_ridge(1, 2), {}, "needs two chains"),
        (across_a_ridge(2, 2), {"method": "bm"}, "cannot apply"),
        (across_a_ridge(2, 2), {"form": "eigenvalues"}, "Did you mean 'eigenvalue'"),
    ],
)
def test_the_eigenvalue_rhat_refuses(x, options, cause):
    with pytest.raises(mc.InputError, match=cause):
        mc.multi_rhat(x, **{"form": "eigenvalue"} | options)
