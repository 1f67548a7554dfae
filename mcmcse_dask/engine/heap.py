"""Two habits of glibc's allocator that matter here. Elsewhere these calls do nothing."""

import ctypes
import sys
from functools import cache

import numpy as np

_REUSED_BYTES = 31 << 20


@cache
def reuse_freed_blocks() -> None:
    """Make glibc reuse the memory of freed blocks, by allocating and freeing one large array.

    glibc keeps freed memory only in pieces up to the largest that it has seen freed, which may be
    32 MiB (see mallopt). Otherwise the temporary arrays of each block get new pages.
    """
    np.empty(_REUSED_BYTES, np.uint8)


def release_freed_memory() -> None:
    """Ask glibc to give freed memory back to the operating system.

    What other threads allocated stays in their heaps when it is freed, until this is asked.
    """
    if sys.platform == "linux":
        trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
        if trim:
            trim(0)
