"""``burn="auto"``."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from benchmarks.runs import BROKEN

pytestmark = pytest.mark.filterwarnings("error")
# The draws until each is within a tenth of an sd.
TRANSIENTS = {"burn-in, one chain": 57, "burn-in, four chains": 31, "long burn-in": 1460}


@pytest.mark.parametrize(("name", "length"), TRANSIENTS.items())
def test_it_drops_the_transient_and_little_more(name, length):
    x = BROKEN[name](np.random.default_rng(0))
    clean = replace(BROKEN[name], change=lambda x, **_: x)(np.random.default_rng(0))
    fit, verdict = mc.mcse(x, burn="auto"), mc.diagnose(x, burn="auto")
    assert fit.burn == verdict.burn == mc.diagnose(x).burn <= 2.2 * length
    assert abs(fit.est[0] - clean[:, fit.burn :, 0].mean()) < 0.2 * fit.se[0]
    assert f"first {fit.burn:,} draws" in fit.messages[0]
    assert (verdict.ok, mc.diagnose(x, burn=fit.burn).burn) == (True, 0)
    assert_allclose(mc.summary(x, burn="auto"), mc.summary(x, burn=fit.burn))


@pytest.mark.parametrize("size", [1e6, -1e12, 1e200])
def test_one_wild_first_draw(chains, size):
    chains[2, 0, 1] = size
    [problem] = mc.diagnose(chains).problems
    assert (problem.kind, problem.parameters, problem.chains) == ("burn-in", ("x[1]",), (2,))
    assert 1 <= mc.summary(chains, burn="auto").attrs["burn"] <= 3


def test_a_wild_start_that_hides_a_mild_one():
    x = BROKEN["long burn-in"](np.random.default_rng(0))
    x[0, 0, 0] = 1e30
    monitor = mc.Monitor(burn="auto")
    monitor.update(x)
    for verdict in (mc.diagnose(x, burn="auto"), monitor.diagnose()):
        assert (verdict.ok, verdict.burn > 1460) == (True, True)


def test_the_advice_counts_from_the_first_stored_draw():
    x = BROKEN["long burn-in"](np.random.default_rng(0))
    verdict = mc.diagnose(x, burn=100, thin=2)
    assert f"burn={100 + verdict.burn}," in verdict.problems[0].advice
    assert mc.diagnose(x, burn=100 + verdict.burn, thin=2).ok


def test_never_more_than_half_and_nothing_of_a_drift():
    x = BROKEN["long burn-in"](np.random.default_rng(0))
    assert mc.diagnose([*x[:3], x[3, :3000]], burn="auto").table.attrs["burn"] <= 1500
    assert mc.diagnose(BROKEN["drifting mean"](np.random.default_rng(0)), burn="auto").burn == 0


@pytest.mark.parametrize("name", TRANSIENTS)
@pytest.mark.parametrize("joint", [False, True])
def test_a_monitor_drops_it_after_the_fact(tmp_path, name, joint):
    x, monitor = BROKEN[name](np.random.default_rng(0)), mc.Monitor(burn="auto", multivariate=joint)
    for piece in np.array_split(x, 7, axis=1):
        monitor.update(piece)
        monitor.save(tmp_path / "state")
        monitor = mc.Monitor.load(tmp_path / "state")
    found, whole = monitor.result(), (mc.mcse_multi if joint else mc.mcse)(x, burn="auto")
    assert (monitor.done, found.burn, monitor.diagnose().burn) == (True, whole.burn, whole.burn)
    assert_allclose(found.to_dataframe(), whole.to_dataframe(), rtol=1e-7)


def test_a_monitor_drops_a_given_number(chains, tmp_path):
    monitor = mc.Monitor(burn=1200)
    for piece in np.array_split(chains, 5, axis=1):
        monitor.update(piece)
        monitor.save(tmp_path / "state")
        monitor = mc.Monitor.load(tmp_path / "state")
    assert_allclose(monitor.result().cov, mc.mcse_multi(chains, burn=1200).cov)
    with pytest.raises(mc.InputError, match="not a fraction"):
        mc.Monitor(burn=0.1)
