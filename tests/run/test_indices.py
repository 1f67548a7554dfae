"""A column is an index only if its values can be one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import ar1

X = ar1([0.5, 0.8], 1, 3000)[0]
VALUES = {
    "real": X[:, 1],
    "counts": np.round(3 * X[:, 1]),
    "flags": 1.0 * (X[:, 1] > 0),
    "huge": np.round(1e12 * X[:, 1]),
}


@pytest.fixture(params=["frame", ",", "\t", "parquet"])
def given(request, tmp_path):
    def write(table):
        if request.param == "frame":
            return table
        path = tmp_path / "table"
        if request.param == "parquet":
            table.to_parquet(path)
        else:
            table.to_csv(path, sep=request.param, index=False)
        return path

    return write


@pytest.mark.parametrize("name", ["iteration", "draw", ".draw", "state"])
@pytest.mark.parametrize("kind", VALUES)
def test_a_parameter_named_like_a_counter(given, name, kind):
    table = mc.summary(given(pd.DataFrame({name: VALUES[kind], "a": X[:, 0]})))
    assert list(table.index) == [name, "a"]
    assert_allclose(table, mc.summary(np.column_stack([VALUES[kind], X[:, 0]])))


def test_it_is_noted_and_the_true_indices_still_work(given):
    columns = {"chain": np.arange(3000) % 2, "iteration": X[:, 1], "draw": np.arange(3000) // 2}
    fit = mc.mcse(given(pd.DataFrame(columns | {"a": X[:, 0]})))
    assert "cannot be an index: iteration" in fit.messages[0]
    assert_allclose(fit.se, mc.mcse([X[::2, ::-1], X[1::2, ::-1]]).se)


@pytest.mark.parametrize("name", ["chain", "Unnamed: 0"])
def test_real_values_are_neither_chains_nor_row_names(given, name):
    assert_allclose(mc.summary(given(pd.DataFrame({name: X[:, 0], "a": X[:, 1]}))), mc.summary(X))


def test_a_second_counter_is_not_dropped_unseen(given):
    table = pd.DataFrame({"iteration": np.arange(3000), "draw": np.arange(3000) % 700 > 600})
    assert list(mc.summary(given(table.astype(int).assign(a=X[:, 0]))).index) == ["draw", "a"]


@pytest.mark.parametrize("counter", [np.arange(3000) / 4, 1000 * np.arange(3000) + 7])
def test_even_steps_count_the_draws(given, counter):
    assert list(mc.summary(given(pd.DataFrame({"iteration": counter, "a": X[:, 0]}))).index) == [
        "a"
    ]


@pytest.mark.parametrize("counter", [np.arange(3000) % 750, np.arange(3000) // 4])
def test_unmarked_chains_are_still_refused(given, counter):
    with pytest.raises(mc.InputError, match="a column `chain`"):
        mc.summary(given(pd.DataFrame({"draw": counter, "a": X[:, 0]})))


def test_a_counter_written_as_text_is_in_numerical_order():
    table = pd.DataFrame({"draw": np.arange(3000).astype(str), "a": X[:, 0]})
    assert_allclose(mc.summary(table.sample(frac=1, random_state=0)), mc.summary(X[:, 0]))
