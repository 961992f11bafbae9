"""Reading a file's lines a block at a time: all of them in order, or some of them by position."""

from collections.abc import Iterator
from itertools import pairwise
from typing import IO, NamedTuple

import numpy as np

from nearsift.hashing.intrinsics import WINDOW, bytes_between, trailing_zeros
from nearsift.hashing.jit import kernel
from nearsift.hashing.ragged import Bytes, Int64s, UInt32s
from nearsift.hashing.windows import without_first
from nearsift.index.corpus.files.records import BYTES_PER_BLOCK, RECORDS_PER_BLOCK
from nearsift.index.corpus.running.shuffle import run_starts

_NEWLINE = ord("\n")
_LONGEST_READ = 2**23
_BYTES_WORTH_A_CALL = 2**14


class Lines(NamedTuple):
    """Line i is data[starts[i]:ends[i]], with its line break."""

    data: bytes
    starts: Int64s
    ends: Int64s

    def split(self) -> list[bytes]:
        spans = zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        return [self.data[start:end] for start, end in spans]


def read_all(file: IO[bytes], start: int, end: int, longest: int) -> Iterator[tuple[int, Lines]]:
    """Yield the lines of a range of bytes, with the position of their `data` in the file.

    A line of more than `longest` bytes may be cut short, but it stays longer than that.
    """
    while start < end:
        file.seek(start)
        data = file.read(min(end - start, BYTES_PER_BLOCK))
        if not data:
            raise EOFError("the file ends too soon")
        ends = line_ends(data)
        if not len(ends):
            data += file.readline(longest)
            ends = np.array([len(data)])
        starts = np.append(0, ends[:-1])
        for first in range(0, len(ends), RECORDS_PER_BLOCK):
            some = slice(first, first + RECORDS_PER_BLOCK)
            yield start, Lines(data, starts[some], ends[some])
        start += int(ends[-1])


def line_ends(data: bytes) -> Int64s:
    """Return the position after each line break."""
    ends = np.empty(len(data), np.uint32)
    count = _find_line_ends(np.frombuffer(data, np.uint8), ends)
    return ends[:count].astype(np.int64)


def read_some(file: IO[bytes], starts: Int64s, ends: Int64s) -> Iterator[tuple[slice, Lines]]:
    """Yield the lines at some ascending positions, with the slice of those that each block has."""
    costs = np.maximum(ends - starts, BYTES_PER_BLOCK // RECORDS_PER_BLOCK).cumsum()
    for first, last in pairwise([*run_starts(costs // BYTES_PER_BLOCK).tolist(), len(starts)]):
        yield slice(first, last), _read_block(file, starts[first:last], ends[first:last])


def _read_block(file: IO[bytes], starts: Int64s, ends: Int64s) -> Lines:
    """Lines that lie close together are read at once, which is quicker than a call for each."""
    first = int(starts[0])
    length = int(ends[-1]) - first
    if length <= min(_LONGEST_READ, _BYTES_WORTH_A_CALL * len(starts)):
        file.seek(first)
        return Lines(read_exactly(file, length), starts - first, ends - first)
    lengths = ends - starts
    pieces = []
    for start, length in zip(starts.tolist(), lengths.tolist(), strict=True):
        file.seek(start)
        pieces.append(read_exactly(file, length))
    ends = lengths.cumsum()
    return Lines(b"".join(pieces), ends - lengths, ends)


def read_exactly(file: IO[bytes], length: int) -> bytes:
    data = file.read(length)
    if len(data) < length:
        raise EOFError("the file ends too soon")
    return data


@kernel
def _find_line_ends(data: Bytes, ends: UInt32s) -> int:
    """Write the position after each line break of `data`, uint8[], to `ends`. Return how many."""
    count = 0
    in_windows = len(data) - len(data) % WINDOW
    for base in range(0, in_windows, WINDOW):
        breaks = bytes_between(data, base, _NEWLINE, _NEWLINE)
        while breaks:
            ends[count] = base + trailing_zeros(breaks) + 1
            count += 1
            breaks = without_first(breaks)
    for position in range(in_windows, len(data)):
        if data[position] == _NEWLINE:
            ends[count] = position + 1
            count += 1
    return count
