"""Wherever the log-likelihood is kept, `loo` gives the same; on a cluster and when resumed too."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import mcmcse_dask as mc
from benchmarks.loo import Regression
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.building import build
from mcmcse_dask.engine.plan import Budget
from mcmcse_dask.readers.log_likelihood import read_for_loo
from mcmcse_dask.reductions.loo import LeaveOneOut
from mcmcse_dask.run.selection import select_draws
from tests.support import stan_text, store

pytestmark = pytest.mark.filterwarnings("error::mcmcse_dask.MCSEWarning")
MODEL = Regression(48)
BETA = MODEL.draws(np.random.default_rng(0), 0.2)
VALUES = MODEL.log_likelihood(BETA)
LABELS = {"chain": np.arange(4), "draw": np.arange(1000)}
POSTERIOR = xr.Dataset({"beta": (("chain", "draw", "k"), BETA)}, LABELS)
OBSERVED = xr.Dataset({"y": (("chain", "draw", "i"), VALUES)}, LABELS)
SMALL = {"mcmcse.block-size": 40_000, "mcmcse.task-memory": 400_000}
X, Y = MODEL.data


def normal(draws, which):
    return stats.norm.logpdf(Y[which], draws @ X[which].T)


FUNCTION = {"log_likelihood": normal, "observations": 48}


def tree(observed=OBSERVED, posterior=POSTERIOR):
    return xr.DataTree.from_dict({"posterior": posterior, "log_likelihood": observed})


def stored(folder, chunks):
    store(POSTERIOR, folder / "run.zarr", (1, 250, 3), group="posterior")
    store(OBSERVED, folder / "run.zarr", chunks, group="log_likelihood", mode="a")
    return folder / "run.zarr"


def assert_same(fit, values=VALUES):
    expected = mc.loo(values, check=False)
    assert_allclose(fit.table, expected.table, rtol=1e-9, atol=1e-12)
    assert fit.mcse == pytest.approx(expected.mcse, rel=1e-9)


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (tree(), {}),
        (tree()["log_likelihood"], {}),
        (tree(OBSERVED.chunk(i=5, draw=300)), {}),
        (tree(OBSERVED.transpose("i", "draw", "chain")), {}),
        (tree(OBSERVED.isel(chain=[2, 0, 3, 1], draw=slice(None, None, -1))), {}),
        (tree(OBSERVED.assign(z=OBSERVED["y"] * 2)), {"log_likelihood": "y"}),
        (xr.DataTree.from_dict({"log_likelihood": OBSERVED}), {}),
        (
            xr.DataTree.from_dict(
                {"posterior": POSTERIOR, "sample_stats": OBSERVED.rename(y="log_likelihood")}
            ),
            {},
        ),
        ({"posterior": {"beta": BETA}, "log_likelihood": {"y": VALUES}}, {}),
        ({"beta": BETA, "log_lik": VALUES}, {"var_names": "beta"}),
        ({"beta": BETA, "pointwise": VALUES}, {"log_likelihood": "pointwise"}),
        (OBSERVED, {"log_likelihood": "y"}),
        (OBSERVED["y"], {}),
        (POSTERIOR, FUNCTION),
    ],
)
def test_each_container(x, options):
    fit = mc.loo(x, **options)
    assert fit.ok
    assert_same(fit)


@pytest.mark.parametrize("name", ["log_lik[{}]", "log_lik.{}"])
def test_the_columns_of_a_table(tmp_path, name):
    frame = pd.DataFrame(VALUES.reshape(-1, 48), columns=[name.format(i + 1) for i in range(48)])
    frame = frame.assign(chain=np.repeat(range(4), 1000), beta=BETA[..., 0].ravel())
    frame.to_parquet(tmp_path / "run.parquet")
    for x in (frame, tmp_path / "run.parquet"):
        fit = mc.loo(x)
        assert_same(fit)
        assert fit.table.index[0] == "log_lik[1]"


def test_parameters_are_never_taken_for_a_log_likelihood():
    for x in (POSTERIOR, mc.examples.gibbs(), {"beta": BETA, "log_lik": VALUES.sum(2)}):
        with pytest.raises(mc.InputError, match="no group log_likelihood, and no variable log_lik"):
            mc.loo(x)


def test_a_log_likelihood_of_other_draws_is_refused_with_a_way_out():
    thinned = tree(OBSERVED.isel(draw=slice(None, None, 2)))
    with pytest.raises(mc.InputError, match=r'do not match the draws.*group="log_likelihood"'):
        mc.loo(thinned)
    assert_same(mc.loo(thinned, group="log_likelihood"), VALUES[:, ::2])


def test_stans_log_lik_is_parsed_once_and_is_no_parameter(tmp_path, monkeypatch):
    for chain in range(4):
        text = stan_text(np.hstack([BETA[chain], VALUES[chain]]))
        for j in range(51, 3, -1):
            text = text.replace(f"x.{j}\n", f"log_lik.{j - 3}\n").replace(
                f"x.{j},", f"log_lik.{j - 3},"
            )
        (tmp_path / f"fit_{chain}.csv").write_text(text)
    opened, groups_of = [], mc.readers.opening.groups_of
    monkeypatch.setattr(
        mc.readers.opening, "groups_of", lambda *a: opened.append(1) or groups_of(*a)
    )
    fit = mc.loo(tmp_path / "fit_*.csv", var_names="x")
    assert_same(fit)
    assert (len(opened), fit.table.index[0]) == (1, "log_lik[1]")
    assert read_for_loo(tmp_path, {}, None, None).width == 3


def test_several_variables_and_dimensions():
    grid = (("chain", "draw", "site", "p"), VALUES[..., :40].reshape(4, 1000, 2, 20))
    observed = xr.Dataset({"a": grid, "b": OBSERVED["y"][..., 40:]}, {"site": ["N", "S"]})
    fit = mc.loo(tree(observed))
    assert_same(fit)
    assert list(fit.pointwise["observation"][[0, 21, 47]]) == ["a[N, 0]", "a[S, 1]", "b[7]"]
    assert dict(mc.loo(tree(observed), log_likelihood="a").pointwise.sizes) == {"site": 2, "p_": 20}
    assert_same(mc.loo(tree(observed), coords={"site": ["S"], "k": [0]}), VALUES[..., 20:])


@pytest.mark.parametrize("how", ["group", "function", "array"])
@pytest.mark.parametrize("options", [{"burn": 100, "thin": 2}, {"burn": 0.1, "thin": 2}])
def test_unequal_chains_with_burn_and_thin(how, options):
    lengths = [1000, 700, 1000, 850]
    is_drawn = xr.DataArray(np.arange(1000) < np.c_[lengths], LABELS)
    padded = tree(OBSERVED.where(is_drawn), POSTERIOR.where(is_drawn))
    x, more = {"group": (padded, {}), "function": (padded, FUNCTION)}.get(
        how, (padded["log_likelihood"]["y"].values, {})
    )
    burns = [100 if options["burn"] > 1 else length // 10 for length in lengths]
    kept = [chain[burn:n:2] for chain, burn, n in zip(VALUES, burns, lengths, strict=True)]
    assert_same(mc.loo(x, **options, **more), kept)


def test_a_function_never_sees_padding():
    def strict(draws, which):
        assert np.isfinite(draws).all()
        return normal(draws, which)

    fit = mc.loo([BETA[0], BETA[1, :600]], log_likelihood=strict, observations=48, check=False)
    assert_same(fit, [VALUES[0], VALUES[1, :600]])


def test_the_automatic_burn_is_that_of_the_parameters():
    beta = BETA + 5 * np.exp(-np.arange(1000) / 10)[:, None]
    values = MODEL.log_likelihood(beta)
    fit = mc.loo({"beta": beta, "log_lik": values}, burn="auto")
    assert fit.burn == mc.diagnose(beta, burn="auto").burn > 0
    assert_same(fit, values[:, fit.burn :])


@pytest.mark.parametrize("chunks", [(1, 1000, 4), (1, 50, 48), (4, 300, 7)])
def test_a_store_is_read_once_whatever_its_chunks(tmp_path, monkeypatch, chunks):
    path, keys, fetch = stored(tmp_path, chunks), [], mc.storage.location.Location.fetch

    def counting(self, spans, **options):
        keys.extend(name for name, *_ in spans if "y/c/" in name)
        return fetch(self, spans, **options)

    monkeypatch.setattr(mc.storage.location.Location, "fetch", counting)
    with dask.config.set(SMALL):
        assert_same(mc.loo(path))
    assert len(keys) == len(set(keys)) > 0


@pytest.mark.parametrize("task_memory", [400_000, 100_000], ids=["held", "read again"])
def test_a_function_makes_each_value_once_in_small_pieces(tmp_path, task_memory):
    sizes = []

    def function(draws, which):
        assert_allclose(dict(draws)["beta"], draws)
        values = MODEL.log_likelihood(draws["beta"], which)
        sizes.append(values.size)
        return values

    names = [f"n{i}" for i in range(48)]
    with dask.config.set(SMALL | {"mcmcse.task-memory": task_memory}):
        fit = mc.loo(stored(tmp_path, (1, 1000, 4)), log_likelihood=function, observations=names)
    assert_same(fit)
    assert sum(sizes) == VALUES.size
    assert max(sizes) <= 5000
    assert list(fit.pointwise["observation"]) == names


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, FUNCTION], ids=["stored", "function"])
@pytest.mark.parametrize("chunks", [(1, 1000, 4), (1, 50, 48)])
def test_on_a_cluster(tmp_path, client, chunks, options):
    with dask.config.set(SMALL), client.as_current(), dask.config.set(scheduler=client):
        fit = mc.loo(stored(tmp_path, chunks), **options)
    assert_same(fit)


def test_a_functions_data_go_to_a_cluster_once():
    with dask.config.set(SMALL):
        run = read_for_loo(POSTERIOR, {}, MODEL.log_likelihood, 48)
    view = select_draws(run, {}, Messages()).log_likelihood_view
    graph = build([(view, LeaveOneOut(view.lengths))], Budget(5000, 50_000, cores=4)).closed()
    shared = [node.value for node in graph.tasks.values() if hasattr(node, "value")]
    readers = [value for value in shared if hasattr(value, "boxes")]
    assert len(readers) > 5
    assert all(box.stored is None for reader in readers for box in reader.boxes)
    assert shared.count(run.log_likelihood[0].stored) == 1


@pytest.mark.parametrize("options", [{}, FUNCTION], ids=["stored", "function"])
def test_it_resumes_with_the_very_same_numbers(tmp_path, monkeypatch, capsys, options):
    monkeypatch.setattr("mcmcse_dask.engine.resuming._LARGEST_COPY", 20_000)
    path, folder = stored(tmp_path, (1, 1000, 4)), tmp_path / "parts"
    with dask.config.set(SMALL):
        first = mc.loo(path, checkpoint=folder, **options)
        for part in sorted(folder.glob("*.npz"))[::3]:
            part.unlink()
        second = mc.loo(path, checkpoint=folder, progress=True, **options)
    assert "Resumed" in capsys.readouterr().err
    pd.testing.assert_frame_equal(second.table, first.table, check_exact=True)
    assert second.mcse == first.mcse
    assert_same(second)


def test_a_checkpoint_is_not_used_for_other_values(tmp_path):
    path, folder = stored(tmp_path, (1, 1000, 4)), tmp_path / "parts"
    mc.loo(path, checkpoint=folder)
    store(OBSERVED / 2, path, (1, 1000, 4), group="log_likelihood")
    assert_same(mc.loo(path, checkpoint=folder), VALUES / 2)
    for scale in (np.ones(48), np.full(48, 0.5)):

        def scaled(draws, which, scale=scale):
            return normal(draws, which) * scale[which]

        fit = mc.loo(POSTERIOR, log_likelihood=scaled, observations=48, checkpoint=folder)
        assert_same(fit, VALUES * scale)


def test_the_eight_schools(samples):
    with pytest.warns(mc.ConvergenceWarning):
        fit = mc.loo(samples / "netcdf/arviz_example_data/centered_eight.nc")
    assert (round(fit.elpd, 1), round(fit.p, 1)) == (-30.8, 0.9)
    assert fit.problems[0].kind == "divergences"
    assert fit.table.index[0] == "obs[Choate]"
