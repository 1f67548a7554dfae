"""The posterior of a result of bilby, whether it was saved as JSON or as HDF5."""

from dataclasses import replace
from typing import Any

from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.named_arrays import Arrays, column_table, numeric_among
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import Roles, bilby_roles
from mcmcse_dask.run.run import Groups
from mcmcse_dask.run.tables.chain_columns import rows_cycle
from mcmcse_dask.run.tables.groups import Conventions, table_groups
from mcmcse_dask.run.tables.table import Table

_NOT_CHAINS = {
    "dynesty", "dynamic_dynesty", "nestle", "pymultinest", "pypolychord", "ultranest", "cpnest",
    "nessai", "inessai", "dnest4", "nautilus", "pocomc",
}  # fmt: skip
_ENSEMBLES = {"emcee", "zeus"}


def bilby_groups(
    columns: Arrays, sampler: str, walkers: Any, how: ReadOptions, where: object
) -> Groups:
    """The groups of the `columns` that this `sampler` gave, perhaps with so many `walkers`."""
    messages = Messages()
    numeric = {name: each for name, each in numeric_among(columns).items() if len(each.shape) == 1}
    if not numeric:
        raise InputError(f"{where} is a result of bilby, but its posterior has no draws.")
    if skipped := [name for name in columns if name not in numeric]:
        messages.add(f"Skipped, as they are not real numbers: {listing(skipped)}.")
    table = column_table(numeric, where)
    roles = replace(bilby_roles(table.names), nested=sampler.lower() in _NOT_CHAINS)
    is_ensemble = sampler.lower() in _ENSEMBLES and isinstance(walkers, int) and walkers > 1
    if is_ensemble and not how.interleaved and table.length % walkers == 0:
        roles = _with_walkers(table, roles, walkers, messages)
    return table_groups(table, Conventions(roles, guess=False), how, messages)


def _with_walkers(table: Table, roles: Roles, walkers: int, messages: Messages) -> Roles:
    """The roles, with an ensemble's walkers. Their order in the rows differs between releases."""
    if rows_cycle(table, roles, walkers):
        return replace(roles, walkers=walkers, ensemble=True)
    messages.add_reading(f"the rows as {walkers:,} walkers, one after another")
    steps = table.length // walkers
    # bilby then saves the log-likelihoods in the other order, so they are not those of the draws.
    unmatched = Roles().giving("ignore", roles.statistics)
    return replace(unmatched, chain_starts=range(steps, table.length, steps), ensemble=True)
