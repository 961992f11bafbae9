"""A segment's file: its layout, and reading it.

A file is written once and never changed. It holds, in this order:

1. The arrays, each starting at a new block.
2. A checksum of each of those blocks.
3. The footer, in JSON, which says where the arrays are.
4. The footer's length, in 8 bytes.

The store keeps the footer's digest. The footer has the seed of the blocks' checksums. So the digest
vouches for every byte, and no other file can pass for this one.
"""

import hashlib
import mmap
import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from nearsift.hashing.ragged import Int64s
from nearsift.index.model.errors import StorageError
from nearsift.index.segment.mapped import blocks
from nearsift.index.segment.mapped.blocks import BLOCK_BYTES
from nearsift.index.segment.mapped.memory import Mapping

#: Raise this whenever the layout or the meaning of an array changes. Files are then built again.
VERSION = 1
LENGTH_BYTES = 8
_LONGEST_FOOTER = 2**24


class DamagedFileError(StorageError):
    """The store answers this by building the file again, and repeating the request."""

    def __init__(self, path: Path, fault: str) -> None:
        super().__init__(f"the mapped file {path} {fault}")
        self.path = path
        self.fault = fault


class Placement(msgspec.Struct, array_like=True):
    """Where an array starts in the file, its type, and its number of items."""

    start: int
    dtype: str
    length: int


class Summary(msgspec.Struct):
    """What is known of a segment without reading its arrays."""

    #: The key and the number of documents of each saved segment that it covers, in order.
    saved: list[tuple[int, int]]
    first_number: int
    last_number: int
    #: How many of its sets are not empty, and how many of those are short.
    filled_sets: int
    short_sets: int
    #: The salt of the keys of its inverted lists.
    salt: int


class Footer(msgspec.Struct):
    version: int
    seed: int
    blocks: int
    arrays: dict[str, Placement]
    summary: Summary


def digest_of(footer: bytes) -> str:
    return hashlib.sha256(footer).hexdigest()


class MappedFile:
    def __init__(self, path: Path, digest: str) -> None:
        """Open the file whose footer has this digest. Only the footer is read."""
        self.path = path
        self.digest = digest
        with path.open("rb", buffering=0) as file:
            self._descriptor = os.dup(file.fileno())
            weakref.finalize(self, os.close, self._descriptor)
            self._version = self._version_now()
            self.size = self._version[0]
            if self.size < LENGTH_BYTES:
                raise DamagedFileError(path, "is cut short")
            self._mapping = Mapping(file)
        self._mapping.read_ahead(False)
        self._bytes = self._mapping.as_array()
        self._start = self._bytes.ctypes.data
        self._footer = self._read_footer()
        self.summary = self._footer.summary
        count = self._footer.blocks
        self._verified = np.zeros(count + 1, np.uint8)
        self._cached = np.zeros(-(-self.size // BLOCK_BYTES), np.uint8)
        flags = (self._verified.ctypes.data, self._cached.ctypes.data)
        self.guard = blocks.new_guard(self._start, count, self._footer.seed, *flags)

    @property
    def heap_bytes(self) -> int:
        return self._verified.nbytes + self._cached.nbytes

    def array(self, name: str) -> NDArray[Any]:
        """Return an array, of which no item may be read before it has been verified."""
        place = self._footer.arrays[name]
        end = place.start + place.length * np.dtype(place.dtype).itemsize
        return self._bytes[place.start : end].view(place.dtype)

    def verify(self, array: NDArray[Any], starts: Int64s, ends: Int64s) -> None:
        """Raise DamagedFileError unless these ranges of the array's items are sound.

        The array is one of this file's, or a contiguous part of one.
        """
        offset = array.ctypes.data - self._start
        size = array.itemsize
        if not blocks.verify_spans(self.guard, offset + size * starts, offset + size * ends):
            self.raise_if_damaged()

    def verify_all(self) -> None:
        with self.read_in_order():
            self.verify(self._bytes, np.array([0]), np.array([self._footer.blocks * BLOCK_BYTES]))

    def raise_if_damaged(self) -> None:
        if self._verified[-1]:
            raise DamagedFileError(self.path, "fails a checksum")

    @property
    def has_changed(self) -> bool:
        """Has another program written to it? Even its verified blocks may then not be read."""
        return self._version_now() != self._version

    def raise_if_changed(self) -> None:
        if self.has_changed:
            raise DamagedFileError(self.path, "was changed while it was in use")

    @contextmanager
    def read_in_order(self) -> Iterator[None]:
        """Have the system read ahead. Searches read single pages, so usually it does not."""
        self.raise_if_changed()
        self._mapping.read_ahead(True)
        try:
            yield
        finally:
            self._mapping.read_ahead(False)

    def survey_cache(self) -> bool:
        """Note which blocks are in the page cache. Return False if a verified one has left it.

        Such a block will be verified again. Also return False if the system does not tell.
        """
        pages = self._mapping.cached_pages()
        if pages is None:
            return False
        if mmap.PAGESIZE > BLOCK_BYTES:
            pages = pages.repeat(mmap.PAGESIZE // BLOCK_BYTES)
        self._cached[:] = pages[: len(self._cached)]
        evicted = np.flatnonzero(self._verified[:-1] > self._cached[: self._footer.blocks])
        self._verified[evicted] = 0
        return not len(evicted)

    def _version_now(self) -> tuple[int, int]:
        status = os.fstat(self._descriptor)
        return status.st_size, status.st_mtime_ns

    def _read_footer(self) -> Footer:
        end = self.size - LENGTH_BYTES
        length = int.from_bytes(self._bytes[end:].tobytes(), "little")
        text = self._bytes[end - length : end] if length <= min(end, _LONGEST_FOOTER) else None
        if text is None or digest_of(text.tobytes()) != self.digest:
            raise DamagedFileError(self.path, "is cut short, damaged, or another file")
        fields = msgspec.json.decode(text.tobytes())
        if fields["version"] != VERSION:
            raise DamagedFileError(self.path, "was made by another release")
        footer = msgspec.convert(fields, Footer)
        if end - length != footer.blocks * (BLOCK_BYTES + 8):
            raise DamagedFileError(self.path, "has the wrong size")
        return footer
