"""BLAS's threads may be lowered, but never raised."""

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from mcmcse_dask.base import blas
from mcmcse_dask.base.blas import blas_threads


@pytest.fixture
def libraries(monkeypatch):
    """The BLAS libraries that are loaded by now, such as NumPy's and SciPy's."""
    controller = ThreadpoolController().select(user_api="blas")
    if not controller.lib_controllers:
        pytest.skip("this BLAS's threads cannot be set")
    monkeypatch.setattr(blas, "_controller", lambda: controller)
    with threadpool_limits(2, "blas"):
        yield controller.lib_controllers


def threads(libraries):
    return [library.num_threads for library in libraries]


@pytest.mark.parametrize(("cap", "asked", "expected"), [(1, 2, 1), (2, 8, 2), (2, 1, 1)])
def test_the_lower_of_the_cap_and_the_request_holds(libraries, cap, asked, expected):
    with threadpool_limits(cap, "blas"):
        with blas_threads(asked):
            assert set(threads(libraries)) == {expected}
        assert set(threads(libraries)) == {cap}


def test_each_library_keeps_its_own_cap(libraries):
    libraries[0].set_num_threads(1)
    before = threads(libraries)
    with blas_threads(2):
        assert threads(libraries) == before


def test_a_cap_that_is_set_meanwhile_stays(libraries):
    threadpool_limits(3, "blas")
    with blas_threads(2):
        threadpool_limits(1, "blas")
    assert set(threads(libraries)) == {1}


def test_an_error_restores_the_threads(libraries):
    with pytest.raises(KeyError), blas_threads(1):
        raise KeyError
    assert set(threads(libraries)) == {2}
