"""How a pass is spread over a cluster: its plan, its exchanges and its shuffles."""

from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import dask
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.workers import cores_of
from mcmcse_dask.engine import running
from mcmcse_dask.engine.building import build
from mcmcse_dask.engine.plan import Budget
from mcmcse_dask.engine.scheduling import budget
from mcmcse_dask.estimators import matrix_memory
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.run.selection import select_draws
from tests.support import LOOPBACK, ar1, labelled, slow, store

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
X = ar1(np.linspace(0, 0.8, 24), 2, 20_000)
WEIGHTS = np.random.default_rng(0).normal(size=X.shape[:2]) / 2
# A third of the draws fit in a task.
SMALL = {"mcmcse.task-memory": X.nbytes // 3 + 64}


@pytest.fixture(scope="module")
def near():
    """A cluster whose workers are threads of this process, so that their reads can be counted."""
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return store(labelled(X), tmp_path_factory.mktemp("run") / "run.zarr", (1, 1000, 24))


def most_reads(reads):
    """Of any chunk but a chain's last, which may also be read to see where the chain ends."""
    return max(count for key, count in reads.items() if "/19/" not in key)


def report(x, **options):
    mc.report(x, "page.html", **options)
    return [float(Path("page.html").stat().st_size > 0)]


JOBS = {
    "ranks": (lambda x, **options: mc.summary(x, rank=True, hdi=0.9, **options), 1),
    "hdi": (lambda x, **options: mc.hdi(x, **options)["x"], 1),
    "R-hat": (lambda x, **options: mc.rhat(x, method="rank", **options)["x"], 2),
    "weighted": (
        lambda x, **options: mc.mcse_q(x, [0.1, 0.5], log_weights=WEIGHTS, **options).table,
        2,
    ),
    "report": (report, 2),
}


@pytest.mark.parametrize("checkpoint", [None, "saved"])
@pytest.mark.parametrize("job", ["ranks", *map(slow, list(JOBS)[1:])])
def test_whole_columns_take_two_reads_at_most(
    near, path, reads, tmp_path, monkeypatch, job, checkpoint
):
    monkeypatch.chdir(tmp_path)
    call, most = JOBS[job]
    right = call(labelled(X))
    with dask.config.set(SMALL, scheduler=near), get_task_stream(near) as stream:
        found = call(path, checkpoint=checkpoint)
        assert most_reads(reads) == most
        reads.clear()
        if checkpoint:
            assert np.array_equal(call(path, checkpoint=checkpoint), found)
            assert not reads
    assert any("rechunk-p2p" in str(task["key"]) for task in stream.data)
    assert_allclose(found, right, rtol=1e-9)


@pytest.mark.parametrize(
    ("chunks", "options"),
    [
        ((2, 777, 24), {"burn": 101, "thin": 2}),
        slow((1, 3000, 13), {"coords": {"k": list(range(1, 24))}}),
        slow((1, 1000, 24), {"g": lambda x: x[..., 1:] - x[..., :-1]}),
        slow((1, 1000, 24), {"circular": "x"}),
    ],
)
@pytest.mark.parametrize("dtype", ["float32", slow("float64")])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_shuffle_gives_the_local_answer(near, tmp_path, chunks, options, dtype, lazy):
    x = X[:, :8000].astype(dtype)
    x[1, 7000:] = np.nan
    source = labelled(x).chunk(draw=900) if lazy else store(labelled(x), tmp_path / "z", chunks)
    with dask.config.set({"mcmcse.task-memory": "1 MB"}, scheduler=near):
        found = mc.summary(source, hdi=0.8, rank=True, **options)
    assert_allclose(found, mc.summary(labelled(x), hdi=0.8, rank=True, **options), rtol=1e-9)


@pytest.mark.parametrize("method", ["auto", slow("obm")])
def test_many_weighted_quantiles_share_one_shuffle(near, tmp_path, reads, method):
    x, shares = X[:, :2000].copy(), np.linspace(0.1, 0.9, 9)
    x[0, 7, 3], x[..., 5] = np.nan, 2.0
    options = {"log_weights": WEIGHTS[:, :2000], "method": method}
    path = store(labelled(x), tmp_path / "run.zarr", (1, 100, 24))
    right = mc.mcse_q(path, shares, **options)
    with_ample_memory = most_reads(reads)
    reads.clear()
    settings = {"mcmcse.task-memory": x.nbytes // 2, "scheduler": near}
    with dask.config.set(settings), get_task_stream(near) as stream:
        found = mc.mcse_q(path, shares, **options)
    assert most_reads(reads) <= with_ample_memory
    assert_allclose(found.table, right.table, rtol=1e-9)
    assert np.array_equal(found.size, right.size)
    if method == "auto":  # One is for the quantiles, and the other for the batch sums of the mean.
        assert sum("shuffle-barrier" in str(task["key"]) for task in stream.data) == 2


def test_a_short_wide_run_is_read_once(near, tmp_path, reads):
    x = ar1([0.3] * 400, 4, 500)
    path = store(labelled(x), tmp_path / "run.zarr", (2, 50, 400))
    with dask.config.set({"mcmcse.task-memory": "1 MB"}, scheduler=near):
        found = mc.summary(path)
    assert set(reads.values()) == {1}
    assert_allclose(found, mc.summary(x), rtol=1e-9)


@pytest.mark.parametrize(
    ("chunks", "options"),
    [
        ((2, 2000, 4), {"burn": 101}),
        slow((2, 2500, 2), {"thin": 2, "method": "obm"}),
        slow((1, 3000, 3), {"coords": {"k": list(range(1, 23))}, "g": lambda x: x[..., 2:] ** 2}),
    ],
)
@pytest.mark.parametrize("checkpoint", [None, slow("saved")])
def test_a_matrix_reads_tall_chunks_once_in_a_pass(
    near, tmp_path, reads, monkeypatch, chunks, options, checkpoint
):
    """One machine reads these chunks several times, as a task holds few of their rows."""
    monkeypatch.chdir(tmp_path)
    x = X[:, :4000].astype(np.float32)
    draws = labelled(x).assign(y=(("chain", "draw"), X[:, 4000:8000, 0]))
    encoding = {"x": {"chunks": chunks}, "y": {"chunks": (1, 50)}}
    draws.to_zarr("z", encoding=encoding, consolidated=False)
    right = mc.mcse_multi("z", **options)
    with_ample_memory = reads["x/c/0/0/0"]
    reads.clear()
    with dask.config.set({"mcmcse.task-memory": "150 kB"}, scheduler=near):
        found = mc.mcse_multi("z", checkpoint=checkpoint, **options)
        assert 0 < reads["x/c/0/0/0"] <= with_ample_memory
        if checkpoint:
            min(Path(checkpoint).glob("*.npz")).unlink()
            assert mc.mcse_multi("z", checkpoint=checkpoint, **options).cov.equals(found.cov)
            reads.clear()
            assert mc.mcse_multi("z", checkpoint=checkpoint, **options).cov.equals(found.cov)
            assert not reads["x/c/0/1/0"]  # The first draws are still read, to try `g` on them.
    assert_allclose(found.cov, right.cov, rtol=1e-7, atol=1e-9)


@pytest.mark.slow
def test_an_exchange_gives_the_local_answer_in_one_read(near, tmp_path, reads):
    """Batch sums are exchanged. They are five times what one task may hold."""
    x = ar1(np.linspace(0, 0.9, 20), 2, 60_000)
    x[0, 5000:9000, 3] = x[0, 5000, 3]
    path = store(labelled(x), tmp_path / "run.zarr", (1, 1700, 20))
    with dask.config.set({"mcmcse.task-memory": "500 kB"}, scheduler=near):
        verdict = mc.diagnose(path)
        assert set(reads.values()) == {1}
        quantiles = mc.mcse_q(path, [0.05, 0.5])
    assert verdict.problems == mc.diagnose(labelled(x)).problems != ()
    assert_allclose(verdict.table, mc.diagnose(x).table, rtol=1e-9)
    assert_allclose(quantiles.table, mc.mcse_q(x, [0.05, 0.5]).table, rtol=1e-6)


@pytest.mark.slow
def test_saved_results_serve_a_cluster_of_another_size(near, path, tmp_path):
    def finished(**settings):
        with dask.config.set(SMALL | settings, scheduler=near), get_task_stream(near) as stream:
            found = mc.hdi(path, checkpoint=tmp_path / "saved", check=False)["x"]
        return found, sum("finish" in str(task["key"]) for task in stream.data)

    right, all_parts = finished()
    parts = sorted((tmp_path / "saved").glob("*.npz"))
    for lost in parts[::3]:
        lost.unlink()
    found, again = finished(**{"mcmcse.cores": 1024, "mcmcse.task-memory": X.nbytes * 0.7})
    assert found.equals(right)
    assert 0 < again < 0.6 * all_parts


@pytest.mark.slow
def test_a_job_with_ranks_and_a_matrix_resumes(near, path, reads, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    analyses = [{"kind": "summary", "rank": True}, {"kind": "cov"}]
    job = {"inputs": {"paths": str(path)}, "analyses": analyses, "checkpoint": "saved"}
    with dask.config.set(SMALL, scheduler=near):
        table, fit = mc.run_job(job)
        assert most_reads(reads) == 1
        reads.clear()
        again = mc.run_job(job)
    assert not reads
    assert table.equals(again[0])
    assert fit.cov.equals(again[1].cov)
    assert_allclose(fit.cov, mc.mcse_multi(X).cov, rtol=1e-9)


def graph_of(shape, cores, **arguments):
    array = zarr.create_array({}, shape=shape, chunks=(1, 250, shape[2]), dtype="f4")
    options = {"dims": ("chain", "draw")}
    draws = select_draws(read_run(array, options), options, Messages())
    requests = next(read_first_pass(draws, **arguments))
    return build(requests, Budget(1 << 21, 1 << 26, cores)).graph


@pytest.mark.parametrize("cores", [2, 16, 128, 2048])
@pytest.mark.parametrize("draws", [2000, 250_000, 4_000_000])
def test_the_plan_follows_the_cores(cores, draws):
    graph, chunks = graph_of((4, draws, 4000), cores), 4 * draws // 250
    # However few the cores are now, a task reads at most about 67 million values.
    wanted = max(4 * cores, 256, 4 * draws * 4000 >> 26)
    assert min(cores, chunks) <= len(graph.reads) <= 2 * wanted
    steps = Counter(key[0].split("-")[1] for key in graph.tasks)
    assert min(cores, 16) <= steps["finish"] <= 4 * max(cores, 16)


def test_a_cluster_that_is_growing_counts_in_full():
    def cores(present, *specs):
        cluster = SimpleNamespace(worker_spec=dict(enumerate(specs))) if specs else None
        return cores_of(SimpleNamespace(cluster=cluster), [{"nthreads": 3}] * present)

    batch_job = {"options": {"cores": 24}, "group": ["-0", "-1"]}
    assert cores(5) == 15
    assert cores(0) == 1
    assert cores(0, *[batch_job] * 10) == cores(1, *[batch_job] * 10) == 240
    assert cores(1, *[{"options": {}, "group": ["-0", "-1"]}] * 10) == 60


def test_a_matrix_counts_on_the_workers_on_order_but_not_for_eigenvalues(monkeypatch):
    def accept(*_):
        raise InterruptedError("The first read would start.")

    client = SimpleNamespace(
        cluster=SimpleNamespace(worker_spec={name: {} for name in range(100)}),
        scheduler_info=lambda n_workers: {"workers": {"first": {"memory_limit": 4e9}}},
    )
    monkeypatch.setattr(matrix_memory, "active_client", lambda: client)
    monkeypatch.setattr(matrix_memory, "machine_memory", lambda: 24e9)
    monkeypatch.setattr(running, "_one_pass", accept)
    array = zarr.create_array({}, shape=(4, 30_000, 25_000), chunks=(1, 100, 25_000), dtype="f4")
    with pytest.raises(InterruptedError):
        mc.multi_ess(array)
    for options in ({"repair": "nearest"}, {"repair": "clip"}, {"method": "initseq-adjusted"}):
        with pytest.raises(mc.InputError, match="Too many parameters"):
            mc.multi_ess(array, **options)


def test_the_cores_are_the_clusters_or_the_settings(near):
    assert (budget().cores, budget(near).cores) == (0, 2)
    with dask.config.set({"mcmcse.cores": 100}):
        assert (budget().cores, budget(near).cores) == (0, 100)


def test_dask_knows_the_size_of_a_partial_result(near):
    x = np.random.default_rng(0).normal(size=(2, 20_000, 200))
    with dask.config.set(scheduler=near), get_task_stream(near) as stream:
        mc.mcse_multi(labelled(x).chunk(draw=10_000), check=False)
    sizes = [task["nbytes"] for task in stream.data if "mcmcse-read" in str(task["key"])]
    batch_sums_and_matrices = x.nbytes / 4 + len(sizes) * 8 * 200**2
    assert batch_sums_and_matrices < sum(sizes) < 1.2 * batch_sums_and_matrices


def test_reads_go_to_every_worker_from_the_start(near, path):
    """Dask would else send them all to the worker that holds the plan."""
    with dask.config.set({"mcmcse.cores": 4}, scheduler=near), get_task_stream(near) as stream:
        mc.ess(path, check=False)
    workers = Counter(task["worker"] for task in stream.data if "mcmcse-read" in str(task["key"]))
    assert sorted(workers.values()) == [2, 2]
