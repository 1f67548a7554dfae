"""Text formats, as samplers write them and as people save them."""

import contextlib
import gc
import gzip

import dask
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from tests.support import ar1, reading, stan_text

X = ar1([0.1, 0.5, 0.8], 2, 30).round(5)


@pytest.fixture
def read(tmp_path):
    def read(content, name="run.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return mc.open_draws(tmp_path / name, **options)

    return read


def values(data):
    return np.concatenate([v.values.reshape(*v.shape[:2], -1) for v in data.values()], axis=2)


@settings(max_examples=300)
@given(st.data())
def test_any_dialect_reads_back(tmp_path_factory, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    delimiter, decimal = pick(
        (",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (" ", ".")
    )
    named, width, pad = pick(True, False), pick(2, 3), pick("", " ")
    indexed, quote = named and pick(False, True), pick("", '"')
    names = [f"{quote}{name}{quote}" for name in ["é", "b", "c"][:width]]
    rows = [
        [
            f"{v:{pick('.5f', '.6e') if t == 0 else '.5f'}}".replace(".", decimal)
            for v in X[c, t, :width]
        ]
        for t in range(30)
        for c in range(1 + indexed)
    ]
    if indexed:
        names += [pick("chain", "Chain", ".chain"), pick("draw", "DRAW", ".iteration")]
        rows = [[*row, str(i % 2 + 1), str(i // 2)] for i, row in enumerate(rows)]
    if named and pick(False, True):
        rows = [[f"{quote}{i + 1}{quote}", *row] for i, row in enumerate(rows)]
        names = ['""', *names] if pick(True, False) else names
    lines = [(delimiter + pad).join(row) for row in [names] * named + rows]
    lines.insert(9, pick("", delimiter * (len(rows[0]) - 1), "# a comment"))
    if named and pick(False, True):
        lines = (
            ["Posterior draws" + pick("", delimiter * (len(rows[0]) - 1)), *pick([], [""]), *lines]
            if delimiter != " "
            else lines
        )
    end = pick("\n", "\r\n", "\r")
    content = (end.join(lines) + pick(end, "", end * 3)).encode(
        pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    )
    path = tmp_path_factory.mktemp("dialect") / "run.txt"
    path.write_bytes(gzip.compress(content) if pick(False, True) else content)
    found = mc.open_draws(path)
    assert_allclose(values(found), X[: 1 + indexed, :, :width], atol=1e-12)
    assert list(found) == (["é", "b", "c"][:width] if named else ["x"])


@settings(max_examples=300)
@given(
    st.sampled_from(["stan", "table", "log", "cobaya"]),
    st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 30),
            st.sampled_from(
                [b"", b"\n", b'"', b",", b"\0", b"\xff", b"#", b"\t", b"x", b"\r", b"-", b"9"]
            ),
        ),
        max_size=4,
    ),
)
@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
def test_damage_gives_a_result_or_an_input_error(tmp_path_factory, kind, edits):
    rows = [[str(i + 1), *map(str, row)] for i, row in enumerate(X[0])]
    content = {
        "stan": stan_text(X[0], 5),
        "table": "\n".join(map(",".join, [["draw", "a", "b[1]", "b[2]"], *rows])),
        "log": "\n".join(map("\t".join, [["state", "a", "b", "c"], *rows])),
        "cobaya": "\n".join(map(" ".join, [["# weight", "minuslogpost", "b", "c"], *rows])),
    }[kind].encode()
    for share, cut, insert in edits:
        at = int(share**2 * len(content))
        content = content[:at] + insert + content[at + cut :]
    path = tmp_path_factory.mktemp("damage") / "run.txt"
    path.write_bytes(content)
    with contextlib.suppress(mc.InputError):
        assert len(mc.summary(path)) > 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3\n5,6\n7,8\n", "run.csv, line 3: 1 values, but the header has 2"),
        ("a,b\n1,2\n\n3,4,5\n5,6\n", "line 4: 3 values"),
        ("a,b\n1,2\n3,oops\n5,6\n", "line 3: 'oops' in column b is not a number"),
        ("a,b\n1,oops\n3,4\n5,6\n", "line 2: 'oops' in column b"),
        ("1.5,oops\n3,4\n5,6\n", "line 1: 'oops'"),
        ("a;b\n1,5;2\n1.23,5;4\n2,5;1\n", "line 3: '1.23,5'"),
        ('a,b\n"1,234",2\n"2,345",4\n', "line 2: '1,234'"),
        ("a,b\n1,1.5D+01\n2,2.5D+01\n", "in column b is not a number"),
        ("a,b\n", "has no draws"),
        ("a,b\n1,2\n#DIV/0!,3\n5,6\n", "line 3: '#DIV/0!' in column a"),
        ("a,b\nkg,m\n1,2\n3,4\n", "lines 1 and 2: either could be the header"),
        ('a,"b\nin m"\n1,2\n3,oops\n5,6\n', "line 4: 'oops' in column b in m"),
        ("", "has no draws"),
        ("name,kind\nx,y\nz,w\n", "no draws"),
        (".draw,.variable,.value\n1,a,2\n1,b,2\n2,a,3\n", "one for each of 2 parameters"),
        ("draw,a\n1,2\n2,3\n1,4\n", "draw goes from 2 to 1"),
        ("# weight minuslogpost a\n-0.5 1 2\n", "weight -0.5"),
        ("# stan_version_major = 2\n# method = pathfinder\nlp__,a\n1,2\n", "method pathfinder"),
        (b"\x00\x01\x02binary\x00\x00\xff" * 9, "not text"),
    ],
)
def test_what_is_broken_is_named(read, content, message):
    with pytest.raises(mc.InputError, match=message):
        read(content)


def test_line_numbers_hold_across_pieces(read):
    with pytest.raises(mc.InputError, match="line 1000002: 'x'"):
        read("a,b\n" + "1.25,2.5\n" * 1_000_000 + "x,1\n1,2\n")


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("title", ["", 'The 12" mirror\n'])
def test_a_quoted_name_may_hold_a_line_break(read, title, end):
    content = title + '"mass\nin kg",b,"c\nin m\nper s"\n1.5,2.5,3.5\n4.5,1.5,0.5\n2.5,3.5,1.5\n'
    data = read(content.replace("\n", end).encode())
    assert list(data) == ["mass in kg", "b", "c in m per s"]
    assert_array_equal(data["mass in kg"], [[1.5, 4.5, 2.5]])


def test_cells(read):
    data = read(
        '"x[1,2]","x[1,1]",f,note\n1e+05,,TRUE,a\nNA,-Inf,FALSE,b\n'
        "+inf,4.9e-324,TRUE,c\n NA ,nan,true,d\n"
    )
    assert_array_equal(
        data["x"][0, :, 0], [[np.nan, 1e5], [-np.inf, np.nan], [5e-324, np.inf], [np.nan, np.nan]]
    )
    assert_array_equal(data["f"][0], [1, 0, 1, 1])
    assert "as text: note" in data.attrs["messages"]
    assert read("a,b\n1,2\nNA,NA\n,\n#N/A,4\n").sizes["draw"] == 3


def test_a_row_of_delimiters_is_noted(read):
    assert "on line 3" in read("a,b\n1,2\n,\n3,4\n").attrs["messages"]


def test_single_columns(read):
    for content in ("a\n1.5\n2.5\n", "1.5\n2.5\n", "a\n1,5\n2,5\n"):
        assert values(read(content)).ravel().tolist() == [1.5, 2.5]


def test_turing_internals_are_set_aside(read):
    content = "iteration,chain,a,lp,n_steps,step_size\n1,1,0.5,-1,3,0.1\n2,1,0.7,-2,3,0.1\n"
    assert list(read(content)) == ["a"]
    assert list(read(content, group="sample_stats")) == ["lp", "n_steps", "step_size"]
    assert list(read("a,lp\n1,2\n")) == ["a", "lp"]


def test_stan_warm_up(read):
    text = stan_text(X[0], warm_up=10)
    for content in (
        text,
        text.replace("# Adaptation terminated\n", ""),
        text.replace("num_warmup = 10", "num_warmup = 3"),
    ):
        assert_array_equal(read(content)["x"][0], X[0, 10:])
    thinned = text.replace("# Adaptation terminated\n", "").replace("thin = 1", "thin=3")
    assert_array_equal(read(thinned)["x"][0], X[0, 4:])


@pytest.mark.parametrize("cut", [2, 12])
def test_a_cut_last_line_is_dropped(read, cut):
    with pytest.warns(mc.InputWarning, match="dropped the last line"):
        assert_array_equal(read(stan_text(X[0])[:-cut])["x"][0], X[0, :-1])


def test_stan_saved_again_by_a_spreadsheet(read):
    lines = stan_text(X[0], warm_up=10).splitlines(keepends=True)
    for change in (
        lambda row: row.replace(",", "\t"),
        lambda row: row.replace("\n", ",\n"),
        lambda row: row.replace(",", ";").replace(".", "." if "lp__" in row else ","),
    ):
        content = "".join(line if line[0] == "#" else change(line) for line in lines)
        assert_array_equal(values(read(content))[0], X[0, 10:])


def test_stan_elements_go_by_their_indices(read):
    data = read("lp__,m.1.1,m.2.1,m.1.2,m.2.2,z.real,z.imag,t.1:2\n0,11,21,12,22,5,6,7\n")
    assert data["m"].sel(m_dim_0=1, m_dim_1=2) == 12
    assert list(data) == ["m", "z.real", "z.imag", "t:2"]


def test_chains_with_different_columns(tmp_path):
    (tmp_path / "1.csv").write_text("a,b\n1,2\n")
    (tmp_path / "2.csv").write_text("a,c\n1,2\n")
    with pytest.raises(mc.InputError, match=r"2.csv and .*1.csv have different columns: b, c"):
        mc.open_draws(tmp_path)
    (tmp_path / "2.csv").write_text("b,a\n3,4\n")
    assert mc.open_draws(tmp_path)["a"].values.tolist() == [[1], [4]]


def test_trace_logs(read):
    data = read(
        "[ID: "
        "7]\nGen\tReplicate_ID\tr.1\ttree\tr.1\t\n0\t0\t1\t{1,2}\t5\t\n1\t1\t2\t{3}\t6\t\n2\t0\t3\t{4}\t7\t\n"
    )
    assert_array_equal(values(data), [[[1, 5], [3, 7]], [[2, 6], [np.nan, np.nan]]])
    assert list(data) == ["r.1", "r.1_2"]
    assert "burn-in" in data.attrs["messages"]


def test_getdist_weights_are_repeats(read, tmp_path):
    (tmp_path / "run.paramnames").write_text("a\t\\alpha\nb*\t\\beta\n")
    data = read("  2 0.5 1 10\n 0 0.5 9 90\n1.0e0  0.7 2 20\n", "run_1.txt")
    assert (data["a"].values.tolist(), data["b"].values.tolist()) == ([[1, 1, 2]], [[10, 10, 20]])


def test_coda_from_any_of_its_files(tmp_path):
    (tmp_path / "CODAindex.txt").write_text("a 1 30\r\nb[1]\t31 60\r\nb[2] 61 90\r\n")
    for k in (1, 2):
        (tmp_path / f"CODAchain{k}.txt").write_text(
            "".join(f"{i % 30}  {v}\r\n" for i, v in enumerate(X[k - 1].T.ravel()))
        )
    for path in (tmp_path, *tmp_path.iterdir()):
        assert_array_equal(values(mc.open_draws(path)), X)
    (tmp_path / "CODAchain2.txt").write_text("1 0.5\n")
    with pytest.raises(mc.InputError, match=r"has 1 rows, but .* lists 90"):
        mc.open_draws(tmp_path)


def test_a_large_file_is_spilled_and_cleared_away(read, tmp_path):
    x, scratch = ar1([0.5] * 5, 1, 100_000)[0], tmp_path / "scratch"
    scratch.mkdir()
    with dask.config.set({"temporary-directory": str(scratch), "mcmcse.task-memory": "4 MiB"}):
        data = read(stan_text(x, warm_up=60_001))
    assert_allclose(data.mcse.summary(thin=3), mc.summary(x[60_001::3]))
    assert len(list(scratch.iterdir())) == 1
    del data
    gc.collect()
    assert not list(scratch.iterdir())


@pytest.mark.filterwarnings("ignore::mcmcse_dask.ConvergenceWarning")
def test_eighty_thousand_columns(tmp_path):
    x = np.random.default_rng(0).integers(0, 99, (12, 80_000))
    (tmp_path / "wide.csv").write_text(stan_text(x))
    assert_allclose(mc.summary(tmp_path / "wide.csv")["mean"], x.mean(0))


def quantities(x, fit):
    settings = (
        f"# stan_version_major = 2\n# method = generate_quantities\n#   fitted_params = {fit}\n"
    )
    return settings + "y.1,y.2\n" + "".join(f"{a!r},{b!r}\n" for a, b in x.tolist())


def test_generated_quantities_lose_the_warm_up_of_their_fit(tmp_path):
    x = ar1([0.2, 0.5], 1, 500)[0]
    (tmp_path / "gq.csv").write_text(quantities(x, "/elsewhere/fit.csv"))
    assert "any warm-up that their fit saved" in reading(tmp_path / "gq.csv").warned
    assert reading(tmp_path / "gq.csv", burn=200).warned == ""
    (tmp_path / "fit.csv").write_text(stan_text(x, warm_up=200))
    read = reading(tmp_path / "gq.csv")
    assert (read.sizes, read.warned) == ((1, 300), "")
    assert_allclose(read.table["mean"], x[200:].mean(0))


@pytest.mark.parametrize("line", ["3 0.5 7", "3", "3 half"])
def test_the_errors_of_coda_speak_of_no_header(tmp_path, line):
    (tmp_path / "CODAindex.txt").write_text("mu 1 4\n")
    (tmp_path / "CODAchain1.txt").write_text(f"1 0.1\n2 0.3\n{line}\n4 0.2\n")
    with pytest.raises(mc.InputError, match="line 3") as caught:
        mc.open_draws(tmp_path)
    assert "header" not in str(caught.value).replace(str(tmp_path), "")


@pytest.mark.parametrize(
    "row", ["{a},x;y;z,{b}", "{a},x;0.5;1,{b}", "{a},x\ty,{b}"], ids=["text", "numbers", "tab"]
)
def test_other_delimiters_within_a_column_of_text(tmp_path, row):
    rows = [row.format(a=a, b=b) for a, b in X[0, :, :2].tolist()]
    (tmp_path / "run.csv").write_text("\n".join(["a,tree,b", *rows, ""]))
    assert_array_equal(values(mc.open_draws(tmp_path / "run.csv")), X[:1, :, :2])


def test_comments_as_fortran_indents_them(tmp_path):
    np.savetxt(tmp_path / "run.txt", X[0], header="a b c", footer="done", comments=" # ")
    draws = mc.open_draws(tmp_path / "run.txt")
    assert list(draws) == ["a", "b", "c"]
    assert_array_equal(values(draws), X[:1])
