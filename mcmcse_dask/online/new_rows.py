"""Sorting the new rows of a growing table into chains, a piece at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.run.tables.chains import are_rare, chain_labels_in, order_error
from mcmcse_dask.run.tables.groups import Interpreted
from mcmcse_dask.run.tables.indices import are_whole
from mcmcse_dask.run.tables.repeats import MOST_MEAN_REPEATS, check_weights
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.rows import Repeated

_PART_VALUES = 1 << 20
# A piece of a few rows may have a long halt in it, so it is allowed the repeats of this many.
_FEWEST_ROWS_AVERAGED = 1000


@dataclass
class RowSorter:
    """Sorts rows by the roles of a table. It keeps each chain's last draw number in `counters`."""

    interpreted: Interpreted
    counters: dict[float, float]
    rows_so_far: int

    def by_chain(self, rows: Floats) -> Iterator[tuple[str, Floats]]:
        """Yield each chain's name with its (row, column) values, repeated by any weights."""
        chain_of_row = self._chain_of_each_row(rows)
        self.rows_so_far += len(rows)
        order = np.argsort(chain_of_row, kind="stable")
        chains, starts = np.unique(chain_of_row[order], return_index=True)
        for chain, places in zip(chains.tolist(), np.split(order, starts[1:]), strict=False):
            of_chain = self._rising(chain, rows if len(chains) == 1 else rows[places])
            for draws in self._repeated(of_chain):
                yield str(chain), draws

    def _chain_of_each_row(self, rows: Floats) -> Floats:
        """The number of each row's chain, which is the same in every piece."""
        table, roles = self.interpreted.table, self.interpreted.roles
        if roles.walkers:
            return (self.rows_so_far + np.arange(len(rows), dtype=np.float64)) % roles.walkers
        piece = replace(table, stored=Stored(rows, (None, 0, 1)))
        numbers = np.zeros(len(rows))
        for place in roles.places("chain"):
            numbers = numbers * 2**24 + chain_labels_in(piece, place)
        return numbers

    def _rising(self, chain: float, rows: Floats) -> Floats:
        """A chain's rows, less any state that a resumed log repeats. Other falls are an error."""
        table, roles = self.interpreted.table, self.interpreted.roles
        if roles.counter is None:
            return rows
        numbers = np.append(self.counters.get(chain, np.nan), rows[:, roles.counter])
        steps = np.diff(numbers)
        repeats = np.flatnonzero(steps == 0)
        within = repeats[repeats > 0]  # The row before the first is no longer at hand.
        are_copies = np.array_equal(rows[within], rows[within - 1], equal_nan=True)
        is_resumed = (table.is_log or are_copies) and are_rare(len(repeats), len(rows))
        if len(falls := np.flatnonzero(steps < 0 if is_resumed else steps <= 0)):
            raise order_error(table, roles, numbers[falls[0]], numbers[falls[0] + 1])
        self.counters[chain] = float(numbers[-1])
        return rows[steps != 0]

    def _repeated(self, rows: Floats) -> Iterator[Floats]:
        """Yield some rows, each repeated by its weight if it has one, in parts of bounded size."""
        table, places = self.interpreted.table, self.interpreted.roles.places("weight")
        if not places or not len(rows):
            yield rows
            return
        weights = rows[:, places[0]]
        check_weights(weights, table.where)
        most = MOST_MEAN_REPEATS * max(len(rows), _FEWEST_ROWS_AVERAGED)
        if not are_whole(weights) or weights.sum() > most:
            raise InputError(
                f"{table.where}: the weights are not counts of repeats, and a run with importance "
                "weights cannot be followed."
            )
        repeated = Repeated(np.arange(len(rows)), weights.cumsum().astype(np.int64))
        draws_in_a_part = max(_PART_VALUES // rows.shape[1], 1)
        for start in range(0, len(repeated), draws_in_a_part):
            yield rows[repeated[start : start + draws_in_a_part]]
