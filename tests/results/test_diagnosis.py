import json

import pytest

from tests.support import labelled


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
