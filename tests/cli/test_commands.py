import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from tests.support import ar1, labelled, mcmcse, stan_text, store


@pytest.fixture
def run(tmp_path, chains):
    return store(labelled(chains), tmp_path / "run.zarr", (1, 16, 3), group="posterior")


def test_the_verdict(run, chains):
    outcome, ess = mcmcse("summary", run, "--multivariate"), mc.multi_ess(chains)
    assert "4 chains of 3,000 draws, 3 parameters" in outcome.out
    assert f"The multivariate ESS of 3 parameters is {ess:,.0f}" in outcome.out
    assert (
        f"needs {mc.min_ess(3):,}; the precision reached is {mc.precision(3, ess):.1%}"
        in outcome.out
    )
    assert f"about {round(12_000 * (mc.min_ess(3) / ess - 1), -3):,.0f} more draws" in outcome.out
    codes = [
        mcmcse("summary", run, "--require-precision", "--eps", eps).code for eps in (0.05, 0.2)
    ]
    assert (outcome.code, codes) == (0, [3, 0])


def test_csv_and_json_are_whole_and_unrounded(run, chains, tmp_path):
    expected = mc.summary(
        chains, quantiles=[0.025, 0.5], rank=True, burn=10, method="obm", size=30, lugsail=(2, 0.4)
    )
    arguments = [
        "summary",
        run,
        "--quantiles",
        "0.025,0.5",
        "--rank",
        "--burn",
        10,
        "--method",
        "obm",
        "--size",
        30,
        "--lugsail",
        "2,0.4",
    ]
    table = pd.read_csv(
        io.StringIO(mcmcse(*arguments, "--format", "csv").out), index_col="parameter"
    )
    assert_allclose(table, expected, rtol=1e-9)
    mcmcse(*arguments, "-o", tmp_path / "out.json")
    saved = json.loads((tmp_path / "out.json").read_text())
    assert_allclose(pd.DataFrame(saved["parameters"]).set_index("parameter"), expected, rtol=1e-9)
    assert (saved["input"]["draws"], saved["options"]["method"]) == (11_960, "obm")


def test_diagnostics(run):
    out = mcmcse(
        "summary",
        run,
        "--diagnostics",
        "geweke,rhat_stable,autocorr,acceptance_rate",
        "--superchains",
        2,
        "--coords",
        "k=0,2",
    ).out
    for text in (
        "geweke",
        "rhat_nested",
        "autocorr_50",
        "its target",
        "moved, by chain: 1.000",
        "2 parameters",
    ):
        assert text in out


def test_many_parameters(tmp_path):
    x = ar1([0.0] * 299 + [0.9], 1, 250)[0]
    np.save(tmp_path / "wide.npy", x)
    out = mcmcse("summary", tmp_path / "wide.npy", "--multivariate").out
    assert out.count("\nx[") == 30
    assert out.index("\nx[") == out.index("\nx[299]")
    assert "Too many parameters for a multivariate result" in out


def test_names_stay_text(tmp_path, chains):
    pd.DataFrame(chains[0], columns=["=1+1", "[red]a\x1b[2J", "b"]).assign(b=1).to_csv(
        tmp_path / "x.csv", index=False
    )
    shown, data = (
        mcmcse("summary", tmp_path / "x.csv").out,
        mcmcse("summary", tmp_path / "x.csv", "--format", "csv").out,
    )
    assert r"[red]a\x1b[2J" in shown
    assert data.splitlines()[1].startswith("'=1+1,")
    assert (
        json.loads(mcmcse("summary", tmp_path / "x.csv", "--format", "json").out)["parameters"][2][
            "ess_mean"
        ]
        is None
    )


@pytest.mark.parametrize(
    "arguments",
    [
        "summary",
        "summary nothing.zarr",
        "summary RUN --wrong",
        "summary RUN --eps 0",
        "summary RUN --eps 1e-200",
        "summary RUN --thin x",
        "summary RUN --format xml",
        "summary RUN --quantiles 50",
        "summary RUN --group prior",
        "summary RUN -o /no/folder/x.csv",
        "summary RUN --workers 0",
        "summary RUN --coords k",
        "summary RUN --scheduler-file none.json",
        "summary RUN --storage-options [",
        "cov RUN",
        "cov RUN -o RUN",
        "convert RUN",
        "run none.yaml",
        "frobnicate",
    ],
)
def test_bad_input_is_one_line(run, arguments):
    outcome = mcmcse(*arguments.replace("RUN", str(run)).split())
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)


def test_cov(run, chains, tmp_path):
    assert mcmcse("cov", run, "-o", tmp_path / "fit.nc", "--method", "tukey").code == 0
    assert_allclose(
        mc.load_result(tmp_path / "fit.nc").cov, mc.mcse_multi(chains, method="tukey").cov
    )


def test_convert(tmp_path, chains):
    for i, n in enumerate((3000, 2000)):
        (tmp_path / f"c{i}.csv").write_text(stan_text(chains[i, :n], warm_up=100))
    arguments = ["convert", tmp_path / "c*.csv", out := tmp_path / "out.zarr"]
    assert [mcmcse(*arguments, *extra).code for extra in ([], [], ["--force"])] == [0, 2, 0]
    pd.testing.assert_frame_equal(mc.summary(out), mc.summary(tmp_path / "c*.csv"))
    tree = xr.open_datatree(out)
    assert_array_equal(tree["posterior"]["x"][0], chains[0, 100:])
    assert tree["sample_stats"]["lp__"].count() == 4800
    zarr.open_group(out).attrs["format_version"] = 2
    assert "Upgrade" in mcmcse("summary", out).err


def test_convert_enlarges_tiny_chunks(run, tmp_path, chains):
    mcmcse("convert", run, tmp_path / "out.zarr")
    array = zarr.open_array(tmp_path / "out.zarr/posterior/x")
    assert array.nchunks == 1
    assert_array_equal(array, chains)


def test_demo():
    outcome = mcmcse("demo")
    assert (outcome.code, outcome.err) == (0, "")
    assert "The run is sound. Every mean is known to within" in outcome.out


@pytest.mark.parametrize(
    "command", ["", "diagnose", "summary", "cov", "report", "convert", "run", "watch", "demo"]
)
def test_help_loads_nothing_heavy(command):
    script = "import atexit, sys; atexit.register(lambda: print('numpy' in sys.modules))"
    script += "; import mcmcse_cli; mcmcse_cli.main()"
    out = subprocess.run(
        [sys.executable, "-c", script, *command.split(), "--help"], capture_output=True, text=True
    ).stdout
    assert out.startswith("Usage: mcmcse")
    assert out.endswith("False\n")
