"""The verdict on sound and broken runs. `make verdict` has the rates over many seeds."""

import re
from contextlib import nullcontext
from itertools import pairwise

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from benchmarks.runs import BROKEN, SOUND, gaussian, rejecting
from mcmcse_dask.checks.table import KINDS
from tests.support import ar1, labelled

pytestmark = pytest.mark.filterwarnings("error")


def made(make, seed=0):
    return make(np.random.default_rng(seed))


def kinds(verdict):
    return [problem.kind for problem in verdict.problems]


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_run_has_no_problem_and_no_burn_in(name):
    for seed in range(1 if "000" in name else 3):
        verdict = mc.diagnose(made(SOUND[name], seed))
        assert (verdict.ok, verdict.problems, verdict.burn) == (True, (), 0)
    if name != "redundant columns":  # A constant's NaN comes with its warning.
        assert mc.mcse(made(SOUND[name]), burn="auto").burn == 0


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_run_has_one_problem_of_a_right_kind(name):
    fault = BROKEN[name]
    verdict = mc.diagnose(x := made(fault), eps=0.3)
    [problem] = verdict.problems
    assert problem.kind in fault.kinds.split()
    assert (
        len(problem.parameters) == x.shape[2]
        if fault.everywhere
        else problem.parameters == ("x[0]",)
    )
    assert verdict.ok == verdict.precise == (not KINDS[problem.kind].blocking)
    assert (verdict.draws_needed is None) == (problem.blocking and problem.kind != "too-short")
    with pytest.warns(mc.ConvergenceWarning, match=re.escape(problem.message[:25])):
        mc.summary(x)


@pytest.mark.parametrize(
    "name",
    [
        *(name for name in BROKEN if "500" not in name),
        "rare event",
        "5% accepted",
        "unequal lengths",
    ],
)
def test_an_array_any_chunks_and_a_stream_agree(name):
    x = made({**SOUND, **BROKEN}[name])
    whole, monitor = mc.diagnose(x), mc.Monitor()
    for start, stop in pairwise([0, 1, 3, 700, 4500, 10**6]):
        for chain in reversed(range(len(x))):
            monitor.update(x[chain][start:stop], chain=chain)
    with dask.config.set({"mcmcse.block-size": "30 kB"}):
        chunked = mc.diagnose([da.from_array(chain, (777, 2)) for chain in x], multivariate=False)
    assert whole.problems == chunked.problems == monitor.diagnose().problems
    assert (whole.burn, whole.draws_needed) == (
        monitor.diagnose().burn,
        monitor.diagnose().draws_needed,
    )
    assert monitor.done == whole.precise
    assert_allclose(monitor.diagnose().table.iloc[:, :4], whole.table.iloc[:, :4], rtol=1e-7)
    assert_allclose(monitor.diagnose().table["rhat_split"], whole.table["rhat_split"], rtol=0.02)


@pytest.mark.parametrize("name", ["narrow chain", "long burn-in", "frozen for a while", "Cauchy"])
@pytest.mark.parametrize(("shift", "scale"), [(1e7, 1), (0, 1e-200), (0, -1e200)])
def test_units_change_no_verdict(name, shift, scale):
    x = made(BROKEN[name])
    moved, plain = mc.diagnose(x * scale + shift), mc.diagnose(x)
    assert (kinds(moved), moved.burn) == (kinds(plain), plain.burn)


def test_the_chain_at_fault_is_named_by_its_label():
    data = labelled(made(BROKEN["shifted chain"])[::-1]).assign_coords(chain=list("abcd"))
    monitor = mc.Monitor()
    monitor.update(data)
    assert (
        data.mcse.diagnose().problems[0].chains == monitor.diagnose().problems[0].chains == ("d",)
    )


def test_two_causes_are_two_problems_worst_first():
    x = made(BROKEN["drifting mean"])
    x[2, :, 3] += 1
    x[..., 4] = made(BROKEN["Cauchy"], 1)[..., 0]
    found = [(problem.kind, problem.parameters) for problem in mc.diagnose(x).problems]
    assert found == [
        ("chains-disagree", ("x[3]",)),
        ("drift", ("x[0]",)),
        ("heavy-tails", ("x[4]",)),
    ]


