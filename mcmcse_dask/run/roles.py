"""Which names mean chain, draw, weight, log density, divergence, energy and tree depth.

A reader only finds columns and arrays, and knows its format by their names. What they mean is said
here. `run.tables` holds the names up against a table's values.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from mcmcse_dask.run.variables import Shape, Variable
from mcmcse_dask.storage.arrays import Box
from mcmcse_dask.storage.joined import side_by_side

POSTERIOR = "posterior"
# The group that holds the sampler's statistics, for each group of draws.
STATISTICS_OF = {POSTERIOR: "sample_stats", "warmup_posterior": "warmup_sample_stats"}
# The group that holds the log-likelihood of each observation; and what that is called elsewhere,
# as in Stan's generated quantities.
LOG_LIKELIHOOD = "log_likelihood"
LOG_LIKELIHOOD_NAMES = ("log_lik", LOG_LIKELIHOOD, "loglik")
# The coordinate that holds the log-weights, in what this package opens or writes.
LOG_WEIGHT = "log_weight"
# The statistic of a tempered run whose values, as log-weights, undo the tempering.
COOLING = "cooling"
STATED_ROLES = (
    "chain", "draw", "weight", "log_weight", "log_density", "statistic", "parameter", "ignore"
)  # fmt: skip

# The dimensions of an array, in lower case, with or without a last s.
CHAIN_DIMS = {"chain", "walker", "replicate", "replica", "run"}
DRAW_DIMS = {"draw", "step", "iteration", "iter", "sample"}
PARAMETER_DIMS = {"parameter", "param", "variable", "var", "dim", "dimension", "component"}

# The columns of a table, in lower case, as R's posterior, pandas and CmdStanPy write them.
CHAIN_NAMES = (".chain", "chain", "chain__")
COUNTER_NAMES = (".iteration", "iteration", "draw", ".draw", "iter__", "draw__")
ROW_NAMES = ("", "unnamed: 0")
LOG_WEIGHT_NAME = ".log_weight"
# What people call such columns in their own scripts. A parameter may have one of these names too.
_NUMBERED = r"([._ ]?(id|idx|index|no|nr|num|number))?"
is_walker_name = re.compile(rf"(i_?)?walker{_NUMBERED}", re.I).fullmatch
is_chain_name = re.compile(rf"(i_?)?(chain|walker){_NUMBERED}|replicate_id", re.I).fullmatch
is_counter_name = re.compile(
    rf"\.?(i_?)?(iter(ation)?|step|sample|draw|gen(eration)?|sweep){_NUMBERED}", re.I
).fullmatch
is_clock_name = re.compile(r".*(time|elapsed|clock|seconds).*|t|secs?", re.I).fullmatch
is_weight_name = re.compile(r"((importance|sample)[._ ]?)?weights?|wts?", re.I).fullmatch
is_log_weight_name = re.compile(r"(log|ln)[._ ]?(weights?|wts?|w)", re.I).fullmatch
# A log-likelihood or a log posterior, or minus one.
is_likelihood_name = re.compile(
    r"(-|minus|neg)?[._]?2?(log|ln)[._ (]?(l|lik|like|likelihood|p|prob|post|posterior)\)?"
    r"|lp|like|post|chi2",
    re.I,
).fullmatch
# In a file of several arrays: the one with all the parameters, and the one with their names.
DRAWS_ARRAYS = (
    "posterior", "posterior_samples", "samples", "draws", "chain", "chains", "trace", "flatchain",
    "flat_samples", "post", "arr_0",
)  # fmt: skip
NAMES_ARRAYS = ("names", "param_names", "parameter_names", "paramnames", "labels", "columns")
# What anesthetic calls the index that has its weights, and the row with its columns' TeX.
ANESTHETIC_WEIGHTS, ANESTHETIC_LABELS = "weights", "labels"
# Only nested sampling has a column of one of these names, in lower case.
ONLY_OF_NESTED = {"logl_birth", "nlive"}
# The other columns that nested samplers write, in lower case.
NESTED_STATISTICS = {*ONLY_OF_NESTED, "insertion", "logvol", "logz", "logzerr", "log_prior"}
# The first column of a trace log, in lower case, and the one that tells its chains apart.
TRACELOG_COUNTERS = ("state", "sample", "gen", "iteration")
_TRACELOG_CHAIN = "Replicate_ID"
# How the names of GetDist's and Cobaya's own columns begin.
_GETDIST_STATISTICS = ("chi2", "minuslogprior")
_COSMOSIS_ROLES = {
    "prior": "statistic", "like": "statistic", "post": "log_density", "component": "statistic",
    "distance": "statistic", "old_post": "statistic", "old_like": "statistic",
    "weight": "weight", "old_weight": "weight",
    "log_weight": "log_weight", "old_log_weight": "log_weight",
}  # fmt: skip
# The columns by which Stan's variational, Laplace and Pathfinder draws are known.
STAN_APPROXIMATIONS = {"log_g__", "log_q__", "lp_approx__"}
BILBY_STATISTICS = ("log_likelihood", "log_prior")
# Turing's own columns have no mark, so it takes several of them together to tell.
_TURING_STATISTICS = {
    "lp", "n_steps", "is_accept", "acceptance_rate", "log_density", "hamiltonian_energy",
    "hamiltonian_energy_error", "max_hamiltonian_energy_error", "tree_depth", "numerical_error",
    "step_size", "nom_step_size", "logprior", "loglikelihood", "logjoint",
}  # fmt: skip
_FEWEST_OF_TURING = 3

# The statistic that holds the log density, in what this package opens or writes.
LOG_DENSITY_NAME = "lp"
# A sampler's statistics, by role. The names are those of PyMC, nutpie, NumPyro and ArviZ; then
# Stan's; then Turing's; then BlackJAX's, emcee's and GetDist's.
_STATISTICS = {
    "diverging": ("diverging", "divergent__", "n_divergent__", "numerical_error", "is_divergent"),
    "energy": ("energy", "energy__", "hamiltonian_energy"),
    "saturated": ("reached_max_treedepth", "maxdepth_reached", "reached_max_tree_depth"),
    "depth": ("tree_depth", "depth", "treedepth__"),
    "log_density": (
        LOG_DENSITY_NAME, "model_logp", "logp", "lp__", "log_density", "logjoint", "logdensity",
        "log_prob", "lnprob", "lnprobability",
    ),
    "minus_log_density": ("potential_energy", "minuslogpost"),
}  # fmt: skip
STATISTIC_NAMES = [name for names in _STATISTICS.values() for name in names]
# A draw has these if any of the sampler's steps does.
_FLAGS = ("diverging", "saturated")
# What PyMC's ZarrTrace, and NumPyro's Gibbs kernels, put before the statistics of one step method.
_STEP_METHOD = re.compile(r"^(sampler_\d+__|(\w*state\.)+)")
_LIKE_A_DIVERGENCE_FLAG = re.compile(r"diverg(ing|ed|ent)(?![a-z]|_(time|age|rate))", re.I)
MAX_DEPTH = "max_treedepth"
_MAX_DEPTH_NAMES = (MAX_DEPTH, "max_tree_depth", "max_depth")


@dataclass(frozen=True)
class Roles:
    """What the columns and the rows of a table are.

    Attributes
    ----------
    by_place
        One of the `STATED_ROLES` for some columns. The others are parameters.
    walkers
        The number of walkers that the rows cycle through, if they do and no column tells.
    chain_starts
        The rows at which further chains start, if they lie end to end and no column tells.
    ensemble, nested
        As in `Run`.
    """

    by_place: Mapping[int, str] = field(default_factory=dict)
    walkers: int | None = None
    chain_starts: Sequence[int] = ()
    ensemble: bool = False
    nested: bool = False

    def places(self, *roles: str) -> list[int]:
        """The places of the columns that have one of these `roles`, in order."""
        return sorted(place for place, role in self.by_place.items() if role in roles)

    def parameters(self, count: int) -> list[int]:
        """The places of the parameters, in a table of `count` columns."""
        others = {place for place, role in self.by_place.items() if role != "parameter"}
        return [place for place in range(count) if place not in others]

    @property
    def statistics(self) -> list[int]:
        return self.places("statistic", "log_density")

    @property
    def counter(self) -> int | None:
        """The place of the column that numbers the draws."""
        return next(iter(self.places("draw")), None)

    @property
    def has_chains(self) -> bool:
        """Whether it is known which chain each row belongs to."""
        return bool(self.places("chain") or self.walkers or self.chain_starts)

    def giving(self, role: str, places: Iterable[int]) -> Self:
        """The roles, with this one for those of the `places` that have none yet."""
        return replace(self, by_place=dict.fromkeys(places, role) | dict(self.by_place))


def is_index_name(name: str) -> bool:
    """Whether a column of this name may label the chains or the draws."""
    known = name.lower() in CHAIN_NAMES + COUNTER_NAMES
    return bool(known or is_chain_name(name) or is_counter_name(name))


def role_by_weight_name(name: str) -> str | None:
    """The role "weight" or "log_weight", if a name suggests it."""
    if is_log_weight_name(name):
        return "log_weight"
    return "weight" if is_weight_name(name) else None


def role_option(key: object, role: str) -> str:
    """The option that gives a `role` to a name or a position, as a message shows it."""
    quoted = f'"{key}"' if isinstance(key, str) else key
    return f'roles={{{quoted}: "{role}"}}'


def marked_roles(names: Sequence[str]) -> Roles:
    """The roles that names show beyond doubt: Stan's and Turing's statistics, and R's weights."""
    statistics = stan_roles(names).statistics
    if len(_TURING_STATISTICS & set(names)) >= _FEWEST_OF_TURING:
        statistics += [place for place, name in enumerate(names) if name in _TURING_STATISTICS]
    weights = [place for place, name in enumerate(names) if name.lower() == LOG_WEIGHT_NAME]
    return Roles().giving("statistic", statistics).giving("log_weight", weights[:1])


