import pickle
import tracemalloc
from pathlib import Path

import dask
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from benchmarks.stopping import stopped_runs
from tests.support import ar1, labelled

X = ar1([0.0, 0.9, 0.99], 3, 30_000) * [1e-200, 1, 1e150] + [0, 1e6, 0]


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.integers(0, 2), st.sampled_from([0, 1, 7, 1000, 9999])), max_size=30),
    st.booleans(),
)
def test_any_cuts_give_the_answer_of_the_whole(cuts, joint):
    monitor, lengths, seen = mc.Monitor(multivariate=joint), [30_000, 21_111, 25_000], [0, 0, 0]
    for chain, count in [*cuts, (2, 10**6), (0, 10**6), (1, 10**6)]:
        piece = X[chain, seen[chain] : min(seen[chain] + count, lengths[chain])]
        monitor.update(piece, chain=chain)
        seen[chain] += len(piece)
    found, whole = (
        monitor.result(),
        (mc.mcse_multi if joint else mc.mcse)([x[:n] for x, n in zip(X, lengths, strict=True)]),
    )
    assert np.all(found.size == whole.size)
    assert_allclose(found.to_dataframe(), whole.to_dataframe(), rtol=1e-8)
    if joint:
        assert found.multi_ess == pytest.approx(whole.multi_ess, rel=1e-8)


def test_containers(chains):
    monitor, data = mc.Monitor(), labelled(chains).assign_coords(chain=list("abcd"), k=list("xyz"))
    monitor.update(data.isel(draw=slice(1000)))
    monitor.update(data.isel(draw=slice(1000, None), chain=[3, 1]).chunk())
    monitor.update(data.isel(draw=slice(1000, None), chain=[0, 2]))
    assert_allclose(monitor.result().cov, data.mcse.multi().cov)
    with pytest.raises(mc.InputError, match=r"earlier ones had x\[x\]"):
        monitor.update(data.isel(k=[0, 1]))
    listed = mc.Monitor()
    listed.update([chains[0], chains[1, :0], chains[2, :2000]])
    assert listed.nsim == 5000
    with pytest.raises(mc.InputError, match="even for one draw"):
        listed.update(chains[0, 0], chain=0)
    with pytest.raises(mc.InputError, match="no chain axis"):
        listed.update(chains[:, 0])


def test_done_waits_for_effort_and_agreement():
    x, monitor = ar1([0.0, 0.0], 2, 20_000), mc.Monitor(eps=1.0)
    assert not monitor.done
    with pytest.raises(mc.InputError, match="no draws"):
        monitor.result()
    for start, stop, done in ((0, 1, False), (1, 499, False), (499, 500, True)):
        monitor.update(x[:, start:stop])
        assert (monitor.done, monitor.draws_needed == 0) == (done, done)
    for broken in (np.add(x, [[[0]], [[1]]]), x * [[[0]], [[1]]], 0 * x):
        monitor = mc.Monitor(eps=1.0)
        monitor.update(broken)
        assert not monitor.done


@pytest.mark.parametrize(("multivariate", "p"), [(None, 1), (True, 4)])
def test_draws_needed_projects_the_rest(multivariate, p):
    monitor = mc.Monitor(multivariate=multivariate)
    monitor.update(ar1([0.8] * 4, 2, 10_000))
    assert monitor.nsim + monitor.draws_needed == pytest.approx(9 * mc.min_ess(p), rel=0.15)


@pytest.mark.slow
def test_stopping_is_timely_and_the_region_covers():
    """With coverage 0.95, fewer than 90% of 200 runs has probability 0.001."""
    covered, lateness = stopped_runs(
        np.array([0.3, 0.6, 0.8]), chains=2, eps=0.15, runs=200, checks=10
    )
    assert covered >= 0.90
    assert lateness == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_memory_is_flat():
    monitor, piece, held = mc.Monitor(), ar1([0.5] * 100, 1, 1000)[0], []
    tracemalloc.start()
    with dask.config.set({"mcmcse.compile-after": 10**18}):  # Numba's own memory would count.
        for _ in range(1100):
            monitor.update(piece)
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[550:]) < 1.1 * max(held[:100])


def test_save_and_load(tmp_path):
    monitor, path = mc.Monitor(eps=0.2, alpha=0.1), tmp_path / "state"
    for piece in (X[:, :0], X[:, :10_001], X[:, 10_001:]):
        monitor.update(piece)
        monitor.save(path)
        monitor = mc.Monitor.load(path)
    assert_allclose(monitor.result().se, mc.mcse_multi(X).se, rtol=1e-8)
    assert "20% of an sd (eps=0.2) at 90%" in repr(monitor)
    for damaged in (path.read_bytes()[:-99], pickle.dumps({})):
        path.write_bytes(damaged)
        with pytest.raises(mc.InputError, match="as a mcmcse-dask monitor"):
            mc.Monitor.load(path)


def test_a_state_of_format_1_still_loads():
    monitor = mc.Monitor.load(Path(__file__).parents[1] / "saved" / "version-1" / "monitor-1.npz")
    monitor.update(ar1([0.1, 0.5], 2, 300, seed=1))
    assert monitor.result().nsim == 1000


def test_very_many_parameters():
    piece = np.random.default_rng(0).standard_normal((400, 20_000))
    with pytest.raises(mc.InputError, match="multivariate=False"):
        mc.Monitor().update(piece)
    monitor = mc.Monitor(multivariate=False)
    monitor.update(piece)
    assert (monitor.done, monitor.nsim) == (False, 400)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize(
    "scales", [(1e-180, 1, 1), (1, 1e-180, 1e170), (0, 1e-300, 1e-290), (1e200, 1, 1)]
)
@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
def test_pieces_of_very_different_scales(tmp_path, chains, scales, joint):
    pieces = [
        piece * [scale, 1, scale]
        for piece, scale in zip(np.split(chains, [20, 900], 1), scales, strict=True)
    ]
    monitor = mc.Monitor(multivariate=joint)
    for piece in pieces:
        monitor.update(piece)
        monitor.save(tmp_path / "state")
        monitor = mc.Monitor.load(tmp_path / "state")
    whole = (mc.mcse_multi if joint else mc.mcse)(np.concatenate(pieces, axis=1))
    assert_allclose(monitor.result().to_dataframe(), whole.to_dataframe(), rtol=1e-8)
