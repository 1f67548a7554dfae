"""A folder of the finished parts of passes, which several jobs and calls may share."""

import json
import os
import re
from collections.abc import Callable, Iterator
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
from mcmcse_dask.storage.file_arrays import PARSING_NPY

_MARKS = "checkpoint.json"
_HASH = rf"[0-9a-f]{{{DIGEST_LENGTH}}}"
# The name of a part, and of a draft of one. Nothing else in the folder is ever removed. A name
# starts with the hash of the part's owner, unless an earlier release wrote it.
_PART_NAME = rf"(?:(?P<owner>{_HASH})-)?{_HASH}-{_HASH}\.npz"
_DRAFT_NAME = rf"\.{_PART_NAME}\.[0-9a-f]+\.partial"
_MOST_OWNERS = 64  # in one folder
# What reading a missing or damaged part may raise.
_DAMAGE = (OSError, ValueError, KeyError, TypeError, AttributeError, EOFError, BadZipFile)


def _marks(folder: Path) -> Any:
    """The JSON that gives the format and the version of a checkpoint's `folder`."""
    return json.loads((folder / _MARKS).read_text())


def _is_checkpoint(folder: Path) -> bool:
    """Whether a `folder` is a checkpoint, or another call is just making it one."""
    if all(name.startswith(f".{_MARKS}.") for name in os.listdir(folder)):
        return True
    return bool(_marks(folder)["format"] == FORMAT.name)


