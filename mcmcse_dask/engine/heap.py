"""Two habits of glibc's allocator that matter here. Elsewhere these calls do nothing."""

import ctypes
import sys
from functools import cache

import numpy as np

_REUSED_BYTES = 31 << 20


@cache
def reuse_freed_blocks() -> None:
    """It keeps freed memory only in pieces up to the largest that it has seen freed, which may be
    32 MiB (see mallopt). Else each block gets new pages, at half the cost of decoding it."""
    np.empty(_REUSED_BYTES, np.uint8)


def release_freed_memory() -> None:
    """What other threads made stays in their own heaps when it is freed, until it is asked for."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
