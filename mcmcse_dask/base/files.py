"""Our own files: written so that a crash leaves none half done, and read only if understood."""

import errno
import glob
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.config

from mcmcse_dask.base.errors import InputError

PathLike = str | os.PathLike[str]
ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")


@dataclass(frozen=True)
class FileFormat:
    """A kind of file that this package writes. One may replace only another of its kind.

    Attributes
    ----------
    name : str
        What its files call it.
    version : int
        The newest that this release reads, and the one that it writes.
    recognises : callable
        Whether the file or store at a path is of this kind. It may raise instead of saying no.
    """

    name: str
    version: int
    recognises: Callable[[Path], object]

    @property
    def marks(self) -> dict[str, Any]:
        """What a file of this kind says of itself."""
        return {"format": self.name, "format_version": self.version}

    def check_marks(self, path: object, found: object) -> None:
        """Refuse a file of another kind, or from a later release."""
        if not isinstance(found, dict) or found.get("format") != self.name:
            raise InputError(f"{path} is not a {self.name}.")
        if found.get("format_version") not in range(1, self.version + 1):
            raise InputError(
                f"{path} has format version {found.get('format_version')}, but this release reads "
                f"up to {self.version}. Upgrade mcmcse-dask."
            )

    def check_target(self, path: PathLike) -> Path:
        """Fail now, rather than after the work, if `path` cannot or must not be written."""
        target = Path(path)
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist.")
        if not os.access(target.parent, os.W_OK):
            raise InputError(f"Cannot write {target}: the folder {target.parent} is read-only.")
        if target.exists() and not self._replaceable(target):
            raise InputError(
                f"Cannot write {target}: it exists, and is not an earlier {self.name}. Choose "
                "another name, or remove it yourself."
            )
        return target

    def _replaceable(self, target: Path) -> bool:
        if not target.is_dir() and not target.is_file():  # a device or a pipe
            return False
        if not (any(target.iterdir()) if target.is_dir() else target.stat().st_size):
            return True
        try:
            return bool(self.recognises(target))
        except Exception:  # Each library has its own way to say that a file is not its kind.
            return False

    @contextmanager
    def replacing(self, path: PathLike) -> Iterator[Path]:
        """Yield a temporary name for a file or store, and rename it to `path` on success."""
        target = self.check_target(path)
        stem = f".{target.name[:80]}.{uuid.uuid4().hex[:8]}"
        draft, old = target.with_name(f"{stem}.partial"), target.with_name(f"{stem}.old")
        try:
            yield draft
            if target.is_dir() or (draft.is_dir() and target.exists()):
                # A folder cannot replace anything, or be replaced, in one step.
                target.rename(old)
            draft.replace(target)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise OSError(error.errno, f"Cannot write {target}: {error.strerror}.") from error
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
            _remove(draft)
            _remove(old)

    def remove_drafts(self, path: PathLike) -> None:
        """Those that a killed process left. An earlier output that it had set aside returns."""
        target = Path(path)
        for left in target.parent.glob(f".{glob.escape(target.name[:80])}.{'[0-9a-f]' * 8}.*"):
            if left.suffix == ".old" and not target.exists():
                left.rename(target)
            elif left.suffix in (".old", ".partial"):
                _remove(left)

    def write_text(self, path: PathLike, text: str) -> None:
        """Write UTF-8 under a temporary name, and rename it."""
        with self.replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")


def opening_bytes(path: Path) -> bytes:
    """Enough of a file to tell whether this package wrote it."""
    with path.open("rb") as file:
        return file.read(512).replace(b"\r\n", b"\n")


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def scratch_folder() -> str:
    return os.path.abspath(dask.config.get("temporary-directory", None) or tempfile.gettempdir())


@contextmanager
def in_scratch(what: str) -> Iterator[str]:
    """The folder in which to keep `what` for a while."""
    try:
        yield scratch_folder()
    except OSError as error:
        raise InputError(
            f"Cannot keep {what} in {scratch_folder()}: {error.strerror}. Point "
            "DASK_TEMPORARY_DIRECTORY at a folder with room."
        ) from error
