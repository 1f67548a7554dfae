"""The files of MultiNest, PolyChord and UltraNest that are known by their names."""

import re
from collections.abc import Sequence
from dataclasses import replace

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.readers.formats import getdist, table
from mcmcse_dask.readers.formats.rows import Header
from mcmcse_dask.run.roles import Roles
from mcmcse_dask.run.tables.groups import Conventions
from mcmcse_dask.storage.compression import plain_name
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.text import Head

_MULTINEST_EQUAL = re.compile(r"(.*)post_equal_weights\.dat")
_POLYCHORD_EQUAL = re.compile(r"(.*)_equal_weights\.txt")
_ULTRANEST_EQUAL, _ULTRANEST_WEIGHTED = "equal_weighted_post.txt", "weighted_post.txt"
_UNWEIGHTED = re.compile(
    r"(.*?)(_?(dead|phys_live)-birth\.txt|_(dead|phys_live)\.txt|(phys_)?live\.points)|(.*-)ev\.dat"
)
# What they leave beside the weighted points, which are in <root>.txt or weighted_post.txt.
_BESIDE = re.compile(
    r"(?P<root>.*?)(post_equal_weights\.dat|post_separate\.dat|(ev|stats|resume)\.dat|summary\.txt"
    r"|(phys_)?live\.points|IS\.\w+|_?(dead|phys_live)(-birth)?\.txt|_(equal_weights|prior)\.txt"
    r"|\.(stats|resume|prior_info|properties\.ini))"
)
_BESIDE_ULTRANEST = (_ULTRANEST_EQUAL, "weighted_post_untransformed.txt", "run.txt")


def is_of_root(file: Location, root: str) -> bool:
    """Whether a file is one that a nested sampler writes beside the main one of this `root`."""
    match = _BESIDE.fullmatch(plain_name(file))
    return match is not None and match["root"] == root


def ultranest_points(folder: Location) -> Location | None:
    """The weighted points, if this local folder is the one that UltraNest logged to; else None."""
    points = folder / f"chains/{_ULTRANEST_WEIGHTED}"
    return points if folder.local and points.exists() else None


def without_lesser_files(files: Sequence[Location]) -> list[Location]:
    """The files of a folder, less those that a nested sampler wrote beside its weighted points."""
    names = set(map(plain_name, files))

    def is_lesser(name: str) -> bool:
        if name in _BESIDE_ULTRANEST:
            return _ULTRANEST_WEIGHTED in names
        match = _BESIDE.fullmatch(name)
        return match is not None and f"{match['root']}.txt" in names

    return [file for file in files if not is_lesser(plain_name(file))]


def matches(head: Head) -> bool:
    """Whether a file is named as one of equally weighted points. Unweighted ones are refused."""
    name = plain_name(head.location)
    if unweighted := _UNWEIGHTED.fullmatch(name):
        root = unweighted[1] or unweighted[6] or ""
        raise InputError(
            f"{head.location} holds the dead or live points of nested sampling, with no weights. "
            f"Pass {root}.txt, if the run wrote it; or weight them with the package anesthetic, "
            f'by anesthetic.read_chains("{head.location.parent / root}").to_csv("weighted.csv").'
        )
    is_equal = _MULTINEST_EQUAL.fullmatch(name) or _POLYCHORD_EQUAL.fullmatch(name)
    return bool(is_equal) or name == _ULTRANEST_EQUAL


def header(head: Head) -> Header:
    """The columns of nested sampling's points. Their roles go by the file's name, if that tells."""
    name = plain_name(head.location)
    if polychord := _POLYCHORD_EQUAL.fullmatch(name):
        of_file = getdist.header(head, root=polychord[1])
    else:
        of_file = table.header(head)
    roles = of_file.conventions.roles
    if (multinest := _MULTINEST_EQUAL.fullmatch(name)) and of_file.headerless:
        *parameters, _ = of_file.dialect.names
        named = getdist.parameter_names(head.location, multinest[1])
        names = (*(named if named and len(named) == len(parameters) else parameters), "loglike")
        of_file = replace(of_file, dialect=replace(of_file.dialect, names=names))
        of_file.messages.add_reading("the last column as the log-likelihood")
        roles = Roles({len(parameters): "statistic"})
    return replace(of_file, conventions=Conventions(replace(roles, nested=True)))
