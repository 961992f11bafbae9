"""Files as arrays in memory, and what the system's page cache holds of them."""

import ctypes
import mmap
import os
import tempfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from nearsift.hashing.ragged import Bytes

_MINCORE = getattr(ctypes.CDLL(None), "mincore", None) if os.name == "posix" else None


class Mapping:
    """A whole file, mapped read-only for as long as any array of it exists. It may not be empty."""

    def __init__(self, file: IO[bytes]) -> None:
        self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self._address = np.frombuffer(self._map, np.uint8).ctypes.data
        # The arrays claim to be writable. For read-only ones, each kernel would be compiled twice.
        self.__array_interface__ = {
            "version": 3,
            "shape": (len(self._map),),
            "typestr": "|u1",
            "data": (self._address, False),
        }

    def as_array(self) -> Bytes:
        return np.asarray(self)

    def read_ahead(self, is_wanted: bool) -> None:
        """Say whether the system should read more than the page that is asked for."""
        if hasattr(self._map, "madvise"):
            self._map.madvise(mmap.MADV_NORMAL if is_wanted else mmap.MADV_RANDOM)

    def cached_pages(self) -> Bytes | None:
        """Return 1 for each page that is in memory and 0 for the others, or None if unknown."""
        pages = np.empty(-(-len(self._map) // mmap.PAGESIZE), np.uint8)
        start = ctypes.c_void_p(self._address)
        target = ctypes.c_void_p(pages.ctypes.data)
        if _MINCORE is None or _MINCORE(start, ctypes.c_size_t(len(self._map)), target):
            return None
        pages &= 1
        return pages


class Spool:
    """An array that grows in a temporary file. The file has no name, so no crash can leave it."""

    def __init__(self, folder: Path, dtype: DTypeLike) -> None:
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._dtype = np.dtype(dtype)
        self.length = 0

    def close(self) -> None:
        self._file.close()

    def append(self, items: NDArray[Any]) -> None:
        write_all(self._file, items)
        self.length += items.size

    def finish(self) -> NDArray[Any]:
        """Return all the items. Their disk space is freed when the array is."""
        with self._file:
            if not self.length:
                return np.empty(0, self._dtype)
            return Mapping(self._file).as_array().view(self._dtype)


def write_all(file: IO[bytes], items: NDArray[Any]) -> None:
    """An unbuffered file may take only some of the bytes at a time."""
    left = items.reshape(-1).view(np.uint8).data
    while left:
        left = left[file.write(left) :]
