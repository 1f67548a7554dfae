import collections
import importlib
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from hypothesis import HealthCheck, settings
from zarr.storage import LocalStore

from mcmcse_dask.storage.location import Location
from tests.support import LOOPBACK, ar1

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Import ArviZ before the workers do.

    The day's first import of ArviZ 0.x renames a file in its cache, which fails in one of two
    processes that do it at once.
    """
    importlib.import_module("arviz")


@pytest.fixture(autouse=True)
def _blank_pictures(request, monkeypatch):
    """A report's take seconds to draw, and only a browser can judge them."""
    if not request.node.get_closest_marker("browser"):
        monkeypatch.setattr("mcmcse_dask.reporting.page.svg", lambda *_: "<svg/>")


@pytest.fixture
def chains():
    """4 × 3,000 × 3, long enough for no warning."""
    return ar1([0.2, 0.5, 0.8], 4, 3000)


@pytest.fixture
def samples():
    """Real sampler output, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "samples"
    if not folder.is_dir():
        pytest.skip("the folder of real sampler output is absent")
    return folder


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def reads(monkeypatch):
    """How often each chunk of the variables x and y is fetched."""
    counts = collections.Counter()

    def counting(get):
        def counted(self, key, *arguments, **options):
            counts.update([key] * key.removeprefix("posterior/").startswith(("x/c/", "y/c/")))
            return get(self, key, *arguments, **options)

        return counted

    def fetching(self, spans, fetch=Location.fetch, **options):
        keys = (name.removeprefix("posterior/") for name, *_ in spans)
        counts.update(key for key in keys if key.startswith(("x/c/", "y/c/")))
        return fetch(self, spans, **options)

    monkeypatch.setattr(Location, "fetch", fetching)
    for name in {"get", "get_sync"} & set(dir(LocalStore)):
        monkeypatch.setattr(LocalStore, name, counting(getattr(LocalStore, name)))
    return counts
