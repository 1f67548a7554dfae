"""A folder of the finished parts of a job's passes."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast
from zipfile import BadZipFile

import numpy as np

from mcmcse_dask.base.files import FileFormat
from mcmcse_dask.base.version import __version__
from mcmcse_dask.engine.packing import packed, unpacked
from mcmcse_dask.engine.statistic import Span
from mcmcse_dask.run.stamps import DIGEST_LENGTH, Stamps, digest

_MARKS = "checkpoint.json"
# The name of a part, and of a draft of one. Nothing else in the folder is ever removed.
_PART_NAME = rf"[0-9a-f]{{{DIGEST_LENGTH}}}-[0-9a-f]{{{DIGEST_LENGTH}}}\.npz"
_DRAFT_NAME = rf"\.{_PART_NAME}\.[0-9a-f]+\.partial"
# What reading a missing or damaged part may raise.
_DAMAGE = (OSError, ValueError, KeyError, TypeError, AttributeError, EOFError, BadZipFile)


def _marks(folder: Path) -> Any:
    """The JSON that gives the format and the version of a checkpoint's `folder`."""
    return json.loads((folder / _MARKS).read_text())


# It rises whenever partial results change their fields, so that earlier ones are not used.
_LAYOUT = 4
FORMAT: FileFormat = FileFormat(
    "mcmcse-dask checkpoint", 1, lambda path: _marks(path)["format"] == FORMAT.name, ""
)
# Within a checkpoint, a part may replace a damaged one of its name.
_PART = FileFormat("part of a checkpoint", FORMAT.version, Path.is_file)


@dataclass(frozen=True)
class Part:
    """What identifies one saved partial result: the `spans` of draws that it covers.

    `family` is shared by the parts of one pass and one group of columns. `stamp` is that of the
    files from which the spans were read, so a part goes out of use when they change.
    """

    family: str
    spans: tuple[Span, ...]
    stamp: str

    @property
    def name(self) -> str:
        """The name of the part's file."""
        return f"{self.family}-{digest(self.spans, self.stamp)}.npz"


@dataclass
class Checkpoint:
    """A `folder` of a job's partial results, so that a second run reads only what it lacks.

    `job` stands for whatever a part depends on, other than its pass and its chunks. `reused` and
    `read` count values, and `discarded` says whether any saved part was of no use.
    """

    folder: Path
    job: str
    stamps: Stamps = field(default_factory=Stamps)
    reused: int = 0
    read: int = 0
    discarded: bool = False
    _used: set[str] = field(default_factory=set)

    def family(self, *things: Any) -> str:
        """The hash that names the parts which depend on these `things`, in this job and release."""
        return digest(__version__, _LAYOUT, self.job, *things)

    def parts(self, family: str) -> Iterator[Part]:
        """The parts of a `family` that are in the folder. Unreadable files are skipped."""
        for path in sorted(self.folder.glob(f"{family}-*.npz")):
            with suppress(*_DAMAGE), path.open("rb") as file, np.lib.npyio.NpzFile(file) as saved:
                spans, stamp = json.loads(saved["part"].tobytes())
                yield Part(family, tuple(Span(*span) for span in spans), stamp)

    def load(self, part: Part) -> Any:
        """The saved result of a `part`, or None if its file is missing or damaged."""
        with (
            suppress(*_DAMAGE),
            open(self.folder / part.name, "rb") as file,
            np.lib.npyio.NpzFile(file) as saved,
        ):
            return unpacked(json.loads(saved["tree"].tobytes()), dict(saved))
        return None

    def keep(self, part: Part, values: int, reused: bool) -> None:
        """Spare a `part` from removal, and count its `values` as `reused` or as newly read."""
        self._used.add(part.name)
        if reused:
            self.reused += values
        else:
            self.read += values

    def save(self, part: Part, value: Any) -> None:
        """Write a `part` and its result, `value`, as one .npz file that appears whole."""
        tree, arrays = packed(value)
        for key, content in (("part", [part.spans, part.stamp]), ("tree", tree)):
            arrays[key] = np.frombuffer(json.dumps(content).encode(), np.uint8)
        with _PART.replacing(self.folder / part.name) as draft, draft.open("wb") as file:
            np.savez(file, **cast(Any, arrays))

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Make or open the folder, and have the passes inside the `with` block use it.

        If the block ends without an error, the parts that it had no use for are removed.
        """
        if (self.folder / _MARKS).exists():
            FORMAT.check_marks(FORMAT.check_target(self.folder), _marks(self.folder))
        else:
            with FORMAT.replacing(self.folder) as draft:
                draft.mkdir()
                (draft / _MARKS).write_text(json.dumps(FORMAT.marks))
        saved_earlier = self._names(_PART_NAME)
        token = CHECKPOINT.set(self)
        try:
            yield
        finally:
            CHECKPOINT.reset(token)
        self.discarded = bool(saved_earlier - self._used)
        for name in self._names(_PART_NAME) - self._used:
            (self.folder / name).unlink(missing_ok=True)
        for name in self._names(_DRAFT_NAME):
            part_name = name.removeprefix(".").rsplit(".", 2)[0]
            _PART.remove_drafts(self.folder / part_name)

    def _names(self, pattern: str) -> set[str]:
        """The names of the folder's files that match the regular expression `pattern`."""
        return {path.name for path in self.folder.iterdir() if re.fullmatch(pattern, path.name)}


# The checkpoint that is in use, through which every pass is then run.
CHECKPOINT: ContextVar[Checkpoint | None] = ContextVar("checkpoint", default=None)
