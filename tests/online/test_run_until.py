import itertools
import os
import signal
import subprocess
import sys
from collections import namedtuple

import emcee
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask.frontend import Goal, Watcher
from mcmcse_dask.online.patience import uninterrupted
from tests.support import ar1, mcmcse, walkers

X = ar1([0.3, 0.6], 4, 20_000)
Draw = namedtuple("Draw", ["chain", "tuning", "stats", "point"])


def pieces(x, size=250):
    return iter(np.split(x, x.shape[1] // size, axis=1))


@pytest.mark.parametrize("ball", [1, 1e-4])
@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_emcee_stops_near_what_its_true_tau_calls_for(ball):
    """τ is 32 steps, by the variance of the means of long runs."""
    sampler, start = walkers(32, 2, ball)
    verdict = mc.run_until(sampler, start, eps=0.1)
    assert verdict.precise
    assert 1 / 1.5 < 32 * sampler.iteration / (32 * mc.min_ess(2, eps=0.1)) < 1.5
    assert (verdict.burn > 0) == (ball < 1)
    assert_allclose(verdict.table["mean"], sampler.get_chain(discard=verdict.burn).mean((0, 1)))


def test_max_draws_and_ctrl_c_lose_nothing_and_the_run_goes_on():
    sampler, start = walkers(16, 2)
    with pytest.warns(mc.ConvergenceWarning, match="max_draws"):
        verdict = mc.run_until(sampler, start, max_draws=5000, burn=0)
    assert (sampler.iteration, verdict.precise) == (312, False)
    calls, density = itertools.count(), sampler.log_prob_fn

    def interrupted(x):
        if next(calls) == 11:
            raise KeyboardInterrupt
        return density(x)

    sampler.log_prob_fn = interrupted
    with pytest.warns(mc.ConvergenceWarning, match="Interrupted after 5,072"):
        verdict = mc.run_until(sampler, burn=0)
    assert_allclose(verdict.table["mean"], sampler.get_chain().mean((0, 1)))
    assert mc.run_until(sampler, None, eps=0.2).precise


def test_ctrl_c_waits_for_an_update_to_end():
    steps = []

    def update():
        with uninterrupted():
            os.kill(os.getpid(), signal.SIGINT)
            steps.extend(range(1000))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        update()
    signal.signal(signal.SIGINT, before)
    assert len(steps) == 1000


def test_a_function_is_called_until_the_run_is_precise(capsys):
    rest = pieces(X)
    verdict = mc.run_until(lambda name: {name: next(rest)}, "theta", progress=True)
    drawn = 20_000 - 250 * len(list(rest))
    assert verdict.precise
    assert_allclose(verdict.table["mcse_mean"], mc.mcse(X[:, :drawn]).se)
    assert not mc.diagnose(X[:, : int(0.85 * drawn)]).precise
    assert "of 6,146; worst theta[1]" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("x", "kind"),
    [
        (X + 3 * np.arange(4)[:, None, None], "chains-disagree"),
        (X[[0, 0, 1, 2]], "dependent-chains"),
        (np.ones_like(X), None),
    ],
)
def test_it_gives_up_when_more_cannot_help(x, kind):
    rest = pieces(x)
    with pytest.warns(mc.ConvergenceWarning, match="more would not help"):
        verdict = mc.run_until(rest)
    assert not verdict.ok
    assert kind is None or verdict.problems[0].kind == kind
    assert len(list(rest)) > 60


def test_a_divergence_ends_it_at_once_unless_ignored():
    def groups():
        return (
            {"posterior": {"x": p}, "sample_stats": {"diverging": p[..., 0] > 2}} for p in pieces(X)
        )

    with pytest.warns(mc.ConvergenceWarning, match="after 1,000 draws.*diverged"):
        mc.run_until(groups())
    assert mc.run_until(groups(), ignore="divergences").precise


def test_misuse():
    for arguments, options in [((X,), {}), ((walkers(8, 2)[0],), {}), ((list,), {"max_draws": 0})]:
        with pytest.raises(mc.InputError):
            mc.run_until(*arguments, **options)


def test_the_callback_skips_tuning_and_stops():
    monitor, counts = mc.Monitor(eps=0.1), [0] * 4

    def sample():
        for t, chain in itertools.product(range(-100, 20_000), range(4)):
            counts[chain] = max(t + 1, 0)
            point = {"x": X[chain, t] + 50 * (t < 0)}
            monitor.callback(trace=None, draw=Draw(chain, t < 0, [{"diverging": t < 0}], point))

    with pytest.raises(KeyboardInterrupt):
        sample()
    assert monitor.done
    assert max(counts) < 2000
    assert_allclose(
        monitor.result().cov, mc.mcse_multi([x[:n] for x, n in zip(X, counts, strict=True)]).cov
    )


WRITER = """
import sys, emcee
from tests.support import walkers
sampler, start = walkers(32, 2, backend=emcee.backends.HDFBackend(sys.argv[1]))
sampler.run_mcmc(start, 700)
"""


def test_watch_does_not_take_an_empty_file_for_text(tmp_path, monkeypatch):
    """It may become HDF5 just after its format was judged."""
    path = tmp_path / "run.h5"
    path.touch()

    def judged_and_then_written(location):
        path.write_bytes(b"\x89HDF\r\n\x1a\n\0\1")
        return "table"

    monkeypatch.setattr("mcmcse_dask.online.following.detect", judged_and_then_written)
    watcher = Watcher([str(path)], {}, Goal())
    watcher.poll()
    assert watcher.waiting == [f"{path} has no draws yet."]


@pytest.mark.slow
def test_watch_follows_emcee_and_leaves_its_writer_alone(tmp_path):
    path = tmp_path / "run.h5"
    watcher, counts = Watcher([str(path)], {}, Goal()), set()
    with subprocess.Popen([sys.executable, "-c", WRITER, path]) as writer:
        while writer.poll() is None:
            watcher.poll()
            counts.add(watcher.monitor.nsim)
    os.utime(path, (0, 0))
    watcher.poll()
    assert (writer.returncode, watcher.events, len(counts) > 5) == (0, [], True)
    backend = emcee.backends.HDFBackend(path)
    assert_allclose(watcher.monitor.result().cov, mc.mcse_multi(backend).cov)
    assert mcmcse("watch", path, "--eps", 0.3, "--timeout", 0).code == 0
    backend.reset(32, 2)
    watcher.poll()
    assert "Starting again" in watcher.events[0]
