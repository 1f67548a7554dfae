import json
import re

import numpy as np
import pytest
import xarray as xr
import yaml

import mcmcse_dask as mc
from tests.support import ar1, labelled


@pytest.fixture
def verdict(chains):
    chains[0, :, 1] += 1
    return labelled(chains).assign_coords(k=["a", "<script>\x1b[2J", "c"]).mcse.diagnose()


def test_it_is_frozen(verdict):
    with pytest.raises(AttributeError):
        verdict.ok = True


def test_names_stay_text(verdict):
    assert "x[<script>\\x1b[2J]" in str(verdict)
    assert "x[&lt;script&gt;" in verdict._repr_html_()
    assert "<script>" not in verdict._repr_html_()


def test_as_json(verdict):
    found = json.loads(json.dumps(verdict.to_dict(), allow_nan=False))
    assert (found["ok"], found["precise"], found["draws_needed"], found["burn"]) == (
        False,
        False,
        None,
        0,
    )
    assert (found["problems"][0]["kind"], found["problems"][0]["chains"]) == (
        "chains-disagree",
        [0],
    )
    assert [row["parameter"] for row in found["parameters"]] == list(verdict.table.index)


def test_with_no_goal_named_it_opens_with_how_well_the_means_are_known():
    x = ar1([0.0, 0.5], 4, 1000) * 10 + 100
    verdict = mc.diagnose(x)
    mean, error, ess = verdict.table.loc["x[1]", ["mean", "mcse_mean", "ess_mean"]]
    more = float(f"{4000 * (mc.min_ess(1) / ess - 1):.2g}")
    assert verdict.headline == (
        f"The run is sound. Every mean is known to within about ±{196 / ess**0.5:.1f}% of its sd, "
        "at 95% confidence."
    )
    assert f"x[1]: {mean:.2f} ± {1.96 * error:.2f}," in str(verdict)
    assert f"(eps=0.05) would take about {more:,.0f} more draws" in str(verdict)
    assert ("as asked" in str(verdict), verdict.precise) == (False, False)
    assert "not yet as precise as asked" in mc.diagnose(x, eps=0.05).headline


@pytest.mark.parametrize("goal", [{}, {"eps": 0.05}])
def test_a_short_run_gets_one_piece_of_advice(goal):
    verdict = mc.diagnose(ar1([0.84], 4, 1000), **goal)
    [advised] = re.findall(r"([\d,]+) more", str(verdict))
    assert (verdict.blocking, 300 < verdict.ess < 400) == (["too-short"], True)
    assert int(advised.replace(",", "")) == pytest.approx(
        verdict.draws_needed if goal else 4000, rel=0.05
    )


def test_no_precision_is_claimed_for_a_mean_with_no_variance():
    rng = np.random.default_rng(0)
    cauchy = rng.standard_cauchy((4, 1000, 1))
    assert mc.diagnose(cauchy).headline == "The run is sound, but see below."
    assert "±" not in str(mc.diagnose(cauchy))
    text = str(mc.diagnose(np.dstack([cauchy, rng.normal(size=(4, 1000))])))
    assert "Every mean that has a variance is known" in text
    assert "The least precise mean is that of x[1]" in text


def test_its_dict_is_of_plain_types(chains):
    assert yaml.safe_load(yaml.safe_dump(mc.diagnose(chains).to_dict()))["eps"] == 0.05


def test_weak_tails_are_named():
    """The second is slow only while it is high."""
    x, slow = ar1([0.0, 0.0], 4, 5000), ar1([0.99], 4, 5000, seed=1)[..., 0]
    x[..., 1] += 3 * (slow > np.quantile(slow, 0.94))
    verdict = mc.diagnose(x, ignore="too-short")
    assert verdict.table["ess_mean"].min() > 400
    assert verdict.weak == ("x[1]",)
    assert "the tails of x[1]" in str(verdict)
    assert "No check found a problem" not in str(verdict)


@pytest.mark.parametrize(
    ("shape", "more"),
    [
        ((4, 1000, 3), ()),
        ((1, 4000, 3), ("chains-disagree",)),
        ((4, 100, 60), ("ridges",)),
        ((4, 14, 3), ("combinations",)),
    ],
)
def test_one_line_says_what_was_not_checked(shape, more):
    verdict = mc.diagnose(np.random.default_rng(0).normal(size=shape))
    assert verdict.unchecked == ("divergences", "energy", "log density", *more)
    assert verdict.to_dict()["unchecked"] == list(verdict.unchecked)
    assert sum(line.startswith("Not checked: divergences") for line in verdict.lines()) == 1


def test_with_all_the_statistics_nothing_goes_unchecked(chains):
    energy, lp = ar1([0.3, 0.3], 4, 3000, seed=1).transpose(2, 0, 1)
    columns = {"diverging": energy > 99, "energy": energy, "lp": lp}
    statistics = xr.Dataset({name: (("chain", "draw"), x) for name, x in columns.items()})
    tree = xr.DataTree.from_dict({"posterior": labelled(chains), "sample_stats": statistics})
    verdict = mc.diagnose(tree)
    assert (verdict.unchecked, "Not checked" in str(verdict)) == ((), False)
