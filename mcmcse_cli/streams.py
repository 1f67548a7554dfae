"""Standard output and error that may lose their reader, as in ``mcmcse run job.yaml | head``.

What nobody reads is dropped. The command still writes its files, and ends with its own exit code.
"""

import io
import os
import sys
from typing import Any


class _Pipe(io.FileIO):
    """A file descriptor for writing, which becomes the null device once its reader has gone."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except ConnectionError:
            _discard(self.fileno())
            return super().write(data)


def _discard(descriptor: int) -> None:
    """Point a file descriptor at the null device, for any child process too."""
    null = os.open(os.devnull, os.O_WRONLY)
    if null == descriptor:
        os.set_inheritable(descriptor, True)
    else:
        os.dup2(null, descriptor)
        os.close(null)


def _outlasting(stream: Any, descriptor: int) -> Any:
    """A text stream like the standard `stream`, which is None if it was closed from the start."""
    if stream is None:
        _discard(descriptor)  # Or else the next file to be opened would get its number.
        return open(descriptor, "w", closefd=False)
    if stream.isatty():
        return stream
    stream.flush()
    return io.TextIOWrapper(
        io.BufferedWriter(_Pipe(descriptor, "w", closefd=False)),
        stream.encoding,
        line_buffering=stream.line_buffering or stream.write_through,
    )


def outlast_readers() -> None:
    """Replace the standard streams, unless whoever runs the command has already done so."""
    if sys.stdout is sys.__stdout__:
        sys.stdout = _outlasting(sys.stdout, 1)
    if sys.stderr is sys.__stderr__:
        sys.stderr = _outlasting(sys.stderr, 2)
