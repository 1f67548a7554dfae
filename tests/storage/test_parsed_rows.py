"""Where parsed rows are kept: in memory while they fit, and else in a temporary file."""

import pickle
from weakref import WeakSet

import dask
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.storage.parsed_rows import ParsedRows

EVERYTHING = slice(None), slice(None)


@pytest.fixture
def scratch(tmp_path):
    """The folder of temporary files, in a process that may hold 4 MiB of parsed rows."""
    with dask.config.set({"temporary-directory": str(tmp_path), "mcmcse.task-memory": "8 MiB"}):
        yield tmp_path


@pytest.fixture(autouse=True)
def no_other_tables(monkeypatch):
    monkeypatch.setattr("mcmcse_dask.storage.parsed_rows._IN_MEMORY", WeakSet())


def parsed(count):
    """A table of so many rows of 1 KiB, which came in seven pieces; and its values."""
    values = np.random.default_rng(count).normal(size=(count, 128))
    table = ParsedRows(np.ones(128, bool))
    for piece in np.array_split(values, 7):
        table.append(piece)
    table.finish()
    return table, values


@pytest.mark.parametrize(("count", "files"), [(500, 0), (3500, 0), (5000, 1), (20_000, 1)])
def test_only_a_table_that_does_not_fit_gets_a_file(scratch, count, files):
    table, values = parsed(count)
    assert len(list(scratch.iterdir())) == files
    assert_array_equal(table[EVERYTHING], values)
    assert_array_equal(table[7::3, 5:9], values[7::3, 5:9])


def test_all_tables_share_the_memory_and_give_it_back(scratch):
    first, _ = parsed(3000)
    second, values = parsed(3001)
    assert len(list(scratch.iterdir())) == 1
    assert_array_equal(second[EVERYTHING], values)
    del first, second
    third, values = parsed(3002)
    assert not list(scratch.iterdir())
    assert_array_equal(third[EVERYTHING], values)


def test_a_table_in_memory_is_sent_by_way_of_its_file(scratch):
    table, values = parsed(3500)
    sent = pickle.dumps(table)
    assert len(sent) < values.nbytes / 100
    assert pickle.dumps(table) == sent
    assert_array_equal(pickle.loads(sent)[EVERYTHING], values)
    assert_array_equal(table[EVERYTHING], values)
    del table
    assert not list(scratch.iterdir())


def test_a_small_table_is_sent_whole(scratch):
    table, values = parsed(500)
    assert_array_equal(pickle.loads(pickle.dumps(table))[EVERYTHING], values)
    assert not list(scratch.iterdir())


def test_a_table_whose_file_cannot_be_written_is_sent_whole(scratch):
    with dask.config.set({"temporary-directory": str(scratch / "missing")}):
        table, values = parsed(3500)
        assert_array_equal(pickle.loads(pickle.dumps(table))[EVERYTHING], values)
        with pytest.raises(InputError, match=r"Cannot keep the parsed draws in .*missing"):
            parsed(5000)


def test_the_file_goes_to_the_folder_that_was_set_when_the_text_was_read(scratch):
    table, _ = parsed(3500)
    with dask.config.set({"temporary-directory": str(scratch / "elsewhere")}):
        pickle.dumps(table)
    assert [path.suffix for path in scratch.iterdir()] == [".f8"]


def test_neither_a_client_nor_a_worker_holds_a_large_table(scratch, client):
    def size_on_disk():
        with dask.config.set({"temporary-directory": str(scratch)}):
            table = ParsedRows(np.ones(128, bool))
        table.append(np.ones((2000, 128)))
        return sum(path.stat().st_size for path in scratch.glob("*.f8"))

    with dask.config.set(scheduler=client):
        assert size_on_disk() == 2000 * 1024
    assert client.submit(size_on_disk).result(timeout=60) == 2000 * 1024


def test_a_worker_reads_the_file_of_its_client(scratch, client):
    table, values = parsed(5000)
    assert_array_equal(client.submit(table.__getitem__, EVERYTHING).result(timeout=60), values)
