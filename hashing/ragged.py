"""Batches as one flat array plus offsets: row i is values[offsets[i]:offsets[i + 1]]."""

from collections.abc import Sequence, Sized
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from nearsift.hashing.jit import allocator, inline, kernel

Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
Int64s = NDArray[np.int64]
UInt32s = NDArray[np.uint32]
UInt64s = NDArray[np.uint64]

Item = TypeVar("Item", bound=np.generic)


class Ragged(NamedTuple):
    """Rows of different lengths. `offsets` is int64[rows + 1], from 0 to len(values)."""

    values: NDArray[Any]
    offsets: Int64s

    @classmethod
    def of(cls, rows: Sequence[NDArray[Any]]) -> "Ragged":
        return cls(np.concatenate(rows), offsets_of(rows))

    def sizes(self) -> Int64s:
        return self.offsets[1:] - self.offsets[:-1]

    def sizes_of(self, rows: Int64s) -> Int64s:
        return self.offsets[rows + 1] - self.offsets[rows]

    def row(self, position: int) -> NDArray[Any]:
        return self.values[self.offsets[position] : self.offsets[position + 1]]

    def take(self, rows: Int64s) -> "Ragged":
        """Copy the given rows, in the given order."""
        return gather([(self, rows)])


def offsets_of(rows: Sequence[Sized]) -> Int64s:
    return np.fromiter(accumulate(map(len, rows), initial=0), np.int64, len(rows) + 1)


def pack(rows: Sequence[bytes], padding: int = 0) -> Ragged:
    """Lay byte strings end to end, with `padding` readable bytes after the last."""
    values = np.frombuffer(b"".join([*rows, bytes(padding)]), np.uint8)
    return Ragged(values, offsets_of(rows))


def gather(sources: Sequence[tuple[Ragged, Int64s]]) -> Ragged:
    """Copy the chosen rows of each source into one new batch."""
    sizes = [source.sizes_of(rows) for source, rows in sources]
    offsets = np.concatenate([[0], *sizes]).cumsum()
    values = np.empty(offsets[-1], sources[0][0].values.dtype)
    filled = 0
    for source, rows in sources:
        filled = _copy_rows(source.values, source.offsets, rows, values, filled)
    return Ragged(values, offsets)


def concatenate(batches: Sequence[Ragged]) -> Ragged:
    if len(batches) == 1:
        return batches[0]
    return gather([(batch, np.arange(len(batch.offsets) - 1)) for batch in batches])


@inline
def longest_row(offsets: Int64s) -> int:
    longest = 0
    for row in range(len(offsets) - 1):
        longest = max(longest, offsets[row + 1] - offsets[row])
    return longest


@inline
def copy(source: NDArray[Item], target: NDArray[Item]) -> None:
    """Copy to the start of `target`. Slice assignment is slower to run and to compile."""
    for position in range(len(source)):
        target[position] = source[position]


@allocator
def grown(array: NDArray[Item], used: int, needed: int) -> NDArray[Item]:
    """Return `array`, or a larger copy of its first `used` items if it cannot hold `needed`."""
    if needed <= len(array):
        return array
    larger = np.empty(2 * needed, array.dtype)
    copy(array[:used], larger)
    return larger


@kernel
def _copy_rows(
    values: NDArray[Item], offsets: Int64s, rows: Int64s, target: NDArray[Item], filled: int
) -> int:
    """Append the chosen rows to target[:filled], and return the new length."""
    for row in rows:
        source = values[offsets[row] : offsets[row + 1]]
        copy(source, target[filled:])
        filled += len(source)
    return filled