def stan_roles(names: Sequence[str]) -> Roles:
    """The roles in Stan's output, where the names of the sampler's own columns end in ``__``."""
    return Roles({i: "statistic" for i, name in enumerate(names) if name.endswith("__")})


def tracelog_roles(names: Sequence[str]) -> Roles:
    """The roles in a trace log, whose first column numbers the draws."""
    chains = [place for place, name in enumerate(names) if name == _TRACELOG_CHAIN]
    return Roles({0: "draw"}).giving("chain", chains[:1])


def getdist_roles(names: Sequence[str]) -> Roles:
    """The roles in GetDist's layout, which begins with a weight and -log(posterior)."""
    named = [i for i, name in enumerate(names) if name.startswith(_GETDIST_STATISTICS)]
    return Roles({0: "weight", 1: "statistic"}).giving("statistic", named)


def cosmosis_roles(names: Sequence[str]) -> Roles:
    """The roles in CosmoSIS's output. Where there is no ``post``, ``like`` is the posterior."""
    names = [name.lower() for name in names]
    by_name = _COSMOSIS_ROLES if "post" in names else _COSMOSIS_ROLES | {"like": "log_density"}
    return Roles({i: by_name[name] for i, name in enumerate(names) if name in by_name})


def bilby_roles(names: Sequence[str]) -> Roles:
    """The roles in bilby's posterior, whose log-likelihood stands in for the log density."""
    by_name = dict(zip(BILBY_STATISTICS, ("log_density", "statistic"), strict=True))
    return Roles({i: by_name[name] for i, name in enumerate(names) if name in by_name})


