import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mcmcse_dask as mc


def wrapped(chains, period=2 * np.pi, low=0.0):
    phi = (0.05 * period * chains[..., 0] + 0.01 * period - low) % period + low
    return xr.Dataset({"phi": (("chain", "draw"), phi), "y": (("chain", "draw"), chains[..., 1])})


@pytest.mark.parametrize(("period", "low"), [(2 * np.pi, 0), (360, 0), (24, -12)])
def test_an_angle_has_its_circular_mean_and_sd(chains, period, low):
    x = wrapped(chains, period, low)
    table = mc.summary(x, circular=["phi"] if period == 2 * np.pi else {"phi": period})
    phi, bounds = x["phi"].values, {"low": low, "high": low + period}
    assert table.loc["phi", "mean"] == pytest.approx(stats.circmean(phi, **bounds))
    assert table.loc["phi", "sd"] == pytest.approx(stats.circstd(phi, **bounds))
    unwrapped = mc.mcse(0.05 * period * chains[..., :1]).se.item()
    assert table.loc["phi", "mcse_mean"] == pytest.approx(unwrapped, rel=0.05)
    np.testing.assert_allclose(table.loc["y"], mc.summary(x).loc["y"])


def test_every_estimate_sees_across_the_seam(chains):
    x, line = wrapped(chains), wrapped(chains, low=-np.pi)
    np.testing.assert_allclose(mc.mcse_q(x, 0.1, circular="phi").est, mc.mcse_q(line, 0.1).est)
    np.testing.assert_allclose(mc.hdi(x, circular="phi")["phi"], mc.hdi(line)["phi"])
    np.testing.assert_allclose(mc.mcse_multi(x, circular="phi").se, mc.mcse(x, circular="phi").se)
    assert mc.diagnose(x, circular="phi").ok


@pytest.mark.parametrize("circular", [["psi"], {"phi": 0}, {"phi": "a day"}, 3])
def test_misuse(chains, circular):
    with pytest.raises(mc.InputError, match=r"circular|period"):
        mc.mcse(wrapped(chains), circular=circular)


@pytest.mark.parametrize("spread", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("weighted", [False, True])
def test_angles_that_lie_close_together_are_as_plain_draws(chains, spread, weighted):
    x, options = 83.6 + spread * chains, {"log_weights": 0.2 * chains[..., 0] if weighted else None}
    angles = mc.summary(x, circular={"x": 360}, mcse_sd=True, **options)
    np.testing.assert_allclose(angles, mc.summary(x, mcse_sd=True, **options), rtol=1e-3)
