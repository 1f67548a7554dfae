"""CmdStanPy, with the CmdStan that the variable CMDSTAN points to, such as conda-forge's."""

import cmdstanpy
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import divergences_in, reading

FUNNEL = """
data { real width; }
parameters { real v; vector[5] x; }
model { v ~ normal(0, width); x ~ normal(0, exp(v)); }
generated quantities { real twice = 2 * v; }
"""
MILD, STEEP = {"width": 0.1}, {"width": 3}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("stan") / "funnel.stan"
    path.write_text(FUNNEL)
    return cmdstanpy.CmdStanModel(stan_file=path)


@pytest.mark.parametrize("method", ["pathfinder", "laplace_sample", "variational", "optimize"])
def test_other_methods_are_refused_as_their_files_are(model, method, tmp_path):
    options = {"require_converged": False} if method == "variational" else {}
    fit = getattr(model, method)(MILD, seed=1, output_dir=tmp_path, **options)
    for x in (fit, max(tmp_path.glob("*.csv"), key=lambda path: path.stat().st_mtime)):
        with pytest.raises(mc.InputError, match="not from a Markov chain"):
            mc.diagnose(x)


def test_divergences_and_generated_quantities(model, tmp_path):
    fit = model.sample(STEEP, chains=2, seed=1, save_warmup=True, output_dir=tmp_path / "fit")
    assert divergences_in(mc.diagnose(fit)) == fit.divergences.sum() > 0
    quantities = model.generate_quantities(STEEP, fit, gq_output_dir=tmp_path / "quantities")
    for x in (quantities, tmp_path / "quantities"):
        read = reading(x)
        assert (read.sizes, read.warned) == ((2, 2000), "")
        assert_allclose(read.table["mean"], 2 * fit.stan_variable("v").mean(), rtol=1e-5)
    assert divergences_in(mc.diagnose(quantities)) == fit.divergences.sum()
