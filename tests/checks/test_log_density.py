"""The sampler's log density is checked as a parameter is, and stays out of the table."""

import emcee
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcmcse_dask as mc
from mcmcse_dask.frontend import Goal, Watcher
from tests.support import ar1, labelled, mcmcse, store, walkers

X = ar1([0.2] * 3, 4, 2000)
SOUND = ar1([0.4], 4, 2000, seed=1)[..., 0] - 50
LOW_IN_CHAIN_2 = SOUND - 13 * SOUND.std() * (np.arange(4) == 2)[:, None]


def tree(**statistics):
    columns = {name: (("chain", "draw"), values) for name, values in statistics.items()}
    return xr.DataTree.from_dict({"posterior": labelled(X), "sample_stats": xr.Dataset(columns)})


def stan(lp, folder):
    for chain in range(4):
        table = pd.DataFrame(X[chain], columns=["x.1", "x.2", "x.3"])
        table.insert(0, "lp__", lp[chain])
        (folder / f"{chain}.csv").write_text(
            "# stan_version_major = 2\n" + table.to_csv(index=False)
        )
    return folder


def getdist(lp, folder):
    for chain in range(4):
        rows = np.column_stack([np.ones(2000), -lp[chain], X[chain]])
        np.savetxt(folder / f"run.{chain}.txt", rows, header="weight minuslogpost a b c")
    return folder


def converted(lp, folder):
    assert mcmcse("convert", stan(lp, folder), folder / "out.zarr").code == 0
    return folder / "out.zarr"


FORMS = {
    "PyMC": lambda lp, _: tree(lp=lp),
    "NumPyro": lambda lp, _: tree(potential_energy=-lp),
    "a store": lambda lp, folder: store(tree(lp=lp), folder / "run.zarr"),
    "Stan": stan,
    "GetDist": getdist,
    "converted": converted,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_chain_of_lower_density_disagrees(tmp_path, form):
    x, monitor = FORMS[form](LOW_IN_CHAIN_2, tmp_path), mc.Monitor(eps=0.5)
    verdict = mc.diagnose(x)
    [problem] = verdict.problems
    assert (problem.kind, problem.parameters, len(verdict.table)) == ("chains-disagree", (), 3)
    assert problem.message.startswith("The chains disagree on the log density.")
    assert f"{LOW_IN_CHAIN_2[2].mean():.3g}" in problem.message
    monitor.update(x)
    monitor.save(tmp_path / "state")
    assert mc.Monitor.load(tmp_path / "state").diagnose().problems == verdict.problems
    assert not monitor.done


@pytest.mark.parametrize("form", FORMS)
def test_a_sound_one_is_checked_and_changes_no_figure(tmp_path, form):
    verdict = mc.diagnose(FORMS[form](SOUND, tmp_path))
    assert (verdict.problems, "log density" in verdict.unchecked) == ((), False)
    assert verdict.precision == pytest.approx(mc.diagnose(X).precision)


@pytest.mark.parametrize("form", ["Stan", "a store"])
def test_watch_sees_it(tmp_path, form):
    path, options = FORMS[form](LOW_IN_CHAIN_2, tmp_path), {"burn": 100, "thin": 2}
    watcher = Watcher([str(path)], options, Goal(eps=0.5))
    while not watcher.poll():
        pass
    found, whole = watcher.monitor.diagnose(), mc.diagnose(path, **options)
    assert (found.blocking, watcher.done) == (["chains-disagree"], False)
    assert found.problems[0].message.split(". ")[0] == whole.problems[0].message.split(". ")[0]


@pytest.mark.parametrize(
    ("kind", "lp"),
    [
        ("drift", SOUND + np.linspace(0, 2, 2000)),
        ("too-short", ar1([0.97], 4, 2000)[..., 0]),
        ("burn-in", SOUND - 100 * np.exp(-np.arange(2000) / 20)),
    ],
)
def test_its_other_faults(kind, lp):
    [problem] = mc.diagnose(tree(lp=lp)).problems
    assert (problem.kind, "the log density" in problem.message) == (kind, True)


def test_its_burn_in_is_dropped():
    x, monitor = tree(lp=SOUND - 100 * np.exp(-np.arange(2000) / 20)), mc.Monitor(burn="auto")
    monitor.update(x)
    for verdict in (mc.diagnose(x, burn="auto"), monitor.diagnose()):
        assert (verdict.ok, 100 < verdict.burn < 300) == (True, True)


@pytest.mark.parametrize("lp", [0 * SOUND, np.where(SOUND > -47, -np.inf, SOUND)])
def test_one_that_is_constant_or_infinite_goes_unchecked(lp):
    """Stan's fixed_param writes 0 throughout."""
    verdict = mc.diagnose(tree(lp=lp))
    assert (verdict.problems, "log density" in verdict.unchecked) == ((), True)


@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
def test_emcee_has_one_in_memory_and_in_its_file(tmp_path):
    sampler, start = walkers(8, 2, backend=emcee.backends.HDFBackend(tmp_path / "run.h5"))
    sampler.run_mcmc(start, 100)
    watcher = Watcher([str(tmp_path / "run.h5")], {}, Goal())
    while not watcher.poll():
        pass
    watched = watcher.monitor.diagnose()
    for verdict in (mc.diagnose(sampler), mc.diagnose(tmp_path / "run.h5"), watched):
        assert ("log density" in verdict.unchecked, len(verdict.table)) == (False, 2)
