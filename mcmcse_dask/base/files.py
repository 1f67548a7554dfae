"""Our own files: written so that a crash leaves none half done, and read only if understood."""

import errno
import glob
import os
import shutil
import stat
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.config

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.leftovers import temporary_prefix
from mcmcse_dask.base.secrets import remember

PathLike = str | os.PathLike[str]
ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
_NAME_IN_DRAFT = 80  # letters, so that a long name leaves room for the rest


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
    folder_ending : str
        How its name ends when it is a folder, as a store is. Under any other name it is a file.
    """

    name: str
    version: int
    recognises: Callable[[Path], object]
    folder_ending: str = ".zarr"

    @property
    def marks(self) -> dict[str, Any]:
        """The entries by which a file of this kind states its format and version."""
        return {"format": self.name, "format_version": self.version}

    def check_marks(self, path: object, found: object) -> None:
        """Raise if the marks `found` in the file at `path` show another kind or a later version."""
        if not isinstance(found, dict) or found.get("format") != self.name:
            raise InputError(f"{path} is not a {self.name}.")
        if found.get("format_version") not in range(1, self.version + 1):
            raise InputError(
                f"{path} has format version {found.get('format_version')}, but this release reads "
                f"up to {self.version}. Upgrade mcmcse-dask."
            )

    def check_target(self, path: PathLike) -> Path:
        """Fail now, rather than after the work, if `path` cannot or must not be written."""
        target = self._check_replaceable(path)
        if target.is_dir() and not target.name.endswith(self.folder_ending):
            raise _is_a_folder(target)
        return target

    def _check_replaceable(self, path: PathLike) -> Path:
        """`path` as a Path. Raise unless its folder is writable, and what is there may go."""
        target = Path(path)
        remember(path)
        real = _followed(target)
        if not real.parent.is_dir():
            raise InputError(f"Cannot write {target}: the folder {real.parent} does not exist.")
        if not os.access(real.parent, os.W_OK):
            raise InputError(f"Cannot write {target}: the folder {real.parent} is read-only.")
        if os.path.lexists(real) and not self._replaceable(real):
            raise InputError(
                f"Cannot write {target}: it exists, and is not an earlier {self.name}. Choose "
                "another name, or remove it yourself."
            )
        return target

    def _replaceable(self, target: Path) -> bool:
        """Whether what is at `target` is empty, or of this kind."""
        if target.is_dir():
            is_empty = not any(target.iterdir())
        elif target.is_file():
            is_empty = not target.stat().st_size
        else:  # a device, a pipe, or links that go round in a circle
            return False
        try:
            return is_empty or bool(self.recognises(target))
        except Exception:  # Each library has its own way to say that a file is not its kind.
            return False

    @contextmanager
    def replacing(self, path: PathLike) -> Iterator[Path]:
        """Yield a temporary name for a file or store, and rename it to `path` on success.

        A symbolic link is written through, and what is replaced passes on its permissions.
        """
        target = _followed(self._check_replaceable(path))
        stem = f".{target.name[:_NAME_IN_DRAFT]}.{uuid.uuid4().hex[:8]}"
        draft = target.with_name(f"{stem}.partial")
        old = target.with_name(f"{stem}.old")
        try:
            if target.is_file() and not Path(path).name.endswith(self.folder_ending):
                draft.touch(0o600)  # What replaces a private file is private from the start.
            yield draft
            if target.is_dir() and not draft.is_dir() and not any(target.iterdir()):
                raise _is_a_folder(Path(path))
            _pass_on_permissions(target, draft)
            if target.is_dir() or (draft.is_dir() and target.exists()):
                # A folder cannot replace anything, or be replaced, in one step.
                target.rename(old)
            draft.replace(target)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise OSError(error.errno, f"Cannot write {path}: {error.strerror}.") from error
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
            _remove(draft)
            _remove(old)

    def remove_drafts(self, path: PathLike) -> None:
        """Remove a killed process's drafts of `path`, and put back an output that it set aside."""
        target = _followed(Path(path))
        name = glob.escape(target.name[:_NAME_IN_DRAFT])
        for leftover in target.parent.glob(f".{name}.{'[0-9a-f]' * 8}.*"):
            if leftover.suffix == ".old" and not target.exists():
                leftover.rename(target)
            elif leftover.suffix in (".old", ".partial"):
                _remove(leftover)

    def write_text(self, path: PathLike, text: str) -> None:
        """Write UTF-8 under a temporary name, and rename it."""
        with self.replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")


def _is_a_folder(target: Path) -> InputError:
    return InputError(f"Cannot write {target}: it is a folder. Name a file, in it if you like.")


def _followed(path: Path) -> Path:
    """The target of a symbolic link, whether or not it exists; or else the path itself."""
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def _pass_on_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode of `old`, if that exists, and if allowed, its owner and group."""
    if not old.exists():
        return
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if new.is_dir() and not old.is_dir():
        mode |= (mode & 0o444) >> 2  # Whoever could read the file may enter the folder.
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    with suppress(OSError):  # Some file systems have no modes.
        new.chmod(mode)


def holds_only(folder: Path, names: Iterable[str]) -> bool:
    """Whether a folder of a zarr store holds nothing but its metadata and these `names`."""
    return {child.name for child in folder.iterdir()} <= {*names, *ZARR_MARKS}


def opening_bytes(path: Path) -> bytes:
    """A file's first 512 bytes, with Unix line ends: enough to tell if this package wrote it."""
    with path.open("rb") as file:
        return file.read(512).replace(b"\r\n", b"\n")


def _remove(path: Path) -> None:
    """Delete a file, a link or a whole folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def scratch_folder() -> str:
    """The folder for temporary files: Dask's, if one is set, or else the system's."""
    return os.path.abspath(dask.config.get("temporary-directory", None) or tempfile.gettempdir())


@contextmanager
def in_scratch(what: str, folder: str | None = None) -> Iterator[str]:
    """Yield the `folder` for temporary files. An OSError becomes advice on where to keep `what`."""
    folder = folder or scratch_folder()
    try:
        yield folder
    except OSError as error:
        raise InputError(
            f"Cannot keep {what} in {folder}: {error.strerror}. Point "
            "DASK_TEMPORARY_DIRECTORY at a folder with room."
        ) from error


def scratch_file(suffix: str, owner: object, folder: str | None = None) -> str:
    """The path of a new, empty temporary file, which is removed when its `owner` is.

    It is removed too if this process is killed.
    """
    folder = folder or scratch_folder()
    handle, path = tempfile.mkstemp(suffix, temporary_prefix(folder), folder)
    os.close(handle)
    weakref.finalize(owner, Path(path).unlink, missing_ok=True)
    return path