# It rises whenever partial results change their fields, so that earlier ones are not used.
_LAYOUT = 5
FORMAT: FileFormat = FileFormat("mcmcse-dask checkpoint", 1, _is_checkpoint, "")
# Within a checkpoint, a part may replace a damaged one of its name.
_PART = FileFormat("part of a checkpoint", FORMAT.version, Path.is_file)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Yield the arrays in the file of a part, by name. One thread reads such a file at a time."""
    with PARSING_NPY, path.open("rb") as file, np.lib.npyio.NpzFile(file) as saved:
        yield saved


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
    """A `folder` of partial results, so that a second run reads only what it lacks.

    Attributes
    ----------
    folder
        Where the parts are.
    job
        Whatever a part depends on, other than its pass, its draws and their selection.
    stamps
        Those of the files that are read.
    reused, read
        The numbers of values that an earlier run had read, and that this one did.
    discarded
        Whether any part that this owner had saved was of no use.
    owner
        What tells this job or call from others in the folder. It uses only its own parts.
    by_input
        Whether other draws, or another selection of them, make another owner.
    notify
        It is given a sentence on what was reused.
    """

    folder: Path
    job: str
    stamps: Stamps = field(default_factory=Stamps)
    reused: int = 0
    read: int = 0
    discarded: bool = False
    owner: str = ""
    by_input: bool = False
    notify: Callable[[str], None] = lambda sentence: None
    _selection: str = ""
    _owner_hash: str = digest("")
    _used: set[str] = field(default_factory=set)
    _saved: set[str] = field(default_factory=set)

    def family(self, *things: Any) -> str:
        """The name of the parts which depend on these `things`, in this job and release."""
        depends_on = digest(__version__, _LAYOUT, self.job, self._selection, *things)
        return f"{self._owner_hash}-{depends_on}"

    def parts(self, family: str) -> Iterator[Part]:
        """The parts of a `family` that are in the folder. Unreadable files are skipped."""
        for path in sorted(self.folder.glob(f"{family}-*.npz")):
            with suppress(*_DAMAGE):
                with _opened(path) as saved:
                    spans, stamp = json.loads(saved["part"].tobytes())
                yield Part(family, tuple(Span(*span) for span in spans), stamp)

    def load(self, part: Part) -> Any:
        """The saved result of a `part`, or None if its file is missing or damaged."""
        with suppress(*_DAMAGE), _opened(self.folder / part.name) as saved:
            return unpacked(json.loads(saved["tree"].tobytes()), dict(saved))
        return None

    def keep(self, part: Part, values: int, reused: bool) -> None:
        """Spare a `part` from removal, and count its `values` as `reused` or as newly read.

        One that an earlier pass of this very run saved or used is counted only that once.
        """
        if part.name in self._used:
            return
        self._used.add(part.name)
        if reused and part.name not in self._saved:
            self.reused += values
            with suppress(OSError):  # Its time tells how recently its owner ran.
                os.utime(self.folder / part.name)
        else:
            self.read += values

    def save(self, part: Part, value: Any) -> None:
        """Write a `part` and its result, `value`, as one .npz file that appears whole."""
        tree, arrays = packed(value)
        for key, content in (("part", [part.spans, part.stamp]), ("tree", tree)):
            arrays[key] = np.frombuffer(json.dumps(content).encode(), np.uint8)
        with _PART.replacing(self.folder / part.name) as draft, draft.open("wb") as file:
            np.savez(file, **cast(Any, arrays))
        self._saved.add(part.name)

    @contextmanager
    def in_use(self, selection: str = "", inputs: Any = None) -> Iterator[None]:
        """Make or open the folder, and have the passes inside the `with` block use it.

        `selection` stands for what is taken from the arrays that `inputs` name. If the block ends
        without an error, this owner's parts that it had no use for are removed.
        """
        self._selection = selection
        self._owner_hash = digest(self.owner, (selection, inputs) if self.by_input else None)
        self._make_folder()
        self._remove_idle_owners()
        saved_earlier = self._own(_PART_NAME)
        token = CHECKPOINT.set(self)
        try:
            yield
        finally:
            CHECKPOINT.reset(token)
        self.discarded = bool(saved_earlier - self._used)
        for name in self._own(_PART_NAME) - self._used:
            (self.folder / name).unlink(missing_ok=True)
        for name in self._own(_DRAFT_NAME):
            part_name = name.removeprefix(".").rsplit(".", 2)[0]
            _PART.remove_drafts(self.folder / part_name)

    def _make_folder(self) -> None:
        """Make the folder a checkpoint, unless it is one. Other calls may be doing the same."""
        folder = FORMAT.check_target(self.folder).resolve()
        if folder.is_file():  # It is empty, or it would have been refused.
            folder.unlink(missing_ok=True)
        folder.mkdir(exist_ok=True)
        if not (folder / _MARKS).exists():
            _PART.write_text(folder / _MARKS, json.dumps(FORMAT.marks))
        FORMAT.check_marks(self.folder, _marks(folder))

    def _owners(self, pattern: str) -> dict[str, str]:
        """The owner of each file whose name matches `pattern`. One that has none is this one's."""
        matches = (re.fullmatch(pattern, name) for name in os.listdir(self.folder))
        return {match[0]: match["owner"] or self._owner_hash for match in matches if match}

    def _own(self, pattern: str) -> set[str]:
        """The names of this owner's files that match the regular expression `pattern`."""
        return {name for name, owner in self._owners(pattern).items() if owner == self._owner_hash}

    def _remove_idle_owners(self) -> None:
        """Make room for this owner, by removing the files of those that ran longest ago."""
        owners = self._owners(_PART_NAME) | self._owners(_DRAFT_NAME)
        others = set(owners.values()) - {self._owner_hash}
        if len(others) < _MOST_OWNERS:
            return
        last_use = dict.fromkeys(others, 0)
        for name, owner in owners.items():
            if owner in others:
                with suppress(FileNotFoundError):  # Another process may be doing the same.
                    last_use[owner] = max(last_use[owner], (self.folder / name).stat().st_mtime_ns)
        idle = set(sorted(others, key=last_use.__getitem__, reverse=True)[_MOST_OWNERS - 1 :])
        for name, owner in owners.items():
            if owner in idle:
                (self.folder / name).unlink(missing_ok=True)


# The checkpoint that is in use, through which every pass is then run.
CHECKPOINT: ContextVar[Checkpoint | None] = ContextVar("checkpoint", default=None)
