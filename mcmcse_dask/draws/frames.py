"""A pandas data frame as a source: a column for each parameter, perhaps one for the chain."""

import numpy as np
import pandas as pd

from mcmcse_dask.draws.columns import table_roles, unique
from mcmcse_dask.draws.containers import is_numeric
from mcmcse_dask.draws.source import Shape, Source, Stored, Variable
from mcmcse_dask.errors import InputError, Notes, listing


def from_frame(frame: pd.DataFrame) -> Source:
    levels = [name for name in frame.index.names if str(name).lower() in ("chain", "draw")]
    frame = frame.reset_index(levels, allow_duplicates=True) if levels else frame
    frame = frame.infer_objects()
    if frame.empty:
        raise InputError("x is an empty data frame: there are no draws.")
    names, notes = unique([str(name) for name in frame.columns]), Notes()
    roles, dtypes = table_roles(names, "x"), list(frame.dtypes)
    aside = [names[i] for i in sorted(roles.statistics)]
    kept = [i for i in roles.parameters(len(names)) if is_numeric(names[i], dtypes[i], aside)]
    if aside:
        notes.add(f"Set aside, as text or sampler statistics: {listing(aside)}.")
    values = frame.iloc[:, kept].to_numpy(np.float64, na_value=np.nan)
    codes, chains = np.zeros(len(frame), np.int64), None
    if roles.chain is not None:
        codes, chains = pd.factorize(frame.iloc[:, roles.chain].to_numpy(), sort=True)
        if (codes < 0).any():
            raise InputError(f"x has rows with no {names[roles.chain]}.")
    counter = (
        np.arange(len(frame)) if roles.counter is None else frame.iloc[:, roles.counter].to_numpy()
    )
    order, lengths = np.lexsort((counter, codes)), np.bincount(codes)
    if ((np.diff(codes[order]) == 0) & (counter[order][1:] == counter[order][:-1])).any():
        raise InputError("x repeats a draw's number within a chain. Add a column `chain`.")
    padded = np.full((len(lengths), lengths.max(), len(kept)), np.nan)
    padded[np.arange(lengths.max()) < lengths[:, None]] = values[order]
    stored = Stored(padded, (0, 1, 2))
    variables = [Variable(Shape(names[i]), stored, np.array([j])) for j, i in enumerate(kept)]
    return Source(variables, None if len(set(lengths)) == 1 else lengths, chains, notes=notes)
