"""A matrix in tiles gives the numbers of one that is whole."""

import time
import warnings

import dask
import dask.array
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask.base.evaluating import fetched
from mcmcse_dask.formulas import matrices
from mcmcse_dask.formulas.tiling import Tiling
from tests.support import ar1, labelled, slow, store

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
P = 11
MIXING = np.random.default_rng(1).normal(size=(P, P)) + 3 * np.eye(P)
X = ar1(np.linspace(0.1, 0.8, P), 3, 2500) @ MIXING * np.geomspace(0.1, 30, P) + 5


@pytest.fixture
def in_tiles(monkeypatch):
    """A call of it has matrices cut into 3 × 3 tiles of unequal sizes, in a few bands."""

    def tiling(width, task, on_cluster):
        return Tiling((0, width // 3, 2 * width // 3, width), task=60_000)

    def bands(self, layers, plain=Tiling.bands):
        return plain(Tiling(self.edges, 16 * layers * max(self.sides) ** 2), layers)

    def use():
        monkeypatch.setattr(Tiling, "of", tiling)
        monkeypatch.setattr(Tiling, "bands", bands)

    return use


def fit_and_warnings(x, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return mc.mcse_multi(x, **options), [str(each.message) for each in caught]


def assert_same(found, right):
    (fit, warned), (whole, right_warnings) = found, right
    assert (fit.messages, warned) == (whole.messages, right_warnings)
    assert (fit.size, fit.rank, fit.adjusted) == (whole.size, whole.rank, whole.adjusted)
    units = np.outer(whole.se, whole.se) * whole.nsim
    assert_allclose(fit.cov / units, whole.cov / units, atol=1e-9)
    assert_allclose(fit.sample_cov / units, whole.sample_cov / units, atol=1e-9)
    assert_allclose(fit._dependence.region_shape, whole._dependence.region_shape, atol=1e-9)
    assert_allclose(fit.corr, whole.corr, atol=1e-9)
    assert_allclose(fit.multi_ess, whole.multi_ess, rtol=1e-9)
    assert_allclose(fit.est, whole.est)


WEIGHTS = np.random.default_rng(2).normal(size=X.shape[:2]) / 2
OPTIONS = [
    {},
    *({"method": name} for name in ("bm", "obm", "bartlett", "tukey", "qs", "cc-ise")),
    {"method": "initseq"},
    {"method": "initseq-adjusted"},
    {"method": "bartlett", "size": 1},
    *({"size": 400, "lugsail": "over", "repair": each} for each in ("rescale", "plain", "clip")),
    {"method": "tukey", "size": 900, "lugsail": "over", "repair": "nearest"},
    {"size": 2000},
    {"log_weights": WEIGHTS},
    {"circular": {"x[2]": 40.0}},
    {"g": lambda x: x[..., :7] ** 2, "thin": 2},
]


@pytest.mark.parametrize("options", [*OPTIONS[:3], *map(slow, OPTIONS[3:])])
def test_every_method_in_tiles(in_tiles, options):
    whole = fit_and_warnings(X, **options)
    in_tiles()
    assert_same(fit_and_warnings(X, **options), whole)


def awkward(kind):
    x = X.copy()
    if kind == "degenerate":  # A whole row of tiles goes, and a part of another.
        x[..., 3:7], x[1, 7, 9] = 2.5, np.inf
    elif kind == "dependent":
        x[..., 9] = x[..., 0] - 2 * x[..., 5]
    elif kind == "rounded":
        x[..., 9] = 100 * x[..., 0] + x[..., 5]
        x = x.round(2)
    elif kind == "extreme":
        x[..., 1] *= 1e120
        x[..., 8] += 1e10
    elif kind == "many chains":
        x = ar1([0.99] * P, 60, 40)
    elif kind == "long":
        x = ar1(np.linspace(0, 0.9, P), 2, 30_000)
    elif kind == "float32":
        x = (x + 1000).astype(np.float32)
    return x


@pytest.mark.parametrize(
    "kind", ["degenerate", "dependent", "rounded", "extreme", "many chains", "long", "float32"]
)
def test_awkward_draws_in_tiles(in_tiles, kind):
    x = awkward(kind)
    whole, rhat = fit_and_warnings(x), mc.multi_rhat(x, form="eigenvalue")
    assert whole[0].rank == {"degenerate": P - 5, "dependent": P - 1, "rounded": P - 1}.get(kind, P)
    in_tiles()
    assert_same(fit_and_warnings(x), whole)
    assert_allclose(mc.multi_rhat(x, form="eigenvalue"), rhat, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"method": "obm"}, {"log_weights": WEIGHTS}])
def test_tiles_on_a_cluster_and_from_a_checkpoint(in_tiles, client, tmp_path, options):
    path = store(labelled(awkward("dependent")), tmp_path / "run.zarr", (1, 500, P))
    whole, verdict = fit_and_warnings(path, **options), mc.diagnose(path, multivariate=True)
    in_tiles()
    with dask.config.set(scheduler=client):
        assert_same(fit_and_warnings(path, **options), whole)
        assert_allclose(mc.diagnose(path, multivariate=True).ess, verdict.ess, rtol=1e-9)
        saving = fit_and_warnings(path, checkpoint=tmp_path / "saved", **options)
        resumed = fit_and_warnings(path, checkpoint=tmp_path / "saved", **options)
    assert_same(saving, whole)
    assert saving[0].cov.equals(resumed[0].cov)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "options"), [("many chains", {}), ("", {"method": "initseq"})])
def test_no_two_tasks_have_one_key(in_tiles, client, kind, options):
    """The scheduler counts such collisions, which can make it fail or hang."""
    whole, start = fit_and_warnings(awkward(kind), **options), time.time()
    in_tiles()
    with dask.config.set(scheduler=client):
        assert_same(fit_and_warnings(awkward(kind), **options), whole)
    events = [event for when, event in client.get_events("scheduler") if when > start]
    assert {event["metrics"]["key_collisions"] for event in events if "metrics" in event} == {0}


def test_a_tiled_matrix_inside_a_task(client):
    x = np.random.default_rng(0).normal(size=(2, 1000, 260))
    futures = [client.submit(mc.multi_ess, x, check=False, pure=False) for _ in range(2)]
    assert_allclose([each.result(timeout=120) for each in futures], mc.multi_ess(x, check=False))


@pytest.mark.parametrize("sides", [(9,), (4, 5), (1, 3, 2, 3)])
def test_a_tiled_factorisation(sides):
    matrix = MIXING[:9] @ MIXING[:9].T
    tiles = dask.array.from_array(matrix, chunks=(sides, sides))
    assert_allclose(fetched(matrices.cholesky(tiles)), np.linalg.cholesky(matrix), atol=1e-12)
    assert_allclose(matrices.log_det(tiles), np.linalg.slogdet(matrix)[1])
    indefinite = tiles - 1.01 * np.linalg.eigvalsh(matrix)[0] * np.eye(9)
    assert matrices.cholesky(indefinite) is None
    assert np.isnan(matrices.log_det(indefinite))


@pytest.mark.parametrize("width", [257, 4000, 10_000, 30_000])
@pytest.mark.parametrize("task", [1 << 20, 1 << 26])
def test_bands_cover_the_matrix_and_fit_in_a_task(width, task):
    tiling = Tiling.of(width, task, on_cluster=True)
    assert tiling.edges[-1] == width
    assert max(tiling.sides) * width <= task / 2
    if len(tiling.sides) < 100:
        bands = tiling.bands(2)
        assert [tile for band in bands for tile in band.tiles] == tiling.tiles
        assert max(2 * band.size for band in bands) <= task / 4