def test_ignored_kinds_are_reported_but_do_not_block():
    x = made(BROKEN["narrow chain"])
    verdict, monitor = (
        mc.diagnose(x, ignore="chains-disagree"),
        mc.Monitor(ignore=["chains-disagree"]),
    )
    monitor.update(x)
    assert (verdict.precise, monitor.done, verdict.problems[0].blocking) == (True, True, False)
    with pytest.raises(mc.InputError, match="Did you mean 'drift'"):
        mc.diagnose(x, ignore=["drifts"])


def test_a_sound_but_short_run_hears_how_many_draws_it_needs():
    x = made(SOUND["independent"])
    verdict = mc.diagnose(x, multivariate=True)
    needed = 4000 * (mc.min_ess(10) / mc.multi_ess(x) - 1)
    assert (verdict.ok, verdict.precise, verdict.draws_needed) == (True, False, np.ceil(needed))
    for text in (
        "is sound",
        f"{round(needed / 4, -2):,.0f} per chain",
        f"{mc.precision(10, mc.multi_ess(x)):.1%}",
    ):
        assert text in str(verdict)
    pd.testing.assert_frame_equal(verdict.table, mc.summary(x))


@pytest.mark.parametrize("draws", [3, 11, 300])
def test_few_draws_are_too_short_to_judge(draws):
    with pytest.warns(mc.DegenerateWarning) if draws < 10 else nullcontext():
        verdict = mc.diagnose(ar1([0.0, 0.5], 1, 1000)[0, :draws])
    assert (kinds(verdict), verdict.draws_needed > draws) == (["too-short"], True)


def test_nothing_that_varies_is_not_sound():
    verdict = mc.diagnose(np.ones((4, 1000, 2)))
    assert (kinds(verdict), verdict.ok, verdict.draws_needed) == (["stuck"], False, None)


def test_steps_that_are_nearly_all_rejected():
    x = rejecting(np.random.default_rng(0), ar1([0.0, 0.0], 4, 5000), 0.001)
    assert "Make the steps smaller" in str(mc.diagnose(x))


def test_draws_given_as_chains():
    x = ar1([0.9] * 3, 32, 2000).swapaxes(0, 1)
    monitor = mc.Monitor(eps=0.5)
    monitor.update(x[:500])
    assert kinds(mc.diagnose(x)) == kinds(monitor.diagnose()) == ["swapped-axes"]
    assert 'dims=("draw", "chain", ...)' in mc.diagnose(x).problems[0].advice
    told = mc.Monitor(eps=0.5, dims=("draw", "chain", ...))
    told.update(x)
    assert (told.done, mc.diagnose(x, dims=("draw", "chain", ...)).ok) == (True, True)


def test_the_walkers_of_a_known_ensemble_may_depend_on_each_other():
    data = labelled(made(BROKEN["walkers that share noise"])).assign_attrs(mcmcse_ensemble=1)
    assert "dependent-chains" not in kinds(data.mcse.diagnose())


def test_weights_as_repeat_counts(tmp_path):
    rng = np.random.default_rng(0)
    for i, chain in enumerate(ar1([0.3, 0.5], 2, 4000)):
        rows = np.column_stack([rng.geometric(0.25, 4000), np.ones(4000), chain])
        np.savetxt(tmp_path / f"run.{i}.txt", rows, header="weight minuslogpost a b")
    assert mc.diagnose(tmp_path).problems == ()


@pytest.mark.slow
def test_chance_finds_no_slow_mode_among_ten_thousand():
    for seed in (1003, 1004):
        assert mc.diagnose(gaussian(0.3, 4, 1000, 10_000)(np.random.default_rng(seed))).ok


def test_a_chain_that_leaves_at_its_very_end():
    x = gaussian(0.3, 4, 4000, 5)(np.random.default_rng(0))
    x[3, 3800:, 2] += 5
    assert [(p.kind, p.parameters, p.chains) for p in mc.diagnose(x).problems] == [
        ("drift", ("x[2]",), (3,))
    ]


def test_heavy_tails_and_tree_depth_do_not_block():
    assert not KINDS["heavy-tails"].blocking
    assert not KINDS["tree-depth"].blocking
