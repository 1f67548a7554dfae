"""Which names mean chain, draw, weight, log density, divergence, energy and tree depth.

This is the one place that decides it. A reader only finds columns and arrays, and asks here.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.indices import can_count, can_label
from mcmcse_dask.run.variables import Variable

POSTERIOR = "posterior"
# The group that holds the sampler's statistics, for each group of draws.
STATISTICS_OF = {POSTERIOR: "sample_stats", "warmup_posterior": "warmup_sample_stats"}
# The coordinate that holds the log-weights, in what this package opens or writes.
LOG_WEIGHT = "log_weight"

# The dimensions of an array, in lower case, with or without a last s.
CHAIN_DIMS = {"chain", "walker", "replicate", "replica", "run"}
DRAW_DIMS = {"draw", "step", "iteration", "iter", "sample"}
PARAMETER_DIMS = {"parameter", "param", "variable", "var", "dim", "dimension", "component"}

# The columns of a table, in lower case, as R's posterior, pandas and CmdStanPy write them.
CHAIN_NAMES = (".chain", "chain", "chain__")
COUNTER_NAMES = (".iteration", "iteration", "draw", ".draw", "iter__", "draw__")
_ROW_NAMES = ("", "unnamed: 0")
_LOG_WEIGHT_NAME = ".log_weight"
# The first column of a trace log, in lower case, and the one that tells its chains apart.
TRACELOG_COUNTERS = ("state", "sample", "gen", "iteration")
_TRACELOG_CHAIN = "Replicate_ID"
# How the names of GetDist's and Cobaya's own columns begin.
_GETDIST_STATISTICS = ("chi2", "minuslogprior")
# Turing's own columns have no mark, so it takes several of them together to tell.
_TURING_STATISTICS = {
    "lp", "n_steps", "is_accept", "acceptance_rate", "log_density", "hamiltonian_energy",
    "hamiltonian_energy_error", "max_hamiltonian_energy_error", "tree_depth", "numerical_error",
    "step_size", "nom_step_size", "logprior", "loglikelihood", "logjoint",
}  # fmt: skip
_FEWEST_OF_TURING = 3

# A sampler's statistics, by role. The names are those of PyMC, nutpie and NumPyro; then Stan's;
# then Turing's; then BlackJAX's, emcee's and GetDist's.
_STATISTICS = {
    "diverging": ("diverging", "divergent__", "n_divergent__", "numerical_error", "is_divergent"),
    "energy": ("energy", "energy__", "hamiltonian_energy"),
    "saturated": ("reached_max_treedepth", "maxdepth_reached"),
    "depth": ("tree_depth", "depth", "treedepth__"),
    "log_density": (
        "lp", "model_logp", "logp", "lp__", "log_density", "logjoint", "logdensity", "log_prob"
    ),
    "minus_log_density": ("potential_energy", "minuslogpost"),
}  # fmt: skip
STATISTIC_NAMES = [name for names in _STATISTICS.values() for name in names]
MAX_DEPTH = "max_treedepth"
_MAX_DEPTH_NAMES = (MAX_DEPTH, "max_tree_depth", "max_depth")

# Gives the values of a column, or its first few, from the column's place. Text comes as numbers.
Column = Callable[[int], Floats]


@dataclass(frozen=True)
class Roles:
    """The places of the columns of a table that are not parameters."""

    chain: int | None = None
    counter: int | None = None  # the number of the draw
    weight: int | None = None  # how many times the row repeats
    log_weight: int | None = None
    statistics: frozenset[int] = frozenset()
    ignored: frozenset[int] = frozenset()

    def parameters(self, count: int) -> list[int]:
        """The places of the parameters, in a table of `count` columns."""
        indices = {self.chain, self.counter, self.weight, self.log_weight}
        taken = indices | self.statistics | self.ignored
        return [place for place in range(count) if place not in taken]


def table_roles(names: Sequence[str], column: Column, messages: Messages) -> Roles:
    """The roles in a plain table: those that the names suggest, if the values bear them out."""
    lower = [name.lower() for name in names]
    named_chain = [lower.index(name) for name in CHAIN_NAMES if name in lower]
    named_counter = [lower.index(name) for name in COUNTER_NAMES if name in lower]
    named_row = [0] if lower[0] in _ROW_NAMES else []

    chains = [place for place in named_chain if can_label(column(place))]
    chain_of_row = column(chains[0]) if chains else None
    counters: list[int] = []
    for place in named_counter:
        # Only the first counter is checked again as the rows are read.
        if can_count(column(place), chain_of_row, strictly=bool(counters)):
            counters.append(place)
    indices = {*chains, *counters, *(place for place in named_row if can_count(column(place)))}

    suggested = named_chain + named_counter + named_row
    mistaken = [names[place] or "the first column" for place in suggested if place not in indices]
    if mistaken:
        messages.add(
            f"Read as a parameter, since its values cannot be an index: {listing(mistaken)}."
        )
    statistics = stan_roles(names).statistics
    if len(_TURING_STATISTICS & set(names)) >= _FEWEST_OF_TURING:
        statistics |= {place for place, name in enumerate(names) if name in _TURING_STATISTICS}
    return Roles(
        chain=chains[0] if chains else None,
        counter=counters[0] if counters else None,
        log_weight=lower.index(_LOG_WEIGHT_NAME) if _LOG_WEIGHT_NAME in lower else None,
        statistics=statistics - indices,
        ignored=frozenset(indices),
    )


def stan_roles(names: Sequence[str]) -> Roles:
    """The roles in Stan's output, where the names of the sampler's own columns end in ``__``."""
    return Roles(statistics=frozenset(i for i, name in enumerate(names) if name.endswith("__")))


def tracelog_roles(names: Sequence[str]) -> Roles:
    """The roles in a trace log, whose first column numbers the draws."""
    chain = names.index(_TRACELOG_CHAIN) if _TRACELOG_CHAIN in names else None
    return Roles(chain=chain, counter=0)


def getdist_roles(names: Sequence[str]) -> Roles:
    """The roles in GetDist's layout, which begins with a weight and -log(posterior)."""
    named = {i for i, name in enumerate(names) if name.startswith(_GETDIST_STATISTICS)}
    return Roles(weight=0, statistics=frozenset({1, *named}))


def is_statistic(name: str) -> bool:
    """Whether a variable among the parameters can only be one of the sampler's statistics."""
    return name.endswith("__") or name == "diverging"


def statistics_by_role(variables: Sequence[Variable], max_depth: int | None) -> dict[str, Variable]:
    """The sampler's known statistics among `variables`, keyed by and renamed to their roles."""
    named = {variable.shape.name: variable for variable in variables if variable.shape.width}
    by_role = {}
    for role, names in _STATISTICS.items():
        if present := [name for name in names if name in named]:
            by_role[role] = named[present[0]].renamed(role)
    if max_depth is None:  # A depth says nothing without its maximum, which is never guessed.
        by_role.pop("depth", None)
    return by_role


def max_depth_in(settings: Mapping[Any, Any]) -> int | None:
    """The maximum tree depth among a sampler's settings or a group's attributes, if it is there."""
    texts = (str(settings[name]) for name in _MAX_DEPTH_NAMES if name in settings)
    return next((int(text) for text in texts if text.isdecimal()), None)


def order_advice(roles: Roles) -> str:
    """What to tell a user whose draw numbers repeat, or fall, within a chain."""
    mend = "Add a column `chain`" if roles.chain is None else "Number each chain's draws once"
    return f"{mend}, or sort the rows. If it is a parameter, rename it."
