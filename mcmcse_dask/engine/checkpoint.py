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
_DAMAGE = (OSError, ValueError, KeyError, TypeError, AttributeError, EOFError, BadZipFile)


def _marks(folder: Path) -> Any:
    return json.loads((folder / _MARKS).read_text())


FORMAT: FileFormat = FileFormat(
    "mcmcse-dask checkpoint", 1, lambda path: _marks(path)["format"] == FORMAT.name, ""
)
# Within a checkpoint, a part may replace a damaged one of its name.
_PART = FileFormat("part of a checkpoint", FORMAT.version, Path.is_file)


@dataclass(frozen=True)
class Part:
    """The `stamp` is that of the files from which the `spans` were read."""

    family: str
    spans: tuple[Span, ...]
    stamp: str

    @property
    def name(self) -> str:
        return f"{self.family}-{digest(self.spans, self.stamp)}.npz"


@dataclass
class Checkpoint:
    """`job` stands for whatever a part depends on, other than its pass and its chunks.

    `reused` and `read` count values, and `discarded` says whether any saved part was of no use.
    """

    folder: Path
    job: str
    stamps: Stamps = field(default_factory=Stamps)
    reused: int = 0
    read: int = 0
    discarded: bool = False
    _used: set[str] = field(default_factory=set)

    def family(self, *things: Any) -> str:
        return digest(__version__, self.job, *things)

    def parts(self, family: str) -> Iterator[Part]:
        for path in sorted(self.folder.glob(f"{family}-*.npz")):
            with suppress(*_DAMAGE), path.open("rb") as file, np.lib.npyio.NpzFile(file) as saved:
                spans, stamp = json.loads(saved["part"].tobytes())
                yield Part(family, tuple(Span(*span) for span in spans), stamp)

    def load(self, part: Part) -> Any:
        """None if it is not there, or is damaged."""
        with (
            suppress(*_DAMAGE),
            open(self.folder / part.name, "rb") as file,
            np.lib.npyio.NpzFile(file) as saved,
        ):
            return unpacked(json.loads(saved["tree"].tobytes()), dict(saved))
        return None

    def keep(self, part: Part, values: int, reused: bool) -> None:
        self._used.add(part.name)
        self.reused, self.read = self.reused + values * reused, self.read + values * (not reused)

    def save(self, part: Part, value: Any) -> None:
        tree, arrays = packed(value)
        texts = {"part": [part.spans, part.stamp], "tree": tree}
        arrays |= {key: np.frombuffer(json.dumps(v).encode(), np.uint8) for key, v in texts.items()}
        with _PART.replacing(self.folder / part.name) as draft, draft.open("wb") as file:
            np.savez(file, **cast(Any, arrays))

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Once the job is through, whatever it had no use for is removed."""
        if (self.folder / _MARKS).exists():
            FORMAT.check_marks(FORMAT.check_target(self.folder), _marks(self.folder))
        else:
            with FORMAT.replacing(self.folder) as draft:
                draft.mkdir()
                (draft / _MARKS).write_text(json.dumps(FORMAT.marks))
        before = self._names(_PART_NAME)
        token = CHECKPOINT.set(self)
        try:
            yield
        finally:
            CHECKPOINT.reset(token)
        self.discarded = bool(before - self._used)
        for name in self._names(_PART_NAME) - self._used:
            (self.folder / name).unlink(missing_ok=True)
        for name in self._names(_DRAFT_NAME):
            _PART.remove_drafts(self.folder / name[1:].rsplit(".", 2)[0])

    def _names(self, pattern: str) -> set[str]:
        return {path.name for path in self.folder.iterdir() if re.fullmatch(pattern, path.name)}


CHECKPOINT: ContextVar[Checkpoint | None] = ContextVar("checkpoint", default=None)