def _without_step_method(name: str) -> str:
    return _STEP_METHOD.sub("", name)


def is_statistic(name: str) -> bool:
    """Whether a variable among the parameters can only be one of the sampler's statistics."""
    return name.endswith("__") or (name.endswith("diverging") and is_known_statistic(name))


def is_known_statistic(name: str) -> bool:
    """Whether some sampler gives this name to a statistic that the checks can use."""
    return _without_step_method(name) in STATISTIC_NAMES


def role_beside_draws(name: str, has_main_array: bool, has_statistics: bool) -> str:
    """The role of the scalar `name` in a file of several arrays.

    Beside one array of all the parameters, a name suffices. Among variables, an energy or a depth
    could be a parameter, unless some other name shows that the file `has_statistics` too.
    """
    if has_main_array and (role := role_by_weight_name(name)):
        return role
    if has_main_array and (is_likelihood_name(name) or name.lower() in NESTED_STATISTICS):
        return "statistic"
    if (has_main_array or has_statistics) and is_known_statistic(name):
        return "statistic"
    return "parameter"


def statistics_by_role(variables: Sequence[Variable], max_depth: int | None) -> dict[str, Variable]:
    """The sampler's known statistics among `variables`, keyed by and renamed to their roles."""
    named: dict[str, list[Variable]] = {}  # with one from each step method
    for variable in variables:
        if variable.shape.width:
            named.setdefault(_without_step_method(variable.shape.name), []).append(variable)
    by_role = {}
    for role, names in _STATISTICS.items():
        if present := [name for name in names if name in named]:
            of_steps = named[present[0]]
            by_role[role] = (_together(of_steps) if role in _FLAGS else of_steps[0]).renamed(role)
    if max_depth is None:  # A depth says nothing without its maximum, which is never guessed.
        by_role.pop("depth", None)
    return by_role


def _together(variables: Sequence[Variable]) -> Variable:
    """One variable with the columns of several."""
    if len(variables) == 1:
        return variables[0]
    columns = [
        Box.around(variable.stored, column[None])
        for variable in variables
        for column in variable.columns
    ]
    return Variable.whole(Shape("steps", {"step": len(columns)}), side_by_side(columns))


def unused_divergence_flags(statistics: Sequence[Variable], some_are_used: bool) -> list[str]:
    """The names of a sampler's `statistics` that look like a divergence flag, but have no role.

    Samplers keep details beside the flag, so if `some_are_used`, only a boolean counts.
    """
    return [
        variable.shape.name
        for variable in statistics
        if "diverg" in variable.shape.name.lower() and not is_known_statistic(variable.shape.name)
        if variable.kind == "b" or not some_are_used
    ]


def divergence_flags_among(parameters: Sequence[Variable]) -> list[str]:
    """The names of the `parameters` that look like a divergence flag. A divergence time is none."""
    return [
        variable.shape.name
        for variable in parameters
        if "diverg" in variable.shape.name.lower() and not is_statistic(variable.shape.name)
        if variable.kind == "b" or _LIKE_A_DIVERGENCE_FLAG.search(variable.shape.name)
    ]


def max_depth_in(settings: Mapping[Any, Any]) -> int | None:
    """The maximum tree depth among a sampler's settings or a group's attributes, if it is there."""
    texts = (str(settings[name]) for name in _MAX_DEPTH_NAMES if name in settings)
    return next((int(text) for text in texts if text.isdecimal()), None)
