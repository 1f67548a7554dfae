"""What is read, how often, in how many tasks, and where."""

import tracemalloc
from unittest import mock

import dask
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from mcmcse_dask import examples
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.building import build
from mcmcse_dask.engine.plan import Budget, plan
from mcmcse_dask.engine.scheduling import budget
from mcmcse_dask.engine.statistic import Needs
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.run.selection import select_draws
from mcmcse_dask.storage.arrays import Box
from tests.support import ar1, labelled, store


def view(x, **options):
    return select_draws(read_run(x, options), options, Messages())


@pytest.mark.parametrize("chunks", [(1, 160, 6), (1, 5000, 2), (4, 10_000, 1), (3, 999, 4)])
@pytest.mark.parametrize(
    "opener",
    [
        str,
        lambda p: xr.open_zarr(p, consolidated=False),
        lambda p: xr.open_datatree(p, consolidated=False),
        mc.open_draws,
    ],
)
def test_the_defaults_read_each_chunk_once(tmp_path, reads, chunks, opener):
    x = ar1(np.linspace(0, 0.9, 6), 4, 10_000)
    path = store(labelled(x), tmp_path / "run.zarr", chunks)
    for function in (mc.summary, mc.mcse_multi):
        opened = opener(path)
        reads.clear()
        with dask.config.set({"mcmcse.block-size": "200 kB"}):
            found = function(opened)
        assert set(reads.values()) == {1}
    assert_allclose(found.cov, mc.mcse_multi(x).cov, rtol=1e-9)


def test_passes_are_few_and_unselected_variables_unread(tmp_path, reads, chains):
    path = store(labelled(chains).assign(y=lambda d: d["x"]), tmp_path / "run.zarr", (1, 500, 3))
    for call, passes in [
        (lambda: mc.summary(path, var_names="x", quantiles=[0.1, 0.5, 0.9]), 1),
        (lambda: mc.mcse_multi(path, var_names="x", method="tukey", size=900, lugsail=None), 2),
        (lambda: mc.mcse(path, var_names="x", method="initseq"), 2),
    ]:
        reads.clear()
        call()
        assert (set(reads.values()), {key[0] for key in reads}) == ({passes}, {"x"})
    reads.clear()
    mc.summary(path, var_names="y", burn=2500)
    assert len(reads) == 4


@given(st.data())
def test_a_plan_covers_every_value_once(data):
    shape = data.draw(st.tuples(st.integers(1, 5), st.integers(10, 60), st.integers(1, 9)))
    array = zarr.create_array(
        {}, shape=shape, dtype="f8", chunks=[data.draw(st.integers(1, n)) for n in shape]
    )
    draws = view(
        array,
        dims=("chain", "draw"),
        burn=data.draw(st.integers(0, 9)),
        thin=data.draw(st.integers(1, 4)),
    )
    needs = Needs(
        data.draw(st.booleans()), data.draw(st.integers(0, 99)), data.draw(st.integers(0, 20))
    )
    seen = np.zeros((shape[0], draws.length, shape[2]))
    for group in plan(
        draws.ranges, needs, Budget(data.draw(st.integers(1, 500)), data.draw(st.integers(1, 900)))
    ):
        for run in (run for task in group.tasks for run in task):
            for start, stop in run.reads():
                seen[run.chain : run.chain + run.count, start:stop, group.columns] += 1
    assert (seen == 1).all()


@pytest.mark.parametrize(
    ("shape", "chunks", "most"),
    [
        ((2048, 8, 10), (1, 8, 10), 5),
        ((4, 100_000, 10), (1, 16, 10), 15),
        ((64, 4_000_000, 5000), (1, 250, 5000), 4000),
    ],
)
def test_tasks_are_few(shape, chunks, most):
    draws = view(
        zarr.create_array({}, shape=shape, chunks=chunks, dtype="f8"), dims=("chain", "draw")
    )
    assert len(build(next(read_first_pass(draws)), budget()).graph.tasks) <= most


@pytest.mark.parametrize(("task_memory", "parts"), [("512 MiB", 2), ("128 MiB", 8)])
def test_a_part_that_is_finished_takes_an_eighth_of_task_memory(task_memory, parts):
    """Each of the ten groups of 4,000 parameters keeps 130 MB, which is almost 2 × 64 MiB."""
    array = zarr.create_array({}, shape=(4, 1000, 40_000), chunks=(1, 1000, 4000), dtype="f8")
    requests = next(read_first_pass(view(array, dims=("chain", "draw"))))
    with dask.config.set({"mcmcse.task-memory": task_memory}):
        assert len(build(requests, budget()).graph.outputs) == 10 * parts


