"""A monitor under threads, NaN and wild starts."""

import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import ar1, labelled

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")


@pytest.fixture
def _switching_often():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


@pytest.mark.usefixtures("_switching_often")
@pytest.mark.parametrize("burn", [0, "auto"])
def test_threads_may_feed_ask_and_save(tmp_path, burn):
    x, monitor = ar1([0.2, 0.5, 0.8], 4, 6000), mc.Monitor(burn=burn)

    def feed(chain):
        for i, piece in enumerate(np.split(x[chain], 100)):
            monitor.update(piece, chain=chain)
            if i % 40 == chain:
                monitor.diagnose()
                monitor.save(tmp_path / f"state{chain}")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(feed, range(4)))
    assert monitor.nsim == 24_000
    assert_allclose(monitor.result().to_dataframe(), mc.mcse_multi(x).to_dataframe(), rtol=1e-7)


def test_a_copy_carries_on_by_itself(chains):
    monitor = mc.Monitor()
    monitor.update(chains[:, :1000])
    for other in (copy.deepcopy(monitor), pickle.loads(pickle.dumps(monitor))):
        other.update(chains[:, 1000:])
        assert (other.nsim, monitor.nsim) == (12_000, 4000)


@pytest.mark.parametrize("form", [np.asarray, labelled])
@pytest.mark.parametrize("cuts", [[], [1500], [1501], [1502], [1500, 1501, 1502], [2950]])
def test_a_draw_of_nan_counts_wherever_the_pieces_fall(tmp_path, chains, form, cuts):
    chains[1, 1500:1502] = np.nan
    chains[2, 2900:] = np.nan  # Only this is padding.
    monitor = mc.Monitor(eps=0.5)
    for piece in np.split(chains, cuts, axis=1):
        monitor.update(form(piece))
        monitor.save(tmp_path / "state")
        monitor = mc.Monitor.load(tmp_path / "state")
    whole = mc.diagnose(chains)
    assert (monitor.nsim, whole.draws, monitor.done) == (11_900, 11_900, False)
    assert monitor.diagnose().problems == whole.problems
    assert monitor.diagnose().table["mean"].isna().all()


@pytest.mark.parametrize("start", [1e16, -1e40, 1e200])
@pytest.mark.parametrize("length", [1, 30])
def test_a_wild_start_costs_the_later_draws_no_digits(tmp_path, chains, start, length):
    chains += 3
    chains[:, :length] += start * np.linspace(1, 0.5, length)[:, None]
    monitor = mc.Monitor(burn="auto")
    for piece in np.split(chains, [1, 20, 700], axis=1):
        monitor.update(piece)
        monitor.save(tmp_path / "state")
        monitor = mc.Monitor.load(tmp_path / "state")
    found = monitor.result()
    assert length <= found.burn <= 4 * length
    assert_allclose(
        found.to_dataframe(), mc.mcse_multi(chains[:, found.burn :]).to_dataframe(), rtol=1e-7
    )


@pytest.mark.parametrize("start", [1e16, 1e30, 1e100, 1e250])
def test_a_start_that_fades_through_many_orders_is_dropped_whole(chains, start):
    chains[:, :50, 0] += np.geomspace(start, 1, 51)[:50]
    monitor = mc.Monitor(burn="auto")
    monitor.update(chains)
    found = monitor.result()
    assert found.burn >= 48
    assert abs(found.est[0]) < 4 * found.se[0] < 0.1
