import json

import pytest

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


def test_a_short_run_is_told_when_it_can_be_judged():
    x = ar1([0.9], 4, 1000)
    verdict = mc.diagnose(x)
    sooner = 1000 * (400 / verdict.table["ess_mean"].iloc[0] - 1)
    assert f"may take only {float(f'{sooner:.2g}'):,.0f} more per chain" in str(verdict)
