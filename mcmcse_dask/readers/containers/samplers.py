"""The objects that samplers keep their draws in. They are known by behaviour, never imported."""

import os
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from mcmcse_dask.base.errors import InputError, InputWarning, reading
from mcmcse_dask.base.messages import BURN_IN_KEPT
from mcmcse_dask.readers.containers.arrays import from_array
from mcmcse_dask.readers.containers.nests import from_nest
from mcmcse_dask.run.alignment import with_group, with_statistics
from mcmcse_dask.run.axes import Dims, named
from mcmcse_dask.run.columns import as_variables
from mcmcse_dask.run.roles import STAN_APPROXIMATIONS, stan_roles
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.variables import Shape, Variable
from mcmcse_dask.storage.arrays import Stored

BY_CHAIN = ("chain", "draw", ...)
_OTHER_METHODS = {
    "CmdStanPathfinder": "pathfinder",
    "CmdStanLaplace": "laplace",
    "CmdStanVB": "variational",
    "CmdStanMLE": "optimize",
}
# Where NumPyro's Gibbs kernels keep the flag. They collect it only if asked to.
INNER_DIVERGENCES = "hmc_state.diverging"
_NOT_COLLECTED = (
    "NumPyro's Gibbs kernels keep no record of divergences unless asked. Pass "
    f'extra_fields=("{INNER_DIVERGENCES}",) to run.'
)


def check_known_axes(dims: Dims, what: object, *allowed: list[str]) -> None:
    """Refuse `dims` for an input whose axes are fixed, unless it starts as one `allowed` does.

    `what` names the input in the error.
    """
    if named(dims)[:2] not in ([], *allowed):
        raise InputError(f"dims={dims!r} cannot apply to {what}: its axes are known.")


def is_emcee(x: Any) -> bool:
    """Whether `x` behaves as emcee's sampler or backend."""
    return hasattr(x, "get_chain")


def is_pyro(x: Any) -> bool:
    """Whether `x` behaves as NumPyro's `MCMC`, or Pyro's."""
    return hasattr(x, "get_samples")


def is_cmdstan(x: Any) -> bool:
    """Whether `x` behaves as CmdStanPy's fit."""
    has_draws = callable(getattr(x, "draws", None)) or hasattr(type(x), "stan_variable")
    return has_draws and hasattr(x, "column_names")


def not_a_markov_chain(where: object, method: str) -> InputError:
    """The error for what another `method` of Stan than its sampler gave."""
    return InputError(
        f"{where} comes from Stan's method {method}, not from a Markov chain, so it has no Monte "
        "Carlo error to measure here. Use method=sample."
    )


def check_cmdstan_sampled(x: Any) -> None:
    """Refuse CmdStanPy's fit if it, or the fit behind its quantities, is no Markov chain."""
    for fit in (x, getattr(x, "previous_fit", x)):
        method = _OTHER_METHODS.get(type(fit).__name__)
        if method or STAN_APPROXIMATIONS & set(fit.column_names):
            raise not_a_markov_chain(f"This {type(x).__name__}", method or "of approximation")


def _variable_at(name: str, places: Any, stored: Stored) -> Variable:
    """A scalar in one column of `stored`, or a vector if `places` is a list of columns."""
    sizes: dict[Hashable, int] = {f"{name}_dim_0": len(places)} if np.ndim(places) else {}
    return Variable(Shape(name, sizes), stored, np.ravel(places))


def walkers_statistics(log_prob: Any) -> Run:
    """An ensemble's (step, walker) log densities, as the group of its sampler's statistics."""
    run = from_array(log_prob, ("draw", "chain"))
    return replace(run, variables=[run.variables[0].renamed("lp")], kind="dataset")


def from_walkers(steps: Any, names: Any = None, log_prob: Any = None) -> Run:
    """An ensemble's (step, walker, parameter) array as a run, with a chain for each walker.

    `names` maps each name to a column or a list of them, and is ignored unless it has as many
    columns as the array. `log_prob` are the (step, walker) log densities, if they were kept.
    """
    run = from_array(steps, ("draw", "chain", ...))
    if np.shape(log_prob) == np.shape(steps)[:2]:
        run = with_statistics(run, walkers_statistics(log_prob).variables)
    run.messages.add(BURN_IN_KEPT)
    variables = run.variables
    if names and sum(map(np.size, names.values())) == variables[0].shape.width:
        stored = variables[0].stored
        variables = [_variable_at(name, places, stored) for name, places in names.items()]
    return replace(run, variables=variables, kind="dataset", ensemble=True)