@pytest.mark.parametrize(
    "call",
    [
        mc.summary,
        mc.mcse_multi,
        lambda x: mc.mcse(x, method="obm"),
        lambda x: mc.mcse_q(x, 0.5),
        lambda x: mc.rhat(x, method="rank"),
    ],
)
def test_no_variable_is_loaded_whole(call):
    call(examples.var1())
    tree = examples.var1(np.full(64, 0.5), draws=100_000)
    with dask.config.set({"mcmcse.task-memory": "32 MB", "scheduler": "sync"}):
        tracemalloc.start()
        call(tree)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < tree["posterior"].nbytes / 2


@pytest.mark.parametrize("progress", [False, True])
def test_a_cluster_gives_the_local_answer(client, tmp_path, chains, progress):
    path = store(labelled(chains), tmp_path / "run.zarr", (1, 500, 3))
    sources = (path, labelled(chains).chunk(draw=700) * 1.0)
    with dask.config.set({"scheduler": client, "mcmcse.block-size": "20 kB"}):
        tables = [mc.summary(x, quantiles=[0.1], rank=True, progress=progress) for x in sources]
        fit = mc.mcse_multi(path, method="bartlett", g=lambda x: x**2)
    for table in tables:
        assert_allclose(table, mc.summary(chains, quantiles=[0.1], rank=True), rtol=1e-9)
    assert_allclose(fit.cov, mc.mcse_multi(chains**2, method="bartlett").cov, rtol=1e-9)
    assert any("mcmcse-read" in str(key) for key, *_ in client.cluster.scheduler.transition_log)


def test_a_store_that_changes_gives_the_new_answer(client, tmp_path, chains):
    path = store(labelled(chains), tmp_path / "run.zarr", (1, 500, 3))
    data = xr.open_zarr(path, consolidated=False)
    with dask.config.set(scheduler=client):
        held, before = data.persist(), data.mcse.mean().est
        zarr.open_array(path / "x")[:] = chains + 1
        assert_allclose(data.mcse.mean().est, before + 1)
    del held


def test_progress_is_shown_only_when_wanted(chains, capsys):
    mc.ess(chains)
    assert capsys.readouterr() == ("", "")
    mc.ess(chains, progress=True)
    assert "Pass 1" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
def test_quantiles_of_chains_that_hardly_mix_stay_within_task_memory():
    """Each parameter crosses a quantile at its own time, so every block is crowded in some."""
    x = np.add.outer(np.linspace(0, 1, 400_000), np.linspace(0, 1, 32, endpoint=False)) % 1
    shares = [0.25, 0.5, 0.75]
    mc.mcse_q(x[::100], shares)
    settings = {"mcmcse.task-memory": "32 MB", "mcmcse.block-size": "1 MB", "scheduler": "sync"}
    with dask.config.set(settings):
        tracemalloc.start()
        fit = mc.mcse_q(x, shares)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert_array_equal(fit.est, np.quantile(x, shares, axis=0, method="inverted_cdf"))
    assert peak < 32e6


@pytest.mark.parametrize("progress", [None, False, True])
@pytest.mark.parametrize("lazy", [False, True])
def test_an_analysis_inside_a_task(client, chains, progress, lazy):
    x = labelled(chains).chunk(draw=700) * 1.0 if lazy else labelled(chains)
    futures = [client.submit(mc.ess, x, progress=progress, pure=False) for _ in range(3)]
    for future in futures:
        assert_allclose(future.result(timeout=60)["x"], mc.ess(chains))


def test_a_cluster_gives_the_local_verdict(client, chains):
    chains[1, 500:900], chains[:, :5, 0] = chains[1, 500], 99
    with dask.config.set({"scheduler": client, "mcmcse.block-size": "20 kB"}):
        found = mc.diagnose(labelled(chains).chunk(draw=700) * 1.0)
    assert found.problems == mc.diagnose(chains).problems != ()


def test_far_columns_are_read_a_block_at_a_time():
    x = labelled(np.random.default_rng(0).normal(size=(2, 2000, 500)))
    with (
        dask.config.set({"mcmcse.block-size": "80 kB"}),
        mock.patch.object(Box, "columns", autospec=True, side_effect=Box.columns) as taking,
    ):
        found = mc.mcse(x, coords={"k": [0, 499]}).est
    assert max(call.args[1].size for call in taking.call_args_list) <= 10_000
    assert_allclose(found, x["x"].values[..., [0, 499]].mean((0, 1)))
