"""What the report holds, and what it reads."""

import re
from unittest import mock

import dask
import numpy as np
import pytest

import mcmcse_dask as mc
from mcmcse_dask.reporting import contents
from tests.support import ar1, labelled, mcmcse, store


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(path):
    """By parameter and column. A figure in doubt ends in "!"."""
    text = re.sub(r"<td class=doubt>([^<\n]*)", r"<td>\1!", path.read_text())
    columns = re.findall(r"<th scope=col><button>(.*?)<", text)[1:]
    found = re.findall(
        r"<th scope=row>(?:<a .*?>)?([^<]*)(?:</a>)?<td>(.*)", text.split("</tbody>")[0]
    )
    return {name: dict(zip(columns, cells.split("<td>"), strict=True)) for name, cells in found}


@pytest.mark.parametrize("how", ["plain", "weighted", "long"])
def test_intervals_are_those_of_summary_to_the_digits_that_their_errors_allow(chains, how):
    x = np.exp(chains * [1, 1, 3])
    options = {"log_weights": 0.3 * chains[..., 0]} if how == "weighted" else {}
    table = mc.summary(x, quantiles=[0.025, 0.975], **options)
    with dask.config.set({"mcmcse.task-memory": "300 kB"} if how == "long" else {}):
        found = rows(mc.report(x, **options))
    for name, row in found.items():
        assert ("r_hat" in row) == (how == "plain")
        for column in ("mean", "q2.5", "q97.5"):
            step, error = 10.0 ** -len(row[column].partition(".")[2]), table[f"mcse_{column}"][name]
            assert float(row[column]) == pytest.approx(
                table[column][name], abs=max(step, error / 10)
            )
            assert error / 300 < step < max(error / 3, 1.1)


def test_rhat_is_marked_from_one_point_oh_one(chains):
    chains[0, :, 0] += 0.45
    found = rows(mc.report(chains))
    assert next(iter(found)) == "x[0]"
    assert 1.01 < float(found["x[0]"]["r_hat"].removesuffix("!")) < 1.05
    assert [row["r_hat"].endswith("!") for row in found.values()] == [True, False, False]


@pytest.mark.parametrize("burn", [0, 10])
def test_it_reads_twice_what_ranks_do_and_then_the_dropped_draws(tmp_path, reads, burn):
    x = ar1([0.3] * 30, 2, 3000)
    x[:, :60, 7] += 30
    path = store(labelled(x), tmp_path / "run.zarr", (2, 3000, 30))
    mc.summary(path, rank=True, burn=burn)
    floor = reads.total()
    reads.clear()
    assert mcmcse("report", path, "--burn", burn, "--plot", "x[0],x[29]").code == 0
    assert reads.total() == (2 + bool(burn)) * floor


def test_plots_read_only_the_chunks_of_their_parameters(tmp_path, reads):
    path = store(labelled(ar1([0.3] * 30, 2, 500)), tmp_path / "run.zarr", (2, 100, 3))
    mc.open_draws(path).mcse.plot.trace([29, 0])
    # The last draw of every parameter tells where the chains end.
    assert {key[-1] for key in reads if not key.startswith("x/c/0/4")} == {"0", "9"}


def test_an_unknown_name_is_refused_before_any_read(tmp_path, reads, chains):
    path = store(labelled(chains), tmp_path / "run.zarr")
    with pytest.raises(mc.InputError, match="Unknown parameter 'y'"):
        mc.report(path, plot="y")
    assert not reads


def test_only_a_report_is_replaced(tmp_path, chains):
    (old := tmp_path / "report.html").write_text("<title>Monte Carlo error report</title>")
    assert mc.report(chains, title="x" * 600).samefile(mc.report(chains))
    old.write_text("<title>Mine</title>")
    with pytest.raises(mc.InputError, match="not an earlier mcmcse-dask report"):
        mc.report(chains)


def test_without_matplotlib_it_says_how_to_get_plots(monkeypatch, chains):
    monkeypatch.setattr(contents, "can_draw", lambda: False)
    text = mc.report(chains + np.arange(4)[:, None, None]).read_text()
    assert "mcmcse-dask[plots]" in text
    assert "<svg" not in text
    assert 'href="#' not in text


@pytest.mark.parametrize("lengths", [(301, 301), (301, 300)])
@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
def test_chains_of_one_length_are_sorted_once(monkeypatch, lengths):
    chains = [chain[:n] for chain, n in zip(ar1([0.2, 0.4], 2, 301), lengths, strict=True)]
    sorting = mock.Mock(wraps=contents._order_statistics)
    monkeypatch.setattr(contents, "_order_statistics", sorting)
    shared = rows(mc.report(chains))
    assert sorting.called == (lengths[0] != lengths[1])
    monkeypatch.setattr(contents, "sorts_every_draw", lambda _: False)
    assert rows(mc.report(chains)) == shared
