"""``mcmcse convert``."""

import sys
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from dask.diagnostics.progress import ProgressBar

from mcmcse_cli import arguments
from mcmcse_cli.analyses import check_outputs
from mcmcse_cli.clusters import running_on
from mcmcse_cli.options import Cluster, Inputs, Selection
from mcmcse_cli.outputs import print_notes
from mcmcse_dask import InputError, InputWarning, Options
from mcmcse_dask.draws.converting import convert
from mcmcse_dask.draws.opening import open_groups
from mcmcse_dask.draws.prepare import select
from mcmcse_dask.engine.progress import wanted
from mcmcse_dask.errors import Notes, printable
from mcmcse_dask.files import replacing


def convert_paths(inputs: Inputs, cluster: Cluster, force: bool) -> None:
    *paths, last = inputs.paths
    target, inputs = Path(last), replace(inputs, paths=paths)
    if not paths or target.suffix != ".zarr" or "://" in last:
        raise InputError(
            "Name the inputs, and then a local store that ends in .zarr: mcmcse convert PATH... "
            "OUT.zarr"
        )
    if target.exists() and not force:
        raise InputError(f"{target} exists. Use --force to replace it.")
    check_outputs([target], inputs)
    options, notes, sources = arguments.options(inputs, Selection()), Notes(), {}
    groups = open_groups(
        paths, inputs.input_format, options["dims"], arguments.storage_options(inputs)
    )
    for name, opened in groups.items():
        try:
            sources[name] = select(opened(), options if name == "posterior" else Options())
            if not all(sources[name].extent):
                raise InputError("It has no draws.")
            notes.entries += [
                entry for entry in sources[name].notes.entries if entry not in notes.entries
            ]
        except InputError as error:
            if name == "posterior":
                raise
            sources.pop(name, None)
            notes.add(f"The group {name} is not converted. {error}", InputWarning)
    if not sources:
        raise InputError(f"{paths[0]} has no group with draws.")
    bar = ProgressBar(minimum=1, out=sys.stderr) if wanted(cluster.progress) else nullcontext()
    with replacing(target) as draft, running_on(cluster), bar:
        convert(sources, draft)
    print_notes(notes)
    for name, source in sources.items():
        (chains, draws), width = (
            source.extent,
            sum(variable.shape.width for variable in source.variables),
        )
        print(
            printable(
                f"Wrote {target}/{name}, from {source.format}: {chains:,} × {draws:,} draws of "
                f"{width:,} values."
            )
        )
