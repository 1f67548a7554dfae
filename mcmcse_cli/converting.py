"""``mcmcse convert``."""

from dataclasses import asdict, replace
from pathlib import Path

from mcmcse_cli.options import Cluster, Inputs
from mcmcse_cli.printing import print_messages
from mcmcse_cli.terminal import tell
from mcmcse_dask import InputError
from mcmcse_dask.frontend import CONVERTED, Messages, convert, printable
from mcmcse_dask.jobs import arguments, sections
from mcmcse_dask.jobs.clusters import running_on
from mcmcse_dask.jobs.running import check_outputs


def convert_paths(inputs: Inputs, cluster: Cluster, force: bool) -> None:
    """Convert all but the last of the paths, into a store at the last."""
    *paths, last = inputs.paths
    target = Path(last)
    if not paths or target.suffix != ".zarr" or "://" in last:
        raise InputError(
            "Name the inputs, and then a local store that ends in .zarr: mcmcse convert PATH... "
            "OUT.zarr"
        )
    sources = sections.Inputs(**asdict(replace(inputs, paths=paths)))
    files = arguments.files(sources)
    check_outputs([(target, CONVERTED)], files)
    if target.exists() and not force:
        raise InputError(f"{target} exists. Use --force to replace it.")
    messages = Messages()
    groups = files.open_groups(arguments.options(sources, sections.Selection()), messages)
    with running_on(sections.Cluster(**asdict(cluster)), None, tell):
        written = convert(groups, target, cluster.progress)
    print_messages(messages)
    for group in written:
        shape = f"{group.chains:,} × {group.draws:,} draws of {group.width:,} values"
        print(printable(f"Wrote {target}/{group.name}, from {group.format}: {shape}."))
