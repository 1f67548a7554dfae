"""``mcmcse convert``."""

from dataclasses import replace
from pathlib import Path

from mcmcse_cli import arguments
from mcmcse_cli.analyses import check_outputs
from mcmcse_cli.clusters import running_on
from mcmcse_cli.options import Cluster, Inputs, Selection
from mcmcse_cli.outputs import print_messages
from mcmcse_dask import InputError
from mcmcse_dask.frontend import CONVERTED, Messages, convert, printable


def convert_paths(inputs: Inputs, cluster: Cluster, force: bool) -> None:
    *paths, last = inputs.paths
    target, inputs = Path(last), replace(inputs, paths=paths)
    if not paths or target.suffix != ".zarr" or "://" in last:
        raise InputError(
            "Name the inputs, and then a local store that ends in .zarr: mcmcse convert PATH... "
            "OUT.zarr"
        )
    check_outputs([(target, CONVERTED)], inputs)
    if target.exists() and not force:
        raise InputError(f"{target} exists. Use --force to replace it.")
    messages = Messages()
    groups = arguments.files(inputs).open_groups(arguments.options(inputs, Selection()), messages)
    with running_on(cluster):
        written = convert(groups, target, cluster.progress)
    print_messages(messages)
    for group in written:
        shape = f"{group.chains:,} × {group.draws:,} draws of {group.width:,} values"
        print(printable(f"Wrote {target}/{group.name}, from {group.format}: {shape}."))
