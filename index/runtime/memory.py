"""Giving freed memory back to the system."""

import ctypes
import sys

_MALLOC_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release() -> None:
    """Ask glibc to return freed memory to the system. Without glibc, this does nothing.

    Otherwise it keeps what loads and merges have freed, which is often a fifth of the index's size.
    """
    if _MALLOC_TRIM is not None:
        _MALLOC_TRIM(ctypes.c_size_t(0))
