"""What a check is given, and what it may find."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.errors import listing
from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.record import Variances
from mcmcse_dask.estimators.variances import default_variances
from mcmcse_dask.kernels.compiled import Bools, Floats, Ints
from mcmcse_dask.reductions.evidence import Evidence
from mcmcse_dask.reductions.sampler import SamplerSummary

# The chance that one test raises a false alarm on a sound run. The parameters share it.
FALSE_ALARM = 0.001
# Below this ESS an error is itself too uncertain to rely on (Vehtari et al. 2021).
LEAST_ESS = 400


@dataclass(frozen=True, eq=False)
class Case:
    first_pass: FirstPass
    sampler: SamplerSummary = field(default_factory=SamplerSummary)
    least_ess: float = LEAST_ESS
    level: float = FALSE_ALARM

    @property
    def draws(self) -> Draws:
        return self.first_pass.draws

    @property
    def evidence(self) -> Evidence:
        assert self.first_pass.summary.evidence is not None, "the first pass kept no evidence"
        return self.first_pass.summary.evidence

    @cached_property
    def variances(self) -> Variances:
        return default_variances(self.first_pass)

    @cached_property
    def count(self) -> int:
        """The parameters that can be checked."""
        return max(int(self.first_pass.usable.sum()), 1)

    def bar(self, tests: int = 1) -> float:
        """The surprise (-ln of the chance) that one of so many `tests` of a parameter must pass."""
        return float(np.log(tests * self.count / self.level))

    def named(self, which: NDArray[Any]) -> str:
        return self.draws.layout.named(which)

    def label(self, place: int) -> str:
        return str(self.draws.layout.labels[place])

    def in_chains(self, places: Ints) -> str:
        if len(places) == self.draws.chains:
            return "the chain" if len(places) == 1 else "every chain"
        return f"chain{'s' * (len(places) > 1)} {listing(self.draws.chain_names[places])}"


@dataclass(frozen=True, eq=False)
class Finding:
    """`parameters` and `chains` are places. Later checks leave alone whatever it `explains`.

    `burn` is the draws that it would drop, and `growth` how many times longer it would run.
    `example` is the parameter that the message describes.
    """

    parameters: Ints
    chains: Ints
    message: str
    advice: str
    explains: Bools | bool = False
    burn: int = 0
    growth: float = 1.0
    example: int | None = None

    @property
    def ordered(self) -> Ints:
        """The parameters, starting with the `example`."""
        return self.parameters[np.argsort(self.parameters != self.example, kind="stable")]


def worst_of(which: Bools, badness: Floats) -> int:
    return int(np.flatnonzero(which)[np.argmax(badness[which])])
