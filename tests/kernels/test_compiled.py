"""The same loops give the same numbers, however they are run."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask.kernels.compiled import interpreted
from tests.support import ar1

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")


def awkward(chains, draws):
    x = ar1([0.5] * 8, chains, draws)
    x[..., 0], x[..., 1], x[..., 2] = 3, np.arange(draws) % 2, x[..., 2] > 1
    x[0, 0, 3], x[0, 0, 4], x[..., 5] = np.nan, 1e6, x[..., 6].round(2)
    x[-1, : draws // 2, 7] = 0.5
    return x


@pytest.mark.parametrize("shape", [(1, 1), (1, 12), (9, 2), (30, 7), (2, 401)])
def test_interpreted_loops(shape):
    def answer():
        x = awkward(*shape)
        table = mc.summary(x, quantiles=[0.3], rank=True, diagnostics=["geweke", "rhat_stable"])
        return table, [(p.kind, p.parameters) for p in mc.diagnose(x).problems]

    with interpreted():
        table, problems = answer()
    assert_allclose(table, answer()[0], rtol=1e-7, atol=1e-12)
    assert problems == answer()[1]


@pytest.mark.parametrize("draws", [500, 20_001])
def test_float32_is_summed_in_float64(draws):
    x = (awkward(2, draws) + 1000).astype(np.float32)
    assert_allclose(mc.summary(x, rank=True), mc.summary(x.astype(float), rank=True), rtol=1e-9)


def test_a_tiny_job_loads_nothing_heavy(tmp_path):
    np.savetxt(tmp_path / "x.csv", awkward(1, 300)[0], delimiter=",")
    script = """
import atexit, sys, mcmcse_cli, mcmcse_dask, xarray
assert hasattr(xarray.Dataset, "mcse") and "scipy" not in sys.modules
atexit.register(lambda: print({"numba", "dask.array", "distributed", "zarr"} & set(sys.modules)))
mcmcse_cli.main()
"""
    command = [sys.executable, "-c", script, "summary", tmp_path / "x.csv"]
    assert subprocess.run(command, check=True, capture_output=True).stdout.endswith(b"set()\n")
