"""Text that is parsed in many pieces at once, and with only the columns that are asked for."""

import gzip

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from mcmcse_dask.run.columns import as_variables
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.cells import numerals_in
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.text_ranges import TextRange, pieces_or_ranges
from tests.support import ar1, mcmcse, stan_text

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.ConvergenceWarning")
X = ar1([0.5] * 4, 1, 120)[0]


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr("mcmcse_dask.readers.formats.row_groups.piece_size", lambda *_: 700)


@given(st.text("1,\n", max_size=60), st.integers(1, 30), st.integers(0, 3), st.booleans())
def test_the_ranges_hold_each_line_once(tmp_path_factory, text, size, skip, has_mark):
    path = tmp_path_factory.mktemp("ranges") / "x.csv"
    path.write_text(text, "utf-8-sig" if has_mark else "utf-8")
    pieces = [piece.read() for piece in pieces_or_ranges(Location(str(path)), size, skip)]
    assert b"".join(pieces).decode() == "".join(text.splitlines(keepends=True)[skip:])
    assert all(piece.endswith(b"\n") for piece in [piece for piece in pieces if piece][:-1])


def test_a_file_that_changes_while_it_is_read(tmp_path):
    path = tmp_path / "x.csv"
    path.write_text("1,2\n3,")
    ranges = list(pieces_or_ranges(Location(str(path)), 3, 0))
    path.write_text("1,2\n3,4\n5,6\n")
    assert b"".join(map(TextRange.read, ranges)) == b"1,2\n3,"
    for other in ("1,", "7,8\n3,4\n5,6\n"):
        path.write_text(other)
        with pytest.raises(OSError, match="was replaced"):
            ranges[-1].read()
    (tmp_path / "new.csv").write_text("1,2\n3,9\n")
    (tmp_path / "new.csv").replace(path)
    with pytest.raises(OSError, match="was replaced"):
        ranges[-1].read()


def test_a_wide_table_may_have_text_that_starts_late(tmp_path, monkeypatch):
    monkeypatch.setattr("mcmcse_dask.storage.text._MOST_HEAD_BYTES", 1000)
    rows = [f"{f'{t}.123456,' * 2000}{'ok' if t > 20 else ''}" for t in range(30)]
    names = ",".join([*(f"x[{j}]" for j in range(2000)), "note"])
    (tmp_path / "x.csv").write_text("\n".join([names, *rows, ""]))
    assert list(mc.open_draws(tmp_path / "x.csv")) == ["x"]


@pytest.mark.parametrize(
    ("row", "count"),
    [
        ("1,-2.5e3,.5", 3),
        ("1,nan,-inf", 3),
        ("1,NA", 0),
        ("1,,nan", 0),
        ("1,2020-01-01", 0),
        ("", 0),
    ],
)
def test_a_row_of_numerals_has_no_text_and_nothing_missing(row, count):
    assert len(numerals_in(row)) == count


def test_columns_make_a_variable_only_if_they_fill_a_grid():
    names = ["b[2,1]", "b[1, 1]", "gap[1,1]", "b[2,10]", "b[1,10]", "gap[2,2]", "x", "x[1]"]
    names += ["twice[1,1]", "twice[01,1]", "twice[2,1]", "twice[2,2]", "rank[1]", "rank[1,1]"]
    no_rows = Stored.in_order(np.empty((1, 0, len(names))))
    matrix, *scalars = as_variables(names, range(len(names)), no_rows)
    assert matrix.columns.tolist() == [1, 4, 0, 3]
    assert matrix.shape.labels() == ["b[1, 1]", "b[1, 10]", "b[2, 1]", "b[2, 10]"]
    assert {each.shape.name: each.columns.tolist() for each in scalars} == {
        name: [place] for place, name in enumerate(names) if name[0] != "b"
    }


@pytest.mark.parametrize("compile_after", [0, 10**18])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda text: text.replace(b"\n", b"\r\n")])
def test_pieces_give_the_rows_and_name_the_line(tmp_path, small_pieces, pack, compile_after):
    path, lines = tmp_path / "x.csv", stan_text(X, warm_up=50).splitlines(keepends=True)
    path.write_bytes(pack("".join(lines).encode()))
    with dask.config.set({"mcmcse.compile-after": compile_after}):
        assert_array_equal(mc.open_draws(path)["x"][0], X[50:])
        for line, damage in ((9, "x,"), (100, "1,"), (len(lines), "1,")):
            damaged = [*lines[: line - 1], damage + lines[line - 1], *lines[line:]]
            path.write_bytes(pack("".join(damaged).encode()))
            with pytest.raises(mc.InputError, match=f"line {line}: 8 values"):
                mc.open_draws(path)


@pytest.mark.parametrize("is_seen", [True, False])
def test_a_clusters_workers_parse_the_ranges(client, tmp_path, small_pieces, is_seen, monkeypatch):
    path = tmp_path / "x.csv"
    path.write_text(stan_text(X))
    if not is_seen:  # The workers are sent a path that means nothing to them.
        monkeypatch.setattr(
            TextRange, "__getstate__", lambda self: vars(self) | {"path": "absent"}, False
        )
    log = client.cluster.scheduler.transition_log
    log.clear()
    with dask.config.set(scheduler=client):
        draws = mc.open_draws(path)
    assert_array_equal(draws["x"][0], X)
    states = {finish for key, _, finish, *_ in log if "attempt" in str(key)}
    assert ("memory" if is_seen else "erred") in states


@pytest.mark.parametrize("quote", ["", '"'])
def test_arrays_that_are_not_asked_for_are_not_converted(tmp_path, quote):
    path = tmp_path / "x.csv"
    lines = stan_text(X).replace("x.1,x.2,x.3,x.4", "a,y.1,y.2,z").splitlines()
    cells = lines[40].split(",")
    lines[40] = ",".join([*cells[:4], f"{quote}oops{quote}", *cells[5:]])
    path.write_text("\n".join(lines) + "\n")
    expected = mc.summary(X[:, [0, 3]])
    for options in ({"var_names": ["a", "z"]}, {"var_names": "~y"}):
        assert_allclose(mc.summary(path, **options), expected)
    assert mcmcse("summary", path, "--var-names", "a").code == 0
    for options in ({}, {"var_names": "y"}, {"var_names": "^[ay]", "filter_vars": "regex"}):
        with pytest.raises(mc.InputError, match=r"line 41: 'oops' in column y\.1"):
            mc.summary(path, **options)


def test_a_wide_file_is_read_in_groups_of_columns(tmp_path):
    x = np.random.default_rng(0).normal(size=(2, 60, 2500))
    for chain, draws in enumerate(x):
        (tmp_path / f"{chain}.csv").write_text(stan_text(draws))
    with dask.config.set({"mcmcse.block-size": "400 kB"}):
        assert_allclose(mc.summary(tmp_path), mc.summary(x), rtol=1e-9)
