import subprocess
import sys

import arviz as az
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import ar1, labelled


@pytest.fixture
def model():
    x = ar1(np.linspace(0, 0.6, 8), 4, 1000)
    variables = {
        "mu": (("chain", "draw"), x[..., 0]),
        "theta": (("chain", "draw", "school"), x[..., 1:4]),
    }
    variables["w"] = (("chain", "draw", "i", "j"), x[..., 4:].reshape(4, 1000, 2, 2))
    return xr.Dataset(
        variables, {"school": ["A", "B", "C"], "chain": [1, 2, 3, 4], "draw": np.arange(1000)}
    )


def frame(x):
    rows = pd.MultiIndex.from_product(
        [range(x.shape[0]), range(x.shape[1])], names=["Chain", "Draw"]
    )
    return pd.DataFrame(x.reshape(-1, x.shape[2]), rows)


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        lambda x: x.tolist(),
        np.asfortranarray,
        lambda x: da.from_array(x, (1, 999, 2)),
        lambda x: [da.from_array(chain, 500) for chain in x],
        frame,
        lambda x: frame(x).astype(object),
        lambda x: frame(x).reset_index().sample(frac=1, random_state=0),
        lambda x: [pd.DataFrame(chain) for chain in x],
        labelled,
        lambda x: labelled(x)["x"].transpose("k", "draw", "chain"),
        lambda x: labelled(x).chunk(draw=100).transpose("draw", "k", "chain"),
        lambda x: [labelled(x).isel(chain=c) for c in range(4)],
        lambda x: xr.DataTree(labelled(x)),
        lambda x: xr.DataTree.from_dict({"posterior": labelled(x), "prior": labelled(0 * x)}),
    ],
)
def test_every_container_gives_the_same_answer(chains, wrap):
    assert_allclose(mc.summary(wrap(chains)), mc.summary(chains), rtol=1e-9)


def test_arviz_objects_and_its_rank_diagnostics(model):
    # Of an odd length, ArviZ 1.x alone drops the middle draw before it takes the median.
    length = 999 if az.__version__ < "1" else 1000
    posterior = {name: values.values[:, :length] for name, values in model.items()}
    posterior["ties"] = posterior["mu"].round(1)
    idata = (
        az.from_dict(posterior) if az.__version__ < "1" else az.from_dict({"posterior": posterior})
    )
    ours, theirs = mc.summary(idata, rank=True), az.summary(idata, round_to="none")
    assert list(ours.index) == list(theirs.index)
    # ArviZ 1.x has moved the default tails away from 5% and 95%.
    tails = az.ess(idata, method="tail", prob=(0.05, 0.95))
    theirs["ess_tail"] = np.concatenate([tails[name].values.ravel() for name in posterior])
    for column in ("mean", "sd", "ess_bulk", "ess_tail", "r_hat"):
        assert_allclose(ours[column], theirs[column].astype(float), rtol=1e-6)


def test_optional_libraries_are_not_imported():
    script = "import sys, mcmcse_dask as mc; mc.ess(list(range(99)))"
    script += "; print({'arviz', 'matplotlib'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
        == "set()\n"
    )


def test_labels_and_shapes(model):
    table, shaped = model.mcse.summary(), model.mcse.ess()
    assert list(table.index) == [
        "mu",
        "theta[A]",
        "theta[B]",
        "theta[C]",
        "w[0, 0]",
        "w[0, 1]",
        "w[1, 0]",
        "w[1, 1]",
    ]
    assert shaped["theta"].sel(school="B") == table.loc["theta[B]", "ess_mean"]
    xr.testing.assert_allclose(model["w"].mcse.ess(), shaped["w"])
    assert_allclose(mc.ess(model["w"].values), shaped["w"])
    assert isinstance(mc.ess(model["mu"].values[0]), float)
    assert list(model.mcse.geweke()["chain"]) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("options", "by_hand"),
    [
        ({"var_names": ["w", "mu"]}, lambda d: d[["w", "mu"]]),
        ({"var_names": "~theta"}, lambda d: d[["mu", "w"]]),
        ({"var_names": "et", "filter_vars": "like"}, lambda d: d[["theta"]]),
        ({"var_names": "^(m|w)", "filter_vars": "regex"}, lambda d: d[["mu", "w"]]),
        (
            {"coords": {"school": ["C", "A"], "j": 1}},
            lambda d: d.assign_coords(j=[0, 1]).sel(school=["C", "A"], j=[1]),
        ),
        (
            {"coords": {"chain": [4, 2], "draw": slice(100, 899)}},
            lambda d: d.sel(chain=[4, 2], draw=slice(100, 899)),
        ),
        ({"burn": 100, "thin": 3}, lambda d: d.isel(draw=slice(100, None, 3))),
        ({"burn": 0.29}, lambda d: d.isel(draw=slice(290, None))),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_options(model, options, by_hand, lazy):
    x = model.chunk(draw=77, school=2, i=1) if lazy else model
    pd.testing.assert_frame_equal(mc.summary(x, **options), mc.summary(by_hand(model)))


def test_the_users_dimension_names_keep_their_meaning(model):
    clashing = model.rename(school="lag", i="statistic")
    assert clashing.mcse.autocorr(max_lag=1)["theta"].dims == ("lag_", "lag")
    assert clashing.mcse.mean().to_dataset()["w"].dims == ("statistic_", "statistic", "j")


def test_a_list_of_draws_is_questioned(chains):
    with pytest.warns(mc.InputWarning, match="reads as that many chains"):
        mc.mcse(chains[0, :500].tolist())


def test_other_names_for_chain_and_draw(model):
    renamed = model.rename(chain="walker", draw="step")
    assert_allclose(mc.summary(renamed, dims=("walker", "step")), mc.summary(model))
    with pytest.raises(mc.InputError, match=r"no dimension 'draw'.*dims="):
        mc.summary(renamed)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"var_names": "thetta"}, "Did you mean 'theta'"),
        ({"coords": {"school": "Z"}}, "school has no Z"),
        ({"coords": {"shool": "A"}}, "'school'"),
        ({"group": "prior"}, "no group 'prior'"),
    ],
)
def test_a_wrong_selection_is_named(model, options, message):
    with pytest.raises(mc.InputError, match=message):
        mc.summary(xr.DataTree.from_dict({"posterior": model}), **options)


@pytest.mark.parametrize(
    "x", [None, {}, [], [np.zeros((20, 2)), np.zeros((20, 3))], np.array(["a"]), np.float64(1)]
)
def test_what_is_not_draws_is_refused(x):
    with pytest.raises(mc.InputError):
        mc.summary(x)
