"""`Run`: the draws, their weights and the sampler's statistics, on one grid of chains and draws."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Ints
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.order import GivenOrder, draw_numbers
from mcmcse_dask.run.sampler import Statistics
from mcmcse_dask.run.variables import Variable
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.combined import reorder


@dataclass(frozen=True, eq=False)
class Run:
    """What every reader gives: one group of an input, not yet read.

    Draw t of chain c is at [c, t] in the `variables`, the `log_weights`, the `statistics` and the
    `log_likelihood` alike. Whatever comes from elsewhere joins through `alignment`, and whatever
    reorders or cuts the draws does so to them all.

    Attributes
    ----------
    variables
        The parameters.
    lengths
        The most draws that each chain can have, if that is less than the arrays' length.
        Trailing NaN may shorten a chain further; see `ends`.
    chains, draws
        The labels of the two axes, if the input has any.
    format
        That of the files, for a run that was read from some.
    messages
        Notes and warnings on what was read.
    kind
        Whether results go back as an "array", a "dataarray" or a "dataset".
    ensemble
        Whether the chains are the walkers of an ensemble, which depend on each other.
    nested
        Whether the rows come from nested sampling, or the like, and so are no Markov chain.
    temperature
        The power to which the chains' target must be raised to give the posterior.
    from_table
        Whether it was read as a table, which has taken `roles` and `interleaved` into account.
    order_stated
        Whether the user has said, by `interleaved`, how the rows make chains.
    indices
        The names of a table's columns that were taken for counters, or were otherwise left out.
    counted
        The first and the last number in a table's counter, if no column tells chains apart.
    axis_names
        What the user calls the chain and the draw.
    axes_named
        False where the meaning of a bare array's axes was taken on trust.
    log_weights
        The logs of the draws' importance weights.
    statistics
        What the sampler recorded with each draw, such as divergences and the log density.
    max_depth
        The maximum tree depth, where the attributes of this group record it.
    given
        Where each chain and draw stood in the input, before any sorting.
    end_markers
        Float variables that are not analysed, but whose NaN show where the chains end.
    row_ends
        Where rows were repeated by their weights: for each chain, the draw at which each row ends.
    log_likelihood
        The log-likelihood of each observation, if the run was read for `loo`.
    """

    variables: list[Variable]
    lengths: Ints | None = None
    chains: NDArray[Any] | None = None
    draws: NDArray[Any] | None = None
    format: str | None = None
    messages: Messages = field(default_factory=Messages)
    kind: str = "dataset"
    ensemble: bool = False
    nested: bool = False
    temperature: float = 1.0
    from_table: bool = False
    order_stated: bool = False
    indices: frozenset[str] = frozenset()
    counted: tuple[float, float] | None = None
    axis_names: tuple[Hashable, Hashable] = ("chain", "draw")
    axes_named: bool = True
    log_weights: Variable | None = None
    statistics: Statistics = field(default_factory=Statistics)
    max_depth: int | None = None
    given: GivenOrder = field(default_factory=GivenOrder)
    end_markers: Sequence[Variable] = ()
    row_ends: Sequence[Ints] = ()
    log_likelihood: Sequence[Variable] = ()

    @property
    def sizes(self) -> tuple[int, int]:
        """The number of chains, and the length of the arrays' draw axis, padding included."""
        chains, draws = self.variables[0].stored.shape[:2]
        return chains, draws

    @property
    def max_lengths(self) -> Ints:
        """For each chain, the most draws that it can have. Trailing NaN may leave it fewer."""
        return np.full(*self.sizes) if self.lengths is None else self.lengths

    @property
    def width(self) -> int:
        """The number of parameters."""
        return sum(variable.shape.width for variable in self.variables)

    @property
    def may_be_interleaved(self) -> bool:
        """Whether the draws came as plain rows, which might cycle through walkers unannounced."""
        came_one_by_one = self.chains is None and self.given.chains is not None
        known = self.order_stated or self.ensemble or self.nested or self.statistics.hamiltonian
        return (self.sizes[0] == 1 or came_one_by_one) and not known

    @cached_property
    def numbers_by_chain(self) -> Sequence[NDArray[Any]] | None:
        """For each chain, the numbers in its draws' labels, or those labels, or None."""
        if self.draws is None:
            return self.given.numbers
        numbers = draw_numbers(self.draws)
        return [self.draws if numbers is None else numbers] * self.sizes[0]

    def with_arrays(self, change: Callable[[Stored], Stored]) -> Self:
        """The run with `change` applied to each array that has a value for every draw."""
        changed: dict[Stored, Stored] = {}

        def moved(variable: Variable) -> Variable:
            """The variable in its changed array. An array that several share is changed once."""
            if variable.stored not in changed:
                changed[variable.stored] = change(variable.stored)
            return replace(variable, stored=changed[variable.stored], original_kind=variable.kind)

        by_role = {role: moved(variable) for role, variable in self.statistics.by_role.items()}
        return replace(
            self,
            variables=list(map(moved, self.variables)),
            log_weights=self.log_weights and moved(self.log_weights),
            statistics=replace(self.statistics, by_role=by_role),
            end_markers=list(map(moved, self.end_markers)),
            log_likelihood=list(map(moved, self.log_likelihood)),
        )

    def in_draw_order(self) -> Self:
        """The run, sorted by the labels of its draws.

        Labels that repeat, as those of runs laid end to end do, leave the order as it is.
        """
        if self.draws is None or not self.variables:
            return self
        numbers = draw_numbers(self.draws)
        if numbers is None or (numbers[1:] >= numbers[:-1]).all():
            return self
        order = np.argsort(numbers, kind="stable")
        if (numbers[order[1:]] == numbers[order[:-1]]).any():
            return self
        self.messages.add("The draws were put in the order of their labels.")
        return replace(
            self.with_arrays(lambda stored: reorder(stored, 1, order)),
            draws=self.draws[order],
            lengths=None,
            given=GivenOrder(draws=[order] * self.sizes[0]),
        )


# Each group of a file, by name, as a function that opens it.
Groups = Mapping[str, Callable[[], Run]]
