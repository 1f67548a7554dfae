"""Files that R wrote, by tests/saved/r/write.R."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from mcmcse_dask.storage import r_objects
from tests.support import kinds_in, reading

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")

FOLDER = Path(__file__).parents[1] / "saved" / "r"
CHAIN, DRAW, PARAMETER = 1 + np.indices((2, 20, 3))
X = 100 * CHAIN + PARAMETER + DRAW**2 % 17 / 32


def values_in(name, **options):
    draws = mc.open_draws(FOLDER / name, **options)
    return np.dstack([draws[variable] for variable in draws])


@pytest.mark.parametrize(
    "name",
    [
        *("mcmc_list.rds", "ascii.rds", "version_2.rds", "array.rds", "matrices.rds"),
        *(f"draws_{form}.rds" for form in ("array", "df", "list", "matrix", "rvars")),
        *("data_frame.rds", "in_a_list.rds", "with_statistics.rds", "workspace.RData"),
        *("array.csv", "cbind.csv", "as_matrix.csv", "draws_df.csv", "named_list.csv"),
    ],
)
def test_each_class_gives_the_same_chains(name):
    assert_array_equal(values_in(name), X)
    if name not in ("array.csv", "named_list.csv"):  # There R has changed the names.
        assert list(reading(FOLDER / name).table.index) == ["mu", "theta[1]", "theta[2]"]


@pytest.mark.parametrize("name", ["mcmc.rds", "matrix.rds", "two_mcmc.rds"])
def test_one_chain(name):
    assert_array_equal(values_in(name), X[:1])


def test_an_array_of_rjags():
    assert_array_equal(mc.open_draws(FOLDER / "mcarray.rds")["b"], X)


def test_weights_and_statistics_are_kept():
    means = reading(FOLDER / "weighted.rds").table["mean"]
    assert_allclose(means, np.average(X.mean(1), 0, [1, 2]))
    assert "divergences" in kinds_in(FOLDER / "with_statistics.rds")


def test_a_workspace_with_two_runs_asks_which():
    with pytest.raises(mc.InputError, match=r"chains, other\. Choose one with group="):
        mc.open_draws(FOLDER / "two_runs.RData")
    assert_array_equal(values_in("two_runs.RData", group="other"), X[1:])


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("stanfit", r"posterior::as_draws_array\(fit\)"),
        ("brmsfit", r"posterior::as_draws_array\(fit\)"),
        ("cmdstanr", r"fit\$draws\(\)"),
    ],
)
def test_a_whole_fit_is_refused_with_a_line_of_r(name, line):
    with pytest.raises(mc.InputError, match=f"holds a whole .*saveRDS.{line}"):
        mc.open_draws(FOLDER / f"{name}.rds")


def test_a_file_that_is_cut_or_changed_gets_a_plain_error(tmp_path):
    content, rng = gzip.decompress((FOLDER / "draws_df.rds").read_bytes()), np.random.default_rng(0)
    for end in range(20, len(content), 97):
        (tmp_path / "cut.rds").write_bytes(content[:end])
        with pytest.raises(mc.InputError, match="damaged"):
            mc.open_draws(tmp_path / "cut.rds")
    refused = 0
    for place in rng.integers(14, len(content), 150):
        (tmp_path / "changed.rds").write_bytes(content[:place] + b"\x7f" + content[place + 1 :])
        try:
            mc.open_draws(tmp_path / "changed.rds").load()
        except mc.InputError:
            refused += 1
    assert refused


def test_the_limit_on_size(monkeypatch):
    monkeypatch.setattr(r_objects, "MOST_BYTES", 500)
    with pytest.raises(mc.InputError, match="which is the limit"):
        mc.open_draws(FOLDER / "mcmc_list.rds")


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata.parser", None)
    with pytest.raises(mc.InputError, match="pip install rdata"):
        mc.open_draws(FOLDER / "mcmc_list.rds")
