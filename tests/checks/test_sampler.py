"""A sampler's own statistics, wherever they are."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcmcse_dask as mc
from mcmcse_dask.frontend import Goal, Watcher
from tests.support import ar1, labelled, mcmcse, store

X = ar1([0.2] * 3, 4, 2000)
DIVERGING = (X[..., 1] < -2.5) & (np.arange(4) > 1)[:, None]
ENERGY, SLOW = ar1([0.5, 0.95], 4, 2000, seed=1).transpose(2, 0, 1)
DEPTH = np.where(np.arange(2000) % 20 == 0, 10, 3) + np.zeros((4, 1), int)


def tree(attrs=None, **statistics):
    columns = {name: (("chain", "draw"), values) for name, values in statistics.items()}
    return xr.DataTree.from_dict(
        {"posterior": labelled(X), "sample_stats": xr.Dataset(columns, attrs=attrs)}
    )


def frame(**statistics):
    columns = {
        "chain": np.repeat(range(4), 2000),
        **{f"x[{j}]": X[..., j].ravel() for j in range(3)},
    }
    return pd.DataFrame(columns | {name: values.ravel() for name, values in statistics.items()})


def stan(folder, setting="# max_depth = 10 (Default)\n"):
    table = frame(lp__=-ENERGY, treedepth__=DEPTH, divergent__=1 * DIVERGING, energy__=ENERGY)
    table.columns = [name.replace("[", ".").rstrip("]") for name in table]
    for chain, rows in table.groupby("chain"):
        text = rows[[*table.columns[4:], *table.columns[1:4]]].to_csv(index=False)
        (folder / f"{chain}.csv").write_text(f"# stan_version_major = 2\n{setting}{text}")
    return folder


def turing(folder):
    frame(lp=-ENERGY, n_steps=DEPTH, numerical_error=DIVERGING, hamiltonian_energy=ENERGY).to_csv(
        folder / "t.csv"
    )
    return folder / "t.csv"


def netcdf(folder):
    tree(diverging=DIVERGING).to_netcdf(folder / "run.nc", engine="h5netcdf")
    return folder / "run.nc"


def converted(folder):
    assert mcmcse("convert", stan(folder), folder / "out.zarr").code == 0
    return folder / "out.zarr"


def kinds(verdict):
    return [problem.kind for problem in verdict.problems]


@pytest.mark.parametrize(
    "given",
    [
        lambda _: tree(diverging=DIVERGING),
        lambda _: [tree(diverging=DIVERGING).isel(chain=[c]) for c in range(4)],
        lambda _: frame(divergent__=DIVERGING),
        lambda folder: store(tree(diverging=DIVERGING), folder / "run.zarr"),
        lambda folder: mc.open_draws(stan(folder)),
        netcdf,
        stan,
        turing,
        converted,
    ],
)
def test_divergences_point_at_a_parameter(tmp_path, given):
    x, monitor = given(tmp_path), mc.Monitor(eps=0.5)
    verdict = mc.diagnose(x)
    problem = verdict.problems[0]
    assert (problem.kind, problem.parameters, problem.chains) == ("divergences", ("x[1]",), (2, 3))
    assert problem.message.startswith(f"{DIVERGING.sum()} of 8,000 steps")
    assert (verdict.ok, verdict.draws_needed, "more draws," in str(verdict)) == (False, None, False)
    monitor.update(x)
    monitor.save(tmp_path / "state")
    assert (mc.Monitor.load(tmp_path / "state").diagnose().problems, monitor.done) == (
        verdict.problems,
        False,
    )


def test_burn_drops_divergences_but_thinning_does_not():
    early = np.broadcast_to(np.arange(2000) == 7, (4, 2000))
    assert mc.diagnose(tree(diverging=early), burn=10).ok
    assert kinds(mc.diagnose(tree(diverging=early), thin=2)) == ["divergences"]
    with pytest.warns(mc.ConvergenceWarning, match="4 of 8,000 steps diverged"):
        mc.summary(tree(diverging=early))


def test_the_energy_by_its_definition():
    energy = np.concatenate([ENERGY[:3], SLOW[3:]])
    with dask.config.set({"mcmcse.block-size": "2 kB"}):
        [problem] = mc.diagnose(tree(energy=energy)).problems
    bfmi = (np.diff(SLOW[3]) ** 2).sum() / (2000 * SLOW[3].var())
    assert (problem.kind, problem.chains, f"as low as {bfmi:.2f}" in problem.message) == (
        "energy",
        (3,),
        True,
    )


def test_a_maximum_depth_is_never_guessed(tmp_path):
    assert mc.diagnose(tree(tree_depth=DEPTH)).problems == ()
    assert "tree-depth" not in kinds(mc.diagnose(stan(tmp_path, setting="")))
    assert "tree-depth" in kinds(mc.diagnose(converted(tmp_path)))
    for x in (
        tree({"max_treedepth": 10}, depth=DEPTH),
        tree(reached_max_treedepth=DEPTH > 9),
        tree(maxdepth_reached=DEPTH > 9),
    ):
        verdict = mc.diagnose(x)
        assert (kinds(verdict), verdict.ok, "5.0% of the steps" in str(verdict)) == (
            ["tree-depth"],
            True,
            True,
        )


def test_statistics_of_another_shape_are_not_passed_over_in_silence():
    x = tree(diverging=DIVERGING[:, :1000])
    with pytest.warns(mc.InputWarning, match="statistics are not checked"):
        mc.diagnose(x)


@pytest.mark.parametrize("thin", [1, 3])
@pytest.mark.parametrize(
    "given",
    [stan, lambda folder: store(tree(diverging=DIVERGING, energy=ENERGY), folder / "run.zarr")],
)
def test_watch_sees_them(tmp_path, given, thin):
    path, options = given(tmp_path), {"burn": 100, "thin": thin}
    watcher = Watcher([str(path)], options, Goal(eps=0.5))
    while not watcher.poll():
        pass
    found, whole = watcher.monitor.diagnose(), mc.diagnose(path, **options)
    assert (found.problems[0].message, watcher.done) == (whole.problems[0].message, False)


def test_a_store_is_read_once(tmp_path, reads):
    x = tree(diverging=DIVERGING)
    x.to_zarr(
        tmp_path / "run.zarr",
        consolidated=False,
        encoding={"/posterior": {"x": {"chunks": (1, 300, 3)}}},
    )
    assert kinds(mc.diagnose(tmp_path / "run.zarr")) == ["divergences"]
    assert set(reads.values()) == {1}
