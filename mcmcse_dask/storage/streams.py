"""Files as streams that hold nothing open between reads, on this machine or on a server."""

import io
from collections.abc import Callable
from typing import Any

from mcmcse_dask.base.errors import reading
from mcmcse_dask.base.secrets import safe_url
from mcmcse_dask.storage.remote import retried

_BLOCK = 1 << 22  # bytes that are asked of a server at once


class _Seekable(io.RawIOBase):
    """A read-only stream of `size` bytes, which stands at `position`."""

    size: int
    position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self.position, io.SEEK_END: self.size}
        self.position = origins[whence] + offset
        return self.position


class LocalFile(_Seekable):
    """A file that is opened anew for each read.

    So however long the stream is kept, it takes no lock, and other programs are free to write.
    """

    def __init__(self, path: str) -> None:
        self._path = path
        with open(path, "rb") as file:
            self.size = file.seek(0, io.SEEK_END)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._path,)

    def readinto(self, buffer: Any) -> int:
        """Fill `buffer` from the current position, and return the number of bytes read."""
        with open(self._path, "rb") as file:
            file.seek(self.position)
            count = file.readinto(buffer)
        self.position += count
        return count


class RemoteFile(_Seekable):
    """A file on an fsspec file system. It caches one block, or all that the server sent."""

    def __init__(self, system: Any, path: str) -> None:
        self._system, self._path = system, path
        self.size = self._ask(system.size)
        self._block = b""
        self._block_start = 0
        if not self.size:  # The server does not tell the size, so the whole file is fetched.
            self._block = self._ask(system.cat_file)
            self.size = len(self._block)

    def _ask(self, request: Callable[..., Any], **options: int) -> Any:
        """Call a method of the file system on this file, with retries. An error names the file."""
        with reading(safe_url(self._system.unstrip_protocol(self._path))):
            return retried(lambda: request(self._path, **options))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._system, self._path)

    def readinto(self, buffer: Any) -> int:
        """Fill `buffer` from the current position, and return the number of bytes read.

        They come from the cached block, which is first replaced unless it holds them all.
        """
        start = self.position
        end = min(start + len(buffer), self.size)
        if end <= start:
            return 0
        if start < self._block_start or end > self._block_start + len(self._block):
            stop = min(max(end, start + _BLOCK), self.size)
            self._block = self._ask(self._system.cat_file, start=start, end=stop)
            # A server that knows no ranges sends the whole file.
            self._block_start = 0 if len(self._block) == self.size else start
            if self._block_start + len(self._block) < end:
                raise OSError("the file is shorter than its server said")
        wanted = memoryview(self._block)[start - self._block_start : end - self._block_start]
        memoryview(buffer).cast("B")[: end - start] = wanted
        self.position = end
        return end - start
