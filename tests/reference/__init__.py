"""What R's packages return on the arrays of `inputs`; expected.json lists their versions."""

import json
from pathlib import Path

from tests.reference.inputs import make

EXPECTED = json.loads((Path(__file__).parent / "expected.json").read_text())
INPUTS = make()
# From R's loo 2.9.0, on `benchmarks.loo.awkward()` with the r_eff that is listed.
LOO = json.loads((Path(__file__).parent / "loo.json").read_text())
