"""The weights of a table's rows: counts of repeats, or importance weights."""

import numpy as np
import pandas as pd
from pandas.util import hash_pandas_object

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.settings import setting
from mcmcse_dask.run.roles import Roles
from mcmcse_dask.run.tables.indices import are_whole
from mcmcse_dask.run.tables.table import Table

# No sampler that works stays put so long on average. Larger weights have been scaled up.
MOST_MEAN_REPEATS = 1000


def check_weights(weights: Floats, where: object) -> None:
    """Refuse weights that are negative or not finite. `where` names their input."""
    valid = np.isfinite(weights) & (weights >= 0)
    if not valid.all():
        raise InputError(f"{where}: the weight {weights[~valid][0]:g} is negative or not finite.")


def _weights_in(table: Table, place: int) -> Floats:
    """The (chain, row) weights in the column at `place`, once they are checked."""
    weights = _all_chains(table, place)
    check_weights(weights, table.where)
    return weights


def _all_chains(table: Table, place: int) -> Floats:
    """The (chain, row) values of a column."""
    values = table.stored[slice(None), slice(None), slice(place, place + 1)]
    return np.asarray(values[..., 0], np.float64)


def repeat_counts(table: Table, roles: Roles, messages: Messages) -> Ints | None:
    """How often each row is repeated; None unless the table has weights that are such counts."""
    places = roles.places("weight", "log_weight")
    if len(places) != 1 or roles.places("log_weight") or roles.nested or table.stored.shape[0] > 1:
        return None
    (weights,) = _weights_in(table, places[0])
    if not are_whole(weights):
        return None
    if weights.mean() > MOST_MEAN_REPEATS:
        messages.add_reading(
            "the weights as importance weights, since repeats may average no more than "
            f"{MOST_MEAN_REPEATS:,} a row"
        )
        return None
    return weights.astype(np.int64)


def log_weights_in(table: Table, roles: Roles) -> Floats | None:
    """The (chain, row) logs of the importance weights, or None. Several columns multiply."""
    with np.errstate(divide="ignore"):
        logs = [np.log(_weights_in(table, place)) for place in roles.places("weight")]
    logs += [_all_chains(table, place) for place in roles.places("log_weight")]
    if not logs and roles.nested and table.stored.shape[0] == 1:
        return _logs_of_multiplicities(table, roles)
    return np.sum(logs, axis=0) if logs else None


def _logs_of_multiplicities(table: Table, roles: Roles) -> Floats | None:
    """Log-weights that count each resampled point once, by how often it was drawn; or None if no
    point was drawn twice. As independent draws, its copies would make the errors too small."""
    parameters = table.parameters(roles)
    step = max(setting("block-size") // (8 * len(table.names)), 1)
    blocks = (
        table.read(slice(at, at + step))[:, parameters] for at in range(0, table.length, step)
    )
    hashes = np.concatenate(
        [hash_pandas_object(pd.DataFrame(each), index=False) for each in blocks]
    )
    _, firsts, counts = np.unique(hashes, return_index=True, return_counts=True)
    if len(firsts) == table.length:
        return None
    logs = np.full((1, table.length), -np.inf)
    logs[0, firsts] = np.log(counts)
    return logs
