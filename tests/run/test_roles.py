"""The role of each column of a table: guessed, in doubt, or stated."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import ar1, divergences_in, kinds_in, mcmcse, reading

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")

X = ar1([0.6, 0.8], 4, 600)
ONE = pd.DataFrame(X[0], columns=["a", "b"])
RNG = np.random.default_rng(0)
WEIGHTS = np.exp(X[0, :, 0] / 3)


@pytest.fixture(params=["frame", "csv", "parquet", "feather"])
def given(request, tmp_path):
    """A function that gives a table as a user might have it."""

    def save(frame):
        if request.param == "frame":
            return frame
        path = tmp_path / f"run.{request.param}"
        options = {"index": False} if request.param == "csv" else {}
        getattr(frame, f"to_{request.param}")(path, **options)
        return path

    return save


def assert_same(read, x):
    """The reading has the chains, the means and the errors of the array `x`."""
    x = x if x.ndim == 3 else x[None]
    assert read.sizes == (len(x), x.shape[0] * x.shape[1])
    columns = ["mean", "mcse_mean"]
    assert_allclose(read.table[columns], mc.summary(x)[columns], rtol=1e-9)


def stacked(name, by_step=False):
    """The chains of X as one table, with their numbers in the column `name`."""
    rows = X.swapaxes(0, 1) if by_step else X
    numbers = np.tile(range(4), 600) if by_step else np.repeat(range(4), 600)
    return pd.DataFrame({name: numbers, **dict(zip("ab", rows.reshape(-1, 2).T, strict=True))})


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("iter", np.arange(600)),
        ("ITER", 1001 + 5 * np.arange(600)),
        ("step", np.arange(600.0)),
        ("X", 1 + np.arange(600)),
        ("time", np.cumsum(RNG.exponential(size=600))),
        ("time_ps", 0.002 * np.arange(600)),
        ("calls", np.cumsum(RNG.integers(1, 9, 600))),
    ],
)
def test_a_column_that_counts_up_is_an_index(given, name, values):
    read = reading(given(ONE.assign(**{name: values})))
    assert_same(read, X[0])
    assert (f"Took {name} as an index" in read.notes, read.warned) == (True, "")


@pytest.mark.parametrize("steps", [RNG.exponential(size=600), RNG.random(600) < 0.3])
def test_any_other_column_that_never_falls_is_in_doubt(given, steps):
    table = given(ONE.assign(best=np.cumsum(steps)))
    assert_same(reading(table), X[0])
    assert 'roles={"best": "parameter"}' in reading(table).warned
    assert kinds_in(table, roles={"best": "parameter"})[0] == "drift"


@pytest.mark.parametrize("name", ["step", "time", "X", "walker", "sample"])
def test_a_parameter_may_have_the_name_of_an_index(given, name):
    assert_same(reading(given(ONE.rename(columns={"a": name}))), X[0])


@pytest.mark.parametrize("share", [0.005, 0.02, 0.05, 0.95])
def test_a_rare_indicator_is_no_index(share):
    for seed in range(10):
        flags = np.random.default_rng(seed).random(2400) < share
        table = pd.DataFrame({"a": X[..., 0].ravel(), "z": 3 + flags, "diverging": flags})
        verdict = mc.diagnose(table)
        assert (verdict.chains, "z" in verdict.table.index) == (1, True)
        assert divergences_in(verdict) == flags.sum()


def test_a_short_table_has_the_indices_of_a_long_one(tmp_path):
    clocked = ONE.assign(time=np.cumsum(RNG.exponential(size=600)))
    tables = [clocked[:5], clocked]
    for number, table in enumerate(tables):
        table.to_csv(tmp_path / f"{number}.csv", index=False)
    for x, options in ((tmp_path, {}), (tables, {}), (tables, {"join": "draws"})):
        assert list(reading(x, **options).table.index) == ["a", "b"]
    monitor = mc.Monitor()
    monitor.update(clocked)
    monitor.save(tmp_path / "state.npz")
    monitor = mc.Monitor.load(tmp_path / "state.npz")
    monitor.update(clocked[:5])
    assert monitor.nsim == 605


def test_positions_are_those_of_a_frame_without_its_index():
    frame = stacked("chain").assign(draw=np.arange(2400) % 600, c=0).set_index(["chain", "draw"])
    assert_same(reading(frame, roles={2: "ignore"}), X)


def test_a_column_of_walkers_in_the_middle(given):
    x = ar1([0.9] * 8, 4, 300)
    table = pd.DataFrame(x.swapaxes(0, 1).reshape(-1, 8)).add_prefix("p")
    table.insert(4, "w", np.arange(1200) % 4)
    assert_same(reading(given(table)), x)


def test_a_parameter_that_drifts_is_no_index(given):
    table = given(ONE.assign(b=ONE["b"] + np.linspace(0, 300, 600)))
    assert list(reading(table).table.index) == ["a", "b"]


@pytest.mark.parametrize("by_step", [False, True])
@pytest.mark.parametrize("name", ["walker", "chain_id", "Chain.No", "CHAIN"])
def test_a_column_of_chains(given, name, by_step):
    assert_same(reading(given(stacked(name, by_step))), X)


@pytest.mark.parametrize("by_step", [False, True])
def test_a_column_of_chains_with_no_header(tmp_path, by_step):
    np.savetxt(tmp_path / "chain.dat", stacked("c", by_step))
    assert_same(reading(tmp_path / "chain.dat"), X)
    first_line = mcmcse("diagnose", tmp_path / "chain.dat").out.splitlines()[0]
    assert "4 chains of 600 draws, 2 parameters. Took x[0] as the chain" in first_line


def test_blocks_under_another_name_are_in_doubt(given):
    table = given(stacked("model"))
    assert 'roles={"model": "chain"}' in reading(table).warned
    assert_same(stated := reading(table, roles={"model": "chain"}), X)
    assert not stated.warned


def test_a_counter_that_starts_again_shows_chains(given):
    assert_same(
        reading(given(stacked("c").drop(columns="c").assign(step=np.arange(2400) % 600))), X
    )


def test_a_counter_that_repeats_shows_walkers(given):
    table = stacked("c", by_step=True).drop(columns="c").assign(step=np.arange(2400) // 4)
    assert_same(reading(given(table)), X)


@pytest.mark.parametrize("form", ["chain{}.{}", "X{}.{}", "{}.{}", "chain.{}.{}"])
def test_chains_side_by_side(given, form):
    x = X + np.array([0, 0, 0, 5])[:, None, None]
    columns = {
        form.format(c + 1, name): x[c, :, j] for j, name in enumerate("ab") for c in range(4)
    }
    table = given(pd.DataFrame(columns))
    assert_same(read := reading(table), x)
    assert list(read.table.index) == ["a", "b"]
    assert kinds_in(table)[0] == "chains-disagree"
    assert len(reading(table, roles={form.format(1, "a"): "parameter"}).table) == 8


def test_chains_side_by_side_that_lack_a_parameter(given):
    table = pd.DataFrame(X[:3, :, 0].T, columns=["chain1.a", "chain1.b", "chain2.a"])
    assert "not every chain has b" in reading(given(table)).warned


def test_numbers_that_may_be_chains_or_components():
    def read(*names):
        return reading(pd.DataFrame(X[..., 0].T, columns=list(names)))

    assert read("chain2.a", "chain2.b", "chain5.a", "chain5.b").sizes[0] == 2
    assert read("x1.mean", "x1.sd", "x2.mean", "x2.sd")[::3] == ((1, 600), "")
    assert read("mu.1", "mu.2", "sd.1", "sd.2")[::3] == ((1, 600), "")
    assert "as in chain1.mu" in read("mu.1", "sd.1", "mu.2", "sd.2").warned


def test_coefficients_of_x1_and_x2_are_not_chains(given):
    names = ["intercept", "X1.slope", "X2.slope", "sigma"]
    assert reading(given(pd.DataFrame(X[..., 0].T, columns=names))).sizes == (1, 600)


def test_a_weight_before_a_likelihood_weights_the_rows(given):
    read = reading(
        given(pd.DataFrame({"weight": WEIGHTS, "logl": -(ONE["b"] ** 2), "a": ONE["a"]}))
    )
    assert read.table["mean"].to_dict() == pytest.approx({"a": np.average(ONE["a"], 0, WEIGHTS)})


def test_a_weight_may_be_that_of_a_mixture(given):
    assert "weight" in reading(given(pd.DataFrame({"weight": WEIGHTS, "lp": X[1, :, 0]}))).warned
    table = given(ONE.assign(weight=WEIGHTS))
    assert 'roles={"weight": "weight"}' in reading(table).warned
    assert reading(table, roles={"weight": "parameter"}).warned == ""
    means = reading(table, roles={"weight": "weight"}).table["mean"]
    assert_allclose(means, np.average(ONE, 0, WEIGHTS))


def test_whole_weights_are_repeats(given):
    counts = RNG.integers(0, 5, 600)
    assert_same(
        reading(given(ONE.assign(n=counts)), roles={"n": "weight"}), np.repeat(X[0], counts, 0)
    )


def test_every_role_can_be_stated(given):
    table = stacked("run").assign(
        k=np.arange(2400) % 600, junk=1e9, u=X[..., 0].ravel() / 4, ll=0.0, rate=0.5
    )
    roles = {0: "chain", "k": "draw", "junk": "ignore", "u": "log_weight", "ll": "log_density"}
    means = reading(given(table), roles=roles | {-1: "statistic"}).table["mean"]
    assert_allclose(means, np.average(table[["a", "b"]], 0, np.exp(table["u"])))


@pytest.mark.parametrize(
    ("x", "roles"),
    [
        (np.column_stack([X[0], WEIGHTS]), {2: "weight"}),
        (np.column_stack([X[0], WEIGHTS])[None], {-1: "weight"}),
        (np.column_stack([X[0], WEIGHTS]).reshape(2, 300, 3), {"x[2]": "weight"}),
        ({"x": X[:1], "w": WEIGHTS[None]}, {"w": "weight"}),
        (
            xr.Dataset({"x": (("draw", "k"), X[0]), "w": ("draw", np.log(WEIGHTS))}),
            {"w": "log_weight"},
        ),
    ],
)
def test_roles_in_what_is_no_table(x, roles):
    assert_allclose(reading(x, roles=roles).table["mean"], np.average(X[0], 0, WEIGHTS))


def test_the_chain_of_an_array_by_position():
    assert_same(reading(stacked("c", by_step=True).to_numpy(), roles={0: "chain"}), X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"roles": {"a": "walker"}}, "role 'walker'"),
        ({"roles": {"c": "chain"}}, "column in roles 'c'"),
        ({"roles": {2: "chain"}}, "column in roles 2"),
        ({"roles": {"a": "chain"}}, "not the number of a chain"),
        ({"roles": {"a": "weight"}}, "negative"),
        ({"roles": {"a": "weight", "b": "log_weight"}}, "only one column"),
        ({"roles": ["a"]}, "must be a dict"),
        ({"interleaved": 0}, "number of walkers"),
        ({"interleaved": True}, "number of walkers"),
        ({"interleaved": 601}, "has 600 rows"),
        ({"join": "rows"}, "join 'rows'"),
    ],
)
def test_wrong_options_are_refused(given, options, message):
    with pytest.raises(mc.InputError, match=message):
        mc.summary(given(ONE), **options)


def test_roles_reach_every_way_in(tmp_path):
    stacked("model").to_csv(path := tmp_path / "run.csv", index=False)
    roles = {"model": "chain"}
    assert_same(reading(mc.open_draws(path, roles=roles)), X)
    assert_same(reading(mc.open_run(path, roles=roles)), X)
    job = {"inputs": {"paths": [path], "roles": roles}, "analyses": [{"kind": "diagnose"}]}
    assert mc.run_job(job)[0].chains == 4
    assert mcmcse("convert", path, tmp_path / "run.zarr", "--role", "0=chain").code == 0
    assert_same(reading(tmp_path / "run.zarr"), X)
    assert "--role model=chain" in mcmcse("diagnose", path).err


def test_to_dataframe_of_arviz_keeps_its_divergences(given):
    grid = ("chain", "draw")
    idata = az.InferenceData(
        posterior=xr.Dataset({"t": ((*grid, "k"), X)}, {"k": ["it's", "b, c"], "chain": range(4)}),
        sample_stats=xr.Dataset({"diverging": (grid, X[..., 0] > 1), "lp": (grid, X[..., 1])}),
        log_likelihood=xr.Dataset({"y": (grid, X[..., 0])}),
    ).assign_coords(draw=range(600), chain=range(4))
    frame = idata.to_dataframe()
    table = given(frame) if given(ONE) is ONE else given(frame.rename(columns=str))
    assert_same(read := reading(table), X)
    assert list(read.table.index) == ["t[it's]", "t[b, c]"]
    assert reading(idata.to_dataframe(groups="posterior")).table.equals(read.table)
    assert mc.diagnose(table).problems[0].message == mc.diagnose(idata).problems[0].message


def with_statistics(**statistics):
    return {"posterior": {"x": X}, "sample_stats": statistics}


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("sampler_0__diverging", "divergences"),
        ("hmc_state.diverging", "divergences"),
        ("reached_max_tree_depth", "tree-depth"),
        ("sampler_1__reached_max_treedepth", "tree-depth"),
    ],
)
def test_spellings_of_statistics(name, kind):
    assert kind in kinds_in(with_statistics(**{name: X[..., 0] > 1}))


def test_a_divergence_of_any_step_method_counts():
    flags = {"sampler_0__diverging": X[..., 0] > 99, "sampler_1__diverging": X[..., 0] > 1}
    [problem, *_] = mc.diagnose(with_statistics(**flags)).problems
    assert problem.message.startswith(f"{(X[..., 0] > 1).sum()} ")


def test_a_flag_of_divergence_that_is_not_used_is_named(given):
    assert "has_diverged" in reading(with_statistics(has_diverged=X[..., 0] > 1)).warned
    assert "has_diverged" in reading(given(ONE.assign(has_diverged=ONE["a"] > 1))).warned
    assert reading(given(ONE.rename(columns={"a": "divergence_time"}))).warned == ""


def test_leaving_out_a_variable_that_is_absent():
    assert_same(reading(ONE, var_names=["~absent"]), X[0])
    assert list(reading(ONE, var_names=["~absent", "~a"]).table.index) == ["b"]


def test_spread_draws_of_tidybayes(given):
    rows = [
        {".chain": c + 1, ".iteration": i + 1, ".draw": 50 * c + i + 1, "school": school}
        | {"theta": X[c, i, j], "mu": X[c, i + 50, 0]}
        for j, school in enumerate(["east", "west"])
        for c in range(4)
        for i in range(50)
    ]
    read = reading(given(pd.DataFrame(rows)))
    assert list(read.table.index) == ["theta[east]", "theta[west]", "mu"]
    assert_same(read, np.dstack([X[:, :50], X[:, 50:100, 0]]))
