"""Which form of a kernel runs, and that an analysis gives the same numbers in either."""

import os
import subprocess
import sys

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask.kernels.compiled import Workload, kernel, working_on
from tests.support import ar1

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")


def awkward(chains, draws):
    x = ar1([0.5] * 8, chains, draws)
    x[..., 0], x[..., 1], x[..., 2] = 3, np.arange(draws) % 2, x[..., 2] > 1
    x[0, 0, 3], x[0, 0, 4], x[..., 5] = np.nan, 1e6, x[..., 6].round(2)
    x[-1, : draws // 2, 7] = 0.5
    return x


@pytest.mark.parametrize("shape", [(1, 1), (1, 12), (9, 2), (30, 7), (2, 401)])
def test_an_analysis_is_the_same_in_numpy_and_compiled(shape):
    def answer(compile_after):
        x = awkward(*shape)
        with dask.config.set({"mcmcse.compile-after": compile_after}):
            extra = ["geweke", "rhat_stable"]
            table = mc.summary(x, quantiles=[0.3], rank=True, diagnostics=extra)
            return table, [(p.kind, p.parameters) for p in mc.diagnose(x).problems]

    (plain_table, plain_problems), (table, problems) = answer(10**18), answer(0)
    assert_allclose(plain_table, table, rtol=1e-7, atol=1e-12)
    assert plain_problems == problems


def test_the_definition_serves_until_the_work_repays_compiling():
    name = kernel(lambda x: "definition")
    name.fast(lambda x: "fast")
    with dask.config.set({"mcmcse.compile-after": 250}):
        assert [name(np.zeros(100)) for _ in range(4)] == ["definition"] * 2 + ["fast"] * 2
        with working_on(Workload(100, repeatable=True)):
            assert name(np.zeros(100)) == "definition"


def test_passes_that_take_turns_count_once_each():
    name = kernel(lambda x: "definition")
    name.fast(lambda x: "fast")
    for workload in [Workload(100, compile_after=250), Workload(100, compile_after=250)] * 5:
        with working_on(workload):
            assert name(np.zeros(1)) == "definition"


def test_a_run_of_ordinary_size_needs_no_compiler(tmp_path):
    script = """
import sys, numpy as np, mcmcse_dask as mc
x = np.random.default_rng(0).normal(size=(4, 12_500, 100))
mc.summary(x, rank=True, quantiles=[0.025, 0.5, 0.975])
mc.report(x, sys.argv[1])
assert mc.diagnose(x).ok and "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "report.html"], check=True)


def test_a_terminal_is_told_of_compiling_and_not_of_loading(tmp_path):
    script = """
import dask, numpy as np, mcmcse_dask as mc
dask.config.set({"mcmcse.compile-after": 0})
mc.autocorr(np.random.default_rng(0).normal(size=(2, 500, 2)), progress=True)
"""
    command, env = [sys.executable, "-c", script], os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, later = (
        subprocess.run(command, env=env, check=True, capture_output=True, text=True).stderr
        for _ in range(2)
    )
    assert first.count("compiling") == 1
    assert "compiling" not in later


@pytest.mark.parametrize("draws", [500, 20_001])
def test_float32_is_summed_in_float64(draws):
    x = (awkward(2, draws) + 1000).astype(np.float32)
    assert_allclose(mc.summary(x, rank=True), mc.summary(x.astype(float), rank=True), rtol=1e-9)


def test_a_tiny_job_loads_nothing_heavy(tmp_path):
    np.savetxt(tmp_path / "x.csv", awkward(1, 300)[0], delimiter=",")
    script = """
import atexit, sys, xarray
of_xarray = set(sys.modules)  # Some of its versions load SciPy.
import mcmcse_cli, mcmcse_dask
assert hasattr(xarray.Dataset, "mcse")
assert not [name for name in set(sys.modules) - of_xarray if name.startswith("scipy")]
atexit.register(lambda: print({"numba", "dask.array", "distributed", "zarr"} & set(sys.modules)))
mcmcse_cli.main()
"""
    command = [sys.executable, "-c", script, "summary", tmp_path / "x.csv"]
    assert subprocess.run(command, check=True, capture_output=True).stdout.endswith(b"set()\n")