def from_emcee(x: Any, dims: Dims, discard: int = 0) -> Run:
    """The draws of emcee's sampler or backend as a run, less the first `discard` steps."""
    check_known_axes(dims, "emcee's draws", ["draw", "chain"])
    which = {"discard": discard} if discard else {}
    with reading(f"the draws of this {type(x).__name__}"):
        steps = x.get_chain(**which)
        log_prob = x.get_log_prob(**which) if hasattr(x, "get_log_prob") else None
    return from_walkers(steps, getattr(x, "parameter_names", None), log_prob)


def _pyro_statistics(x: Any, sizes: tuple[int, int]) -> Any:
    """The sampler's (chain, draw) statistics by name: NumPyro's fields, or Pyro's divergences.

    `sizes` are the numbers of chains and draws.
    """
    if hasattr(x, "get_extra_fields"):
        return x.get_extra_fields(group_by_chain=True)
    diverging = np.zeros(sizes, bool)
    with reading("Pyro's diagnostics"):
        for flags, places in zip(diverging, x.diagnostics()["divergences"].values(), strict=True):
            flags[places] = True
    return {"diverging": diverging}


def from_pyro(x: Any, dims: Dims) -> Run:
    """The draws of NumPyro's or Pyro's `MCMC` as a run, with the sampler's statistics."""
    check_known_axes(dims, "an MCMC object", ["chain", "draw"])
    with reading(f"the draws of this {type(x).__name__}, which may not have been run"):
        run = from_nest(x.get_samples(group_by_chain=True), BY_CHAIN)
    ensemble = getattr(getattr(x, "sampler", None), "is_ensemble_kernel", False)
    run = replace(run, ensemble=bool(ensemble))
    run = with_group(run, lambda: _pyro_group(x, run.sizes))
    if has_inner_hmc(x) and "diverging" not in run.statistics.by_role:
        run.messages.add(_NOT_COLLECTED, InputWarning)
        return replace(run, statistics=replace(run.statistics, lost=_NOT_COLLECTED))
    return run


def _pyro_group(x: Any, sizes: tuple[int, int]) -> Run:
    statistics = _pyro_statistics(x, sizes)
    return from_nest(statistics, BY_CHAIN) if statistics else Run([])


def has_inner_hmc(mcmc: Any) -> bool:
    """Whether the kernel of NumPyro's `MCMC` wraps a Hamiltonian one, as its Gibbs kernels do."""
    return hasattr(getattr(mcmc, "sampler", None), "inner_kernel")


def cmdstan_files(x: Any) -> list[str]:
    """The paths of the CSV files behind CmdStanPy's fit; an empty list if any is gone.

    The files say more than the fit does, and need not be held in memory.
    """
    if hasattr(x, "previous_fit"):  # It knows the warm-up of the fit behind its quantities.
        return []
    files = list(getattr(getattr(x, "runset", x), "csv_files", ()))
    return files if all(map(os.path.exists, files)) else []


def from_cmdstan(x: Any, dims: Dims) -> Run:
    """The draws that CmdStanPy's fit holds in memory as a run, with the sampler's statistics."""
    check_known_axes(dims, "CmdStanPy's fit", ["chain", "draw"])
    with reading(f"the draws of this {type(x).__name__}"):
        stored = Stored(np.asarray(x.draws()), (1, 0, 2))  # from (draw, chain, column)
        names = list(x.column_names)
    roles = stan_roles(names)
    parameters, statistics = (
        as_variables([names[place] for place in places], places, stored)
        for places in (roles.parameters(len(names)), roles.statistics)
    )
    run = with_statistics(Run(parameters), statistics)
    if not hasattr(x, "previous_fit"):
        return run
    return with_group(run, lambda: _cmdstan_statistics(x.previous_fit))


def _cmdstan_statistics(fit: Any) -> Run:
    """The sampler's statistics in CmdStanPy's fit, as a group."""
    with reading("the fit behind these quantities"):
        draws = np.asarray(fit.draws())  # Unlike `method_variables`, this leaves out the warm-up.
    names = list(fit.column_names)
    by_name = {names[place]: draws[..., place] for place in stan_roles(names).statistics}
    return from_nest(by_name, ("draw", "chain"))
