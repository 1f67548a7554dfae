"""Removing this process's temporary files when it ends, even if it is killed.

A signal handler would not do: it is the user's to set, and only the main thread may set one. Nor
would a file without a name, which workers on other machines could not open. So a small second
process, the cleaner, waits for this one to end. This file is also its script, and so imports
nothing from the package.
"""

import atexit
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress

_PATIENCE = 2  # seconds; after that, the cleaner goes on alone


class _Cleaner:
    """The process that removes every file whose name has the `prefix`, in the `folders`."""

    def __init__(self) -> None:
        self.prefix = f"mcmcse-{os.urandom(6).hex()}-"
        self.folders: set[str] = set()
        self.process: subprocess.Popen[bytes] | None = None
        self.lock = threading.Lock()

    def add(self, folder: str) -> None:
        """Tell the cleaner of a folder. The first one starts it."""
        if self.process is None:
            self.process = subprocess.Popen(
                [sys.executable, "-I", "-S", os.path.abspath(__file__), self.prefix],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                cwd="/",
                start_new_session=True,  # A signal to this process's whole group then spares it.
            )
            atexit.register(self.finish)
            assert self.process.stdout is not None
            with self.process.stdout as ready:
                ready.read(1)
        assert self.process.stdin is not None
        self.process.stdin.write(os.fsencode(folder) + b"\0")

    def finish(self) -> None:
        """Close this process's end of the pipe, and wait for the cleaner if it started one."""
        if self.process is not None and self.process.stdin is not None:
            self.process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(_PATIENCE)  # In a forked child, this returns at once.


_cleaner = _Cleaner()


def temporary_prefix(folder: str) -> str:
    """How a file's name must start, for it to be removed from `folder` when this process ends."""
    with _cleaner.lock:
        if folder not in _cleaner.folders:
            _cleaner.folders.add(folder)
            # Without a cleaner, a file still goes when its owner does.
            with suppress(OSError, ValueError):
                _cleaner.add(folder)
        return _cleaner.prefix


def _start_afresh() -> None:
    """Give a forked child a cleaner of its own, so that its parent's does not wait for it."""
    global _cleaner
    _cleaner.finish()
    _cleaner = _Cleaner()


def _clean(prefix: str) -> None:
    """The cleaner's work. Its standard input names the folders, and ends when its parent does."""
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # A batch system signals every process of a job.
    os.write(1, b".")
    for folder in sys.stdin.buffer.read().split(b"\0")[:-1]:
        with suppress(OSError):
            for name in os.listdir(folder):
                if name.startswith(prefix.encode()):
                    with suppress(OSError):
                        os.unlink(os.path.join(folder, name))


if __name__ == "__main__":
    _clean(sys.argv[1])
elif hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
