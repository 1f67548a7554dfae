"""What a check is, and the one record that it is given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.base.errors import ConvergenceWarning, MCSEWarning, listing, printable
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.record import Variances
from mcmcse_dask.estimators.variances import default_variances
from mcmcse_dask.formulas.segments import TIE
from mcmcse_dask.reductions.moments import PooledMoments
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.reductions.segments import SegmentedChains
from mcmcse_dask.run.draws import Draws

# The chance that one test raises a false alarm on a sound run. The parameters share it.
FALSE_ALARM = 0.001
# Below this ESS an error is itself too uncertain to rely on (Vehtari et al. 2021).
LEAST_ESS = 400

_Measured = TypeVar("_Measured")


@dataclass(frozen=True)
class Check:
    """One kind of problem: how to find it, and how to show it.

    Attributes
    ----------
    kind
        Its name, as users see it and pass it to `ignore`.
    headline
        The sentence that opens a verdict in which it is the worst problem.
    consequence
        The sentence that follows the headline, if more draws would not help.
    severity
        Its place in a verdict's list of problems. The smallest comes first.
    rule
        The function that decides, and words the problem.
    measure
        Its statistic, if it needs one. This runs where the draws are read, on some parameters at a
        time, and returns an array or a dataclass of arrays. The last axis of each is the parameter.
    caption, panels
        What to look for in its picture, and the names of that picture's panels, from the table in
        `plots.evidence`.
    blocking
        Whether it keeps a run from being sound.
    category
        The warning that it raises in a function that gives no verdict.
    """

    kind: str
    headline: str
    severity: float
    rule: Callable[["Evidence"], Problem | None]
    caption: str
    panels: tuple[str, ...]
    measure: Callable[[SegmentedChains], Any] | None = None
    consequence: str = "Do not rely on these estimates."
    blocking: bool = True
    category: type[MCSEWarning] = ConvergenceWarning


def name_of(measure: Callable[..., Any]) -> str:
    """The key under which what a check measured is kept."""
    return f"{measure.__module__}.{measure.__name__}"


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that is known of a run after one read.

    Attributes
    ----------
    first_pass
        The moments, the default estimate, and what each check measured.
    sampler
        What the sampler's own statistics add up to.
    log_density
        The first pass over the sampler's log density, if that was recorded.
    least_ess
        The ESS below which the run is too short to judge.
    level
        The chance of a false alarm that each check may take.
    others
        The number of further series, checked elsewhere, that share that chance.
    explained
        The parameters whose oddities an earlier check has already put down to some problem.
    order_statistics
        Any (share, parameter) quantiles that came with the ranks, for the report.
    """

    first_pass: FirstPass
    sampler: SamplerSummary = field(default_factory=SamplerSummary)
    log_density: FirstPass | None = None
    least_ess: float = LEAST_ESS
    level: float = FALSE_ALARM
    others: int = 0
    explained: Bools | None = None
    order_statistics: Floats | None = None

    @property
    def draws(self) -> Draws:
        return self.first_pass.draws

    @property
    def moments(self) -> PooledMoments:
        return self.first_pass.moments

    @cached_property
    def variances(self) -> Variances:
        """The default estimate of each parameter's autocorrelation time."""
        return default_variances(self.first_pass)

    @property
    def ess(self) -> Floats:
        """The default estimate of the ESS of each parameter's mean."""
        return self.draws.total / self.variances.tau

    @cached_property
    def whole_ends(self) -> Ints:
        """How many of the two ends of each parameter's range are whole numbers, as in a count."""
        ends = self.first_pass.rescaling.undone(np.stack([self.moments.low, self.moments.high]))
        return np.asarray((np.abs(ends - np.round(ends)) < TIE).sum(0))

    @cached_property
    def candidates(self) -> Bools:
        """The parameters that a check may name: finite, varying, and not yet explained."""
        usable = self.first_pass.usable
        return usable if self.explained is None else usable & ~self.explained

    @cached_property
    def count(self) -> int:
        """The number of parameters that can be checked at all, and that share the level."""
        return max(int(self.first_pass.usable.sum()), 1) + self.others

    def measured(self, measure: Callable[[SegmentedChains], _Measured]) -> _Measured:
        """What a check's `measure` gave, joined over all the parameters."""
        assert self.first_pass.summary.measured is not None, "the first pass measured nothing"
        result: _Measured = self.first_pass.summary.measured[name_of(measure)]
        return result

    def log_level(self, tests: int = 1) -> float:
        """The log of the p-value below which one of so many `tests` of a parameter is significant.

        The level is shared among the tests and the parameters, by Bonferroni's rule.
        """
        return float(np.log(self.level / (tests * self.count)))

    def named(self, which: NDArray[Any]) -> str:
        """Some parameters, given by a mask or by places, listed for a message."""
        return self.draws.layout.named(which)

    def label(self, place: int) -> str:
        """The name of one parameter."""
        return str(self.draws.layout.labels[place])

    def in_chains(self, places: Ints) -> str:
        """Some chains in words, such as "chains 0, 2" or "every chain"."""
        if len(places) == self.draws.chains:
            return "the chain" if len(places) == 1 else "every chain"
        noun = "chain" if len(places) == 1 else "chains"
        return f"{noun} {listing(self.draws.chain_names[places])}"

    def problem(
        self,
        kind: str,
        message: str,
        advice: str,
        *,
        parameters: NDArray[Any] | None = None,
        chains: NDArray[Any] | None = None,
        example: int | None = None,
        explains: Bools | None = None,
        burn: int = 0,
        growth: float = 1.0,
    ) -> Problem:
        """A problem that names some `parameters` and `chains`, each given by a mask or by places.

        `example` is the place of the parameter that the message describes, and that its picture
        shows. Later checks leave alone the parameters that it `explains`. `burn` is the kept draws
        that it would drop, and `growth` how many times longer it would run.
        """
        places, chain_places = _places(parameters), _places(chains)
        example_first = places[np.argsort(places != example, kind="stable")]
        return Problem(
            kind,
            tuple(self.draws.layout.labels[places]),
            tuple(self.draws.chain_names[chain_places].tolist()),
            printable(message),
            printable(advice),
            blocking=True,  # The verdict decides that.
            places=tuple(example_first.tolist()),
            explained=tuple(_places(explains).tolist()),
            burn=burn,
            growth=float(growth),
        )


def _places(which: NDArray[Any] | None) -> Ints:
    if which is None:
        return np.arange(0)
    return np.flatnonzero(which) if which.dtype == bool else which


def worst_of(which: Bools, badness: Floats | Ints) -> int:
    """The place of the greatest `badness`, among the places that `which` marks.

    Of several that differ only by rounding, it is the first.
    """
    places, greatest = np.flatnonzero(which), badness[which].max()
    is_tied = badness[which] >= greatest - 1e-12 * np.abs(np.nan_to_num(greatest))
    return int(places[np.argmax(is_tied)])
