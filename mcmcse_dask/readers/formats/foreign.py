"""Formats that are recognised but not read. A refusal names each, and the way to export it."""

import re
from collections.abc import Collection
from typing import NamedTuple

from mcmcse_dask.base.errors import InputError


class Foreign(NamedTuple):
    """A format: what it is called, how to get its draws out, and a pattern for its first bytes."""

    name: str
    way_out: str
    start: bytes | None = None

    def refusal(self, where: object) -> InputError:
        return InputError(f"{where} is {self.name}, which is not read here. {self.way_out}")


_AS_CSV = "Save the sheet of draws as CSV."
_EXCEL = Foreign("an Excel workbook", _AS_CSV, rb"\xd0\xcf\x11\xe0")
_SAVE_ARRAY = (
    "Loading one can run any code. If you trust it, load it yourself, and pass the draws or save "
    "them with numpy.save."
)
PICKLE = Foreign("a Python pickle", _SAVE_ARRAY, rb"\x80[\x02-\x05]")
PANDAS_HDF5 = Foreign(
    "a table in pandas' own layout for HDF5",
    'Export it with pandas.read_hdf(path).to_parquet("draws.parquet").',
)
ULTRANEST_POINTS = Foreign(
    "UltraNest's store of all the points that it tried",
    "Pass chains/weighted_post.txt, from the same run.",
)
_FROM_JULIA = 'In Julia, export the chains with CSV.write("draws.csv", DataFrame(chains)).'
_FROM_R = 'In R, load it, and run saveRDS(posterior::as_draws_array(x), "draws.rds").'
_UNPACK = "Unpack it, and pass the files."

_BY_START = (
    _EXCEL,
    PICKLE,
    Foreign(
        "a MATLAB file",
        'In MATLAB, export the draws with writematrix(draws, "draws.csv").',
        rb"MATLAB \d\.\d MAT-file",
    ),
    Foreign("a JLD2 file", _FROM_JULIA, rb"HDF5-based Julia Data Format"),
    Foreign("a JLD file", _FROM_JULIA, rb"Julia data file"),
    Foreign("a serialised Julia object", _FROM_JULIA, rb"7JL"),
    Foreign(
        "a NONMEM table",
        "Export the rows of the last table whose ITERATION is positive, without the line TABLE "
        "NO., as CSV.",
        rb"\s*TABLE NO\.",
    ),
    Foreign(
        "a GROMACS .xvg file",
        "Export it with the option -xvg none, or remove its lines that start with @.",
        rb"(#.*\n)*@\s*(title|xaxis|TYPE|s0)|(#.*\n){0,20}#.*G ?R ?O ?M ?A ?C ?S(.*\n#)*.*\n@",
    ),
    Foreign(
        "a binary file of GROMACS",
        "Export the series that you want, as with gmx energy -xvg none.",
        rb"\x00\x00\x07[\xc9\xcb]|\xff\xff\x26\xfd",
    ),
    Foreign(
        "a FITS file",
        'Export its table with astropy: Table.read(path).write("draws.csv").',
        rb"SIMPLE  =",
    ),
    Foreign(
        "an SQLite database", "Export its table with sqlite3 -header -csv.", rb"SQLite format 3"
    ),
    Foreign("a Stata file", "In Stata, use export delimited.", rb"<stata_dta>"),
    Foreign("an SPSS file", "In SPSS, save it as CSV.", rb"\$FL[23]@"),
    Foreign(
        "a SAS file", "In SAS, export it as CSV with PROC EXPORT.", rb"\x00{12}\xc2\xea\x81\x60"
    ),
    Foreign("a file of R's package qs", _FROM_R, rb"\x0b\x0e\x0a[\x0c\xc1]"),
    Foreign(
        "a NEXUS file of trees or data",
        "Pass the log of parameters: the .log or .p file.",
        rb"#NEXUS",
    ),
    Foreign("a tar archive", _UNPACK, rb"(?s:.){257}ustar"),
    Foreign("a 7z or RAR archive", _UNPACK, rb"7z\xbc\xaf|Rar!\x1a"),
    Foreign(
        "a Git LFS pointer", "Fetch the file itself with git lfs pull.", rb"version https://git-lfs"
    ),
    Foreign(
        "a web page",
        "Download the raw file, not the page that shows it.",
        rb"(?i:\s*<(!doctype )?html)",
    ),
    Foreign("an XML file", "Pass the sampler's log of draws.", rb"<\?xml"),
    Foreign("a picture or a PDF", "Pass the file of draws.", rb"\x89PNG|%PDF-|\xff\xd8\xff"),
)
# Zip files, by the end of a name within them.
_BY_MEMBER = {
    "xl/workbook.xml": _EXCEL,
    "xl/workbook.bin": _EXCEL,
    "META-INF/manifest.xml": Foreign("an OpenDocument spreadsheet", _AS_CSV),
    "/data.pkl": Foreign("a PyTorch file, and so a pickle", _SAVE_ARRAY),
}
_PICKLE_SUFFIXES = (".pkl", ".pickle", ".joblib", ".dill")


def refuse_if_foreign(where: object, name: str, start: bytes) -> None:
    """Raise if a file of this `name`, which has these first bytes, is of a foreign format."""
    for foreign in _BY_START:
        if foreign.start and re.match(foreign.start, start):
            raise foreign.refusal(where)
    # The oldest pickles are text, and joblib's may be compressed by zlib.
    if name.endswith(_PICKLE_SUFFIXES) and start[:1] in b"(c]}\x78":
        raise PICKLE.refusal(where)


def refuse_if_foreign_zip(where: object, members: Collection[str]) -> None:
    """Raise if a zip file with these `members` is of a foreign format."""
    for ending, foreign in _BY_MEMBER.items():
        if any(member.endswith(ending) for member in members):
            raise foreign.refusal(where)
