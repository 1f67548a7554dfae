"""Draws, weights and statistics stay together, in whatever order each of them comes."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import ar1, store

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.ConvergenceWarning")

CHAINS, DRAWS = 4, 60
X = ar1([0.5], CHAINS, DRAWS)[..., 0]
LOGS = 0.5 * X
DIVERGING = np.zeros(X.shape, bool)
DIVERGING[2, [7, 40, 41]] = True
LABELS = {"chain": np.arange(CHAINS), "draw": np.arange(DRAWS)}

chain_orders = st.permutations(range(CHAINS)).map(list)
draw_orders = st.permutations(range(DRAWS)).map(list)
orders = st.fixed_dictionaries({"chain": chain_orders, "draw": draw_orders})
row_orders = st.permutations(range(CHAINS * DRAWS)).map(list)


def array(values, name="x"):
    return xr.DataArray(values, LABELS, name=name)


def table():
    return xr.Dataset({"x": array(X)}).to_dataframe().reset_index()


def assert_weighted(x, log_weights, **options):
    """The burn would show draws out of order, and the error too."""
    fit = mc.mcse(x, log_weights=log_weights, burn=10, **options)
    expected = mc.mcse(X[..., None], log_weights=LOGS, burn=10)
    assert_allclose(fit.est, np.average(X[:, 10:], weights=np.exp(LOGS[:, 10:])))
    assert_allclose(fit.se, expected.se)


def assert_blames_chain_2(x, **options):
    [problem] = [p for p in mc.diagnose(x, burn=10, **options).problems if p.kind == "divergences"]
    assert problem.chains == (2,)
    assert problem.message.startswith("2 of 200 steps")


@given(orders, orders, st.booleans())
def test_labelled_weights_are_matched_by_label(of_draws, of_weights, transposed):
    weights = array(LOGS).isel(of_weights)
    assert_weighted(array(X).isel(of_draws), weights.T if transposed else weights)


@given(orders)
def test_bare_weights_are_in_the_order_given(order):
    assert_weighted(array(X).isel(order), array(LOGS).isel(order).values)


@given(row_orders, orders)
def test_a_shuffled_table(rows, of_weights):
    shuffled = table().iloc[rows]
    assert_weighted(shuffled, LOGS.ravel()[rows])
    assert_weighted(shuffled, pd.Series(LOGS.ravel()))
    assert_weighted(shuffled, array(LOGS).isel(of_weights))
    assert_weighted(shuffled.set_index(["chain", "draw"]), array(LOGS).to_series())
    assert_blames_chain_2(shuffled.assign(divergent__=DIVERGING.ravel()[rows]))


@given(row_orders, row_orders)
def test_stacked_samples(of_draws, of_weights):
    x, logs = (array(values).stack(sample=["chain", "draw"]) for values in (X, LOGS))
    assert_weighted(x[of_draws], logs[of_weights])
    assert_weighted(x[of_draws], logs.values[of_draws])


@given(chain_orders, st.lists(draw_orders, min_size=CHAINS, max_size=CHAINS))
def test_a_list_of_shuffled_tables(chains, draws):
    pairs = list(zip(chains, draws, strict=True))
    tables = [pd.DataFrame({"draw": order, "x": X[chain, order]}) for chain, order in pairs]
    assert_weighted(tables, [LOGS[chain, order] for chain, order in pairs])


@given(chain_orders, draw_orders, orders)
def test_a_list_of_labelled_chains(chains, draws, of_weights):
    pieces = [array(X).isel(chain=chain, draw=draws) for chain in chains]
    assert_weighted(pieces, array(LOGS).isel(of_weights))
    assert_weighted(pieces, [array(LOGS).isel(chain=chain) for chain in of_weights["chain"]])


@settings(max_examples=8)
@given(chain_orders)
def test_files_in_any_order(tmp_path, order):
    for chain in order:
        pd.DataFrame({"x": X[chain]}).to_csv(tmp_path / f"chain_{8 + chain}.csv", index=False)
    paths = [tmp_path / f"chain_{8 + chain}.csv" for chain in order]
    assert_weighted(paths, LOGS[order])
    assert_weighted(paths, array(LOGS).isel(chain=order))
    blocks = table().set_index("chain").loc[order]
    blocks.to_csv(tmp_path / "table.csv")
    assert_weighted(tmp_path / "table.csv", LOGS[order])
    assert_weighted(tmp_path / "table.csv", LOGS[order].ravel())


def groups(of_draws, of_statistics):
    statistics = xr.Dataset({"diverging": array(DIVERGING), "logs": array(LOGS)})
    return {
        "posterior": array(X).to_dataset().isel(of_draws),
        "sample_stats": statistics.isel(of_statistics),
    }


@given(orders, orders)
def test_groups_in_different_orders(of_draws, of_statistics):
    parts = groups(of_draws, of_statistics)
    for x in (parts, xr.DataTree.from_dict(parts)):
        assert_blames_chain_2(x)
        assert_weighted(x, "logs")


@settings(max_examples=4)
@given(orders, orders)
@pytest.mark.parametrize("name", ["run.zarr", "run.nc"])
def test_stored_groups_in_different_orders(tmp_path, name, of_draws, of_statistics):
    tree, path = xr.DataTree.from_dict(groups(of_draws, of_statistics)), tmp_path / name
    if name == "run.nc":
        tree.to_netcdf(path, engine="h5netcdf")
    else:
        tree.to_zarr(path, mode="w", consolidated=False)
    for x in (path, mc.open_draws(path), mc.open_run(path).compute()):
        assert_blames_chain_2(x)
    assert_weighted(path, "logs")


def test_several_stores_whose_groups_differ_in_order(tmp_path):
    for name, chains in (("a.zarr", [0, 1]), ("b.zarr", [2, 3])):
        for group, data in groups({"chain": chains}, {"chain": chains[::-1]}).items():
            store(data, tmp_path / name, group=group, mode="a")
    paths = [tmp_path / "b.zarr", tmp_path / "a.zarr"]
    assert_blames_chain_2(paths)
    assert_blames_chain_2(mc.open_run(paths).compute())
    assert_weighted(paths, "logs")


@pytest.mark.parametrize(
    ("x", "weights", "cause"),
    [
        (array(X), array(LOGS).assign_coords(chain=[1, 2, 3, 4]), "chain labels 4, where"),
        (array(X), array(LOGS).assign_coords(draw=np.arange(DRAWS) + 1), "draw labels 60, where"),
        (table(), array(LOGS).assign_coords(draw=np.arange(DRAWS) + 1), "draw labels 60, where"),
        (X[..., None], array(LOGS)[::-1], "chain labels are out of order"),
        (X[..., None], array(LOGS)[:, ::-1], "draw labels are out of order"),
        (table().sample(frac=1, random_state=0), LOGS, "rows of the table are shuffled"),
        (table()[1:], pd.Series(LOGS.ravel()[1:], np.arange(2, 241)), "labels of their rows"),
    ],
)
def test_weights_that_cannot_be_matched_are_refused(x, weights, cause):
    with pytest.raises(mc.InputError, match=cause):
        mc.mcse(x, log_weights=weights)


def test_statistics_that_cannot_be_matched_go_unchecked():
    parts = groups({}, {})
    parts["sample_stats"]["chain"] = list("abcd")
    with pytest.warns(mc.InputWarning, match="not checked: they have the chain labels a, b"):
        verdict = mc.diagnose(parts)
    assert "divergences" not in [problem.kind for problem in verdict.problems]
    assert "not checked" in str(verdict)


@pytest.mark.parametrize("pattern", ["it{}", "it-{}", "{}th", "{}"])
def test_draws_labelled_with_text_have_one_order(tmp_path, pattern):
    labels = [pattern.format(draw + 1) for draw in range(DRAWS)]
    frame = table().assign(draw=labels * CHAINS)
    frame.to_csv(tmp_path / "run.csv", index=False)
    frame.to_parquet(tmp_path / "run.parquet")
    shuffled = frame.sample(frac=1, random_state=0)
    labelled = array(X).assign_coords(draw=labels).sortby("draw")
    for x in (frame, shuffled, labelled, tmp_path / "run.csv", tmp_path / "run.parquet"):
        assert_allclose(mc.summary(x, burn=10), mc.summary(X[..., None], burn=10))
    shuffled.sort_values(["chain", "draw"]).to_csv(tmp_path / "run.csv", index=False)
    with pytest.raises(mc.InputError, match="draw goes from"):
        mc.summary(tmp_path / "run.csv")


@pytest.mark.parametrize("name", ["q{}.parquet", "part-{}.parquet"])
def test_parquet_files_in_any_order(tmp_path, name):
    order = [2, 0, 3, 1]
    paths = [tmp_path / name.format(chain) for chain in order]
    for chain, path in zip(order, paths, strict=True):
        table().query(f"chain == {chain}").to_parquet(path, index=False)
    for weights in (LOGS[order], LOGS[order].ravel(), array(LOGS)):
        assert_weighted(paths, weights)


def test_one_chain_in_parts_out_of_order(tmp_path):
    paths = [tmp_path / f"part-{part}.parquet" for part in (1, 0)]
    for rows, path in zip((X[0, 25:], X[0, :25]), paths, strict=True):
        pd.DataFrame({"x": rows}).to_parquet(path)
    fit = mc.mcse(paths, log_weights=np.roll(LOGS[0], -25))
    assert_allclose(fit.est, np.average(X[0], weights=np.exp(LOGS[0])))


def test_files_whose_chains_have_labels(tmp_path):
    paths = [tmp_path / f"{name}.nc" for name in ("north", "east", "south", "west")]

    def save(labels):
        for chain, path in enumerate(paths):
            draws = array(X).assign_coords(chain=labels).isel(chain=[chain])
            draws.to_netcdf(path, engine="h5netcdf")
        return array(LOGS).assign_coords(chain=labels)

    assert_weighted(paths, save([1, 2, 3, 4]))
    assert_weighted(paths, save(list("abcd"))[::-1])
    with pytest.raises(mc.InputError, match="the two differ"):
        mc.mcse(paths, log_weights=save([0, 1, 2, 3]))


@given(orders, row_orders)
def test_weights_keep_their_labels_in_any_container(order, rows):
    x, logs, shuffled = array(X).isel(order), array(LOGS), table().iloc[rows]
    renamed = logs.rename(draw="iteration")
    for weights in (renamed, renamed.T, renamed.to_series(), logs.to_pandas(), logs.to_dataset()):
        assert_weighted(x, weights)
        assert_weighted(shuffled, weights)
    assert_weighted(shuffled, pd.Series(LOGS.ravel()).to_xarray())


@given(chain_orders, row_orders)
def test_a_series_for_each_of_several_tables(chains, rows):
    shuffled, logs = table().iloc[rows], pd.Series(LOGS.ravel())
    tables = [shuffled[shuffled["chain"] == chain] for chain in chains]
    assert_weighted(tables, [logs[table()["chain"] == chain] for chain in chains])


def test_a_shuffled_long_table():
    assert_weighted(table().melt(["chain", "draw"]).sample(frac=1, random_state=0), LOGS)


def test_the_labelled_leaves_of_a_dict():
    x = pd.Series(X.ravel())
    fit = mc.mcse({"x": x.sample(frac=1, random_state=0), "logs": x / 2}, log_weights="logs")
    assert_allclose(fit.est, np.average(X, weights=np.exp(LOGS)))
    with pytest.raises(mc.InputError, match="which order bare is in"):
        mc.mcse({"x": array(X)[::-1], "logs": array(LOGS), "bare": X}, log_weights="logs")
    relabelled = array(LOGS).assign_coords(chain=[5, 6, 7, 8])
    with pytest.raises(mc.InputError, match="logs and x have different chain labels"):
        mc.mcse({"x": array(X), "logs": relabelled, "note": "text"}, log_weights="logs")
    with pytest.raises(mc.InputError, match="may or may not be the chain labels of x"):
        mc.mcse({"x": array(X)[::-1], "logs": pd.DataFrame(LOGS)}, log_weights="logs")


@given(orders, orders)
def test_a_dict_of_mixed_leaves_keeps_its_labels(of_draws, of_weights):
    x, logs = array(X).isel(of_draws), array(LOGS).isel(of_weights)
    assert_weighted({"x": x, "note": "text"}, logs)
    assert_weighted({"x": x, "bare": x.values}, logs, var_names="x")
    assert_weighted({"x": x.to_pandas()}, logs)
    assert_weighted({"x": x, "logs": logs.to_pandas()}, "logs")
    assert_weighted({"x": x.T, "logs": logs, "seed": 3}, "logs")


@given(draw_orders, draw_orders)
def test_series_of_one_chain(of_draws, of_weights):
    x, logs = pd.Series(X[0]).iloc[of_draws], pd.Series(LOGS[0]).iloc[of_weights]
    named_x, named_logs = x.rename_axis("draw"), logs.rename_axis("draw")
    labelled = [named_logs, named_logs.to_xarray()]
    pairs = [*product([x, {"x": x}], [logs, *labelled]), *product([{"x": named_x}], labelled)]
    for draws, weights in pairs:
        fit = mc.mcse(draws, log_weights=weights)
        assert_allclose(fit.est, np.average(X[0], weights=np.exp(LOGS[0])))
    assert_allclose(mc.mcse({"x": named_x}).se, mc.mcse(X[0]).se)


def test_an_index_that_may_label_the_draws_is_refused():
    backwards = slice(None, None, -1)
    logs = [pd.Series(chain) for chain in LOGS]
    for x, weights in [
        (array(X)[0, backwards], logs[0]),
        (array(X)[0], logs[0][backwards]),
        (array(X), [chain[backwards] for chain in logs]),
    ]:
        with pytest.raises(mc.InputError, match="could be the labels of the draws"):
            mc.mcse(x, log_weights=weights)
    assert_weighted(array(X)[:, backwards], [chain[backwards] for chain in logs])


@given(draw_orders)
def test_a_column_for_each_of_several_tables(order):
    tables = [pd.DataFrame({"x": chain}) for chain in X]
    assert_weighted(tables, [(table / 2).iloc[order] for table in tables])


@given(draw_orders, st.sampled_from([None, "id", "draw"]))
def test_a_dict_of_columns_has_the_order_of_their_table(order, name):
    frame = pd.DataFrame({"x": X[0]}).rename_axis(name).iloc[order]
    assert_allclose(mc.summary(dict(frame), burn=10), mc.summary(frame, burn=10))
