"""Our own files: written so that a crash leaves none half done, and read only if understood."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mcmcse_dask.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Fail now, rather than after the work, if the folder of `path` cannot take a file."""
    target = Path(path)
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {target}: the folder {target.parent} is read-only.")
    if target.is_dir() and any(target.iterdir()) and not is_zarr(target):
        raise InputError(f"Cannot write {target}: it is a folder that holds other files.")
    return target


def check_version(path: object, found: object, kind: str, version: int) -> None:
    """Refuse a file of another kind, or from a later release."""
    if not isinstance(found, dict) or found.get("format") != kind:
        raise InputError(f"{path} is not a {kind}.")
    if found.get("format_version") not in range(1, version + 1):
        raise InputError(
            f"{path} has format version {found.get('format_version')}, but this release reads up "
            f"to {version}. Upgrade mcmcse-dask."
        )


def is_zarr(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("zarr.json", ".zgroup", ".zarray"))


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name for a file or store, and rename it to `path` on success."""
    target = check_writable(path)
    stem = f".{target.name[:80]}.{uuid.uuid4().hex[:8]}"
    draft, old = target.with_name(f"{stem}.partial"), target.with_name(f"{stem}.old")
    try:
        yield draft
        if draft.is_dir() and target.exists():
            # A folder cannot replace anything in one step.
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


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
