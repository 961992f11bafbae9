"""Verifying a mapped file a block at a time, when the block is first needed.

Kernels check no bounds, so they must not follow an offset from a damaged file. Verifying a whole
file would make opening slow. So each block has a checksum, and a flag in memory that says whether
it has passed. Compiled code calls `is_sound` before it reads any part of a segment's arrays.

A *guard*, int64[GUARD_LENGTH], describes one file to compiled code. It is all zeros for a segment
in the heap.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nearsift.hashing.intrinsics import array_at
from nearsift.hashing.jit import inline, kernel, signed, subroutine
from nearsift.hashing.mixing import GOLDEN, mix
from nearsift.hashing.ragged import Int64s, UInt64s

_BLOCK_BITS = 12
BLOCK_BYTES = 1 << _BLOCK_BITS
_BLOCK_WORDS = BLOCK_BYTES // 8

# The items of a guard.
#: The address of the file. Its blocks come first, and then a uint64 checksum for each.
_START = 0
_BLOCKS = 1
_SEED = 2
#: The address of a byte for each block, which is 1 once the block has passed. One more byte
#: follows, which is 1 once any block has failed.
_VERIFIED = 3
#: The address of a byte for each block and each block of checksums: 1 if it is in the page cache.
_CACHED = 4
#: How many more blocks may be verified, and only from the page cache. Negative for no such limits.
ALLOWANCE = 5
GUARD_LENGTH = 6


def new_guard(start: int, blocks: int, seed: int, verified: int, cached: int) -> Int64s:
    return np.array([start, blocks, seed, verified, cached, -1], np.int64)


@inline
def is_mapped(guard: Int64s) -> bool:
    return bool(guard[_START] != 0)


@inline
def is_sound(guard: Int64s, array: NDArray[Any], start: int, end: int) -> bool:
    """May these items of one of a segment's arrays be read? They are counted in C order.

    They may not if they are damaged, or if the guard's allowance does not let them be verified.
    """
    if not is_mapped(guard):
        return True
    offset = signed(array.ctypes.data) - guard[_START]
    return _has_sound_bytes(guard, offset + start * array.itemsize, offset + end * array.itemsize)


@inline
def _has_sound_bytes(guard: Int64s, start: int, end: int) -> bool:
    if start >= end:
        return True
    first = start >> _BLOCK_BITS
    last = (end - 1) >> _BLOCK_BITS
    verified = array_at(guard[_VERIFIED], (guard[_BLOCKS],), np.uint8)
    if first == last and verified[np.uint64(first)]:
        return True
    return _verify(guard, first, last)


@subroutine
def _verify(guard: Int64s, first: int, last: int) -> bool:
    blocks = guard[_BLOCKS]
    words = array_at(guard[_START], (blocks, _BLOCK_WORDS), np.uint64)
    checksums = array_at(guard[_START] + blocks * BLOCK_BYTES, (blocks,), np.uint64)
    verified = array_at(guard[_VERIFIED], (blocks + 1,), np.uint8)
    cached = array_at(guard[_CACHED], (blocks + blocks // _BLOCK_WORDS + 1,), np.uint8)
    for block in range(first, last + 1):
        if verified[block]:
            continue
        if guard[ALLOWANCE] >= 0:
            is_cached = cached[block] and cached[blocks + block // _BLOCK_WORDS]
            if guard[ALLOWANCE] == 0 or not is_cached:
                return False
            guard[ALLOWANCE] -= 1
        if _checksum(words[block], guard[_SEED], block) != checksums[block]:
            verified[blocks] = 1
            return False
        verified[block] = 1
    return True


@inline
def _checksum(words: UInt64s, seed: int, block: int) -> np.uint64:
    """Sum the words, each mixed with its place in the file and with the file's own seed.

    So a block fails in another place or another file. `mix` is a bijection, so a change to one word
    is always found. Any other damage passes with a chance of about 2^-64.
    """
    key = np.uint64(seed) + np.uint64(block * _BLOCK_WORDS) * GOLDEN
    total = np.uint64(0)
    for index in range(_BLOCK_WORDS):
        total += mix(words[index] ^ key)
        key += GOLDEN
    return total


@kernel
def checksums_of(words: UInt64s, seed: int, first_block: int) -> UInt64s:
    """Whole blocks, uint64[] -> their checksums, uint64[blocks]."""
    found = np.empty(len(words) // _BLOCK_WORDS, np.uint64)
    for index in range(len(found)):
        found[index] = _checksum(words[index * _BLOCK_WORDS :], seed, first_block + index)
    return found


@kernel
def verify_spans(guard: Int64s, starts: Int64s, ends: Int64s) -> bool:
    """Are these ranges of the file's bytes sound? `starts` and `ends` are int64[ranges]."""
    for index in range(len(starts)):  # noqa: SIM110
        if not _has_sound_bytes(guard, starts[index], ends[index]):
            return False
    return True
