"""Writing arrays to a new file, in the layout that `file` describes."""

import secrets
from collections.abc import Iterable
from typing import IO, Any

import msgspec
import numpy as np
from numpy.typing import DTypeLike, NDArray

from nearsift.hashing.ragged import UInt64s
from nearsift.index.model.progress import Advance
from nearsift.index.segment.mapped import blocks
from nearsift.index.segment.mapped.blocks import BLOCK_BYTES
from nearsift.index.segment.mapped.file import (
    LENGTH_BYTES,
    VERSION,
    Footer,
    Placement,
    Summary,
    digest_of,
)
from nearsift.index.segment.mapped.memory import write_all

# Linux can cache large, aligned writes in huge pages, which make searches quicker.
_BUFFER_BYTES = 2**23


class Draft:
    """Uses plain writes. Through a writable mapping, a full disk would kill the process."""

    def __init__(self, file: IO[bytes], advance: Advance) -> None:
        """`advance` is told of the bytes that are written. It may raise, to stop the work."""
        self._file = file
        self._advance = advance
        self._seed = secrets.randbits(63)
        self._arrays: dict[str, Placement] = {}
        self._checksums: list[UInt64s] = []
        self._buffer = np.empty(_BUFFER_BYTES, np.uint8)
        self._buffered = 0
        self._written = 0

    def add(self, name: str, dtype: DTypeLike, pieces: Iterable[NDArray[Any]]) -> None:
        """Write an array, given as consecutive pieces."""
        start = self._written + self._buffered
        length = 0
        for piece in pieces:
            self._append(np.ascontiguousarray(piece, dtype))
            length += piece.size
        self._append(np.zeros(-self._buffered % BLOCK_BYTES, np.uint8))
        self._arrays[name] = Placement(start, np.dtype(dtype).str, length)

    def finish(self, summary: Summary) -> str:
        """Write the checksums and the footer. Return the footer's digest."""
        self._flush()
        count = self._written // BLOCK_BYTES
        footer = msgspec.json.encode(Footer(VERSION, self._seed, count, self._arrays, summary))
        ending = footer + len(footer).to_bytes(LENGTH_BYTES, "little")
        write_all(self._file, np.concatenate(self._checksums))
        write_all(self._file, np.frombuffer(ending, np.uint8))
        return digest_of(footer)

    def _append(self, items: NDArray[Any]) -> None:
        left = items.reshape(-1).view(np.uint8)
        while len(left):
            taken = left[: _BUFFER_BYTES - self._buffered]
            self._buffer[self._buffered : self._buffered + len(taken)] = taken
            self._buffered += len(taken)
            left = left[len(taken) :]
            if self._buffered == _BUFFER_BYTES:
                self._flush()

    def _flush(self) -> None:
        words = self._buffer[: self._buffered].view(np.uint64)
        self._checksums.append(blocks.checksums_of(words, self._seed, self._written // BLOCK_BYTES))
        write_all(self._file, words)
        self._written += self._buffered
        self._buffered = 0
        self._advance(words.nbytes)
