"""Giving freed memory back to the system."""

import ctypes
import sys

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release() -> None:
    """glibc keeps what loads and merges have freed, often a fifth of the index, until told."""
    if _TRIM is not None:
        _TRIM(ctypes.c_size_t(0))
