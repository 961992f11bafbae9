"""Giving freed memory back to the system."""

import ctypes
import mmap
import sys
from contextlib import suppress
from pathlib import Path

_MALLOC_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


def keep_freed(size: int) -> None:
    """Let each thread keep this many freed bytes for its next arrays, which spares page faults.

    It affects the whole process, so only a command may call it.
    """
    if _MALLOC_TRIM is not None:
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, size)
        mallopt(_M_MMAP_THRESHOLD, size // 4)


def release() -> None:
    """Ask glibc to return freed memory to the system. Without glibc, this does nothing.

    Otherwise it keeps what loads and merges have freed, which is often a fifth of the index's size.
    """
    if _MALLOC_TRIM is not None:
        _MALLOC_TRIM(ctypes.c_size_t(0))


def release_above(size: int) -> None:
    """Release only if the heap is over `size` bytes. Taking memory back later costs page faults."""
    if _MALLOC_TRIM is None:
        return
    with suppress(OSError):
        _, resident, shared = map(int, Path("/proc/self/statm").read_bytes().split()[:3])
        if (resident - shared) * mmap.PAGESIZE <= size:
            return
    release()
