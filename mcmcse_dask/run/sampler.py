"""What a sampler records with each draw, beside the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.run.variables import Variable

# The roles of a Hamiltonian sampler's statistics. `roles` has the names that samplers give them.
_HAMILTONIAN = ("diverging", "energy", "saturated", "depth")
# The columns of what `SamplerRows` makes. A monitor is given the log density as a fourth.
DIVERGING, ENERGY, SATURATED, LOG_DENSITY = range(4)


@dataclass(frozen=True, eq=False)
class Statistics:
    """The sampler's statistics of a run.

    Attributes
    ----------
    by_role
        Each variable under its role: "diverging", "energy", "saturated" (whether the step reached
        the maximum tree depth), "depth", "log_density" or "minus_log_density".
    max_depth
        The maximum tree depth, if it was recorded.
    detached
        Whether the draws came in a container that cannot hold statistics, such as a Dataset, so
        that the sampler may have recorded some which are not here.
    lost
        If it is known to have recorded some which are not here: a sentence that says so.
    """

    by_role: Mapping[str, Variable] = field(default_factory=dict)
    max_depth: int | None = None
    detached: bool = False
    lost: str | None = None

    @property
    def hamiltonian(self) -> dict[str, Variable]:
        """The statistics that the checks of a Hamiltonian sampler read, by role."""
        return {role: self.by_role[role] for role in _HAMILTONIAN if role in self.by_role}

    @property
    def log_density(self) -> tuple[Variable, int] | None:
        """The variable that holds the log density, and the sign that it needs; or None."""
        for role, sign in (("log_density", 1), ("minus_log_density", -1)):
            if role in self.by_role:
                return self.by_role[role], sign
        return None

    @property
    def to_rows(self) -> "SamplerRows":
        """The function that takes the columns of `hamiltonian`, side by side."""
        widths = tuple((role, variable.shape.width) for role, variable in self.hamiltonian.items())
        return SamplerRows(widths, self.max_depth)


@dataclass(frozen=True)
class SamplerRows:
    """A function from a sampler's own columns to three: `DIVERGING`, `ENERGY` and `SATURATED`.

    `widths` has the role and the number of columns of each statistic, in their order. A statistic
    that was not recorded is NaN.
    """

    widths: tuple[tuple[str, int], ...]
    max_depth: int | None

    def __call__(self, values: Floats) -> Floats:
        recorded = {}
        start = 0
        for role, width in self.widths:
            # With several steps to a draw there is a column for each, and no one energy.
            if role != "energy" or width == 1:
                recorded[role] = np.fmax.reduce(values[..., start : start + width], axis=-1)
            start += width
        if "depth" in recorded and "saturated" not in recorded:
            recorded["saturated"] = recorded["depth"] >= self.max_depth
        absent = np.full(values.shape[:-1], np.nan)
        columns = [recorded.get(role, absent) for role in ("diverging", "energy", "saturated")]
        return np.stack(columns, axis=-1)
