"""Sets -> K*L hashes -> L bucket keys, for one choice of scheme, K, L and seed."""

import enum
from typing import Literal

import numpy as np

from nearsift.hashing import schemes
from nearsift.hashing.jit import inline, kernel
from nearsift.hashing.layout import HASHES_PER_PAIR, adjacent_layout, shuffled_layout
from nearsift.hashing.mixing import mix, random_words
from nearsift.hashing.parameters import Scheme
from nearsift.hashing.ragged import Flags, Int64s, Ragged, UInt32s, UInt64s

_DENSIFY, _CLASSIC, _REHASH = range(3)
_METHODS = {"improved": _DENSIFY, "rotation": _DENSIFY, "classic": _CLASSIC, "rehash": _REHASH}


class Stream(enum.IntEnum):
    """What each of the seed's random streams is for."""

    PERMUTATIONS = 0
    DIRECTIONS = 1
    SHUFFLE = 2
    WEIGHTS = 3


class Hasher:
    def __init__(
        self,
        scheme: Scheme,
        hashes_per_table: int,
        tables: int,
        seed: int,
        couples: int | Literal["adjacent"] | None = None,
    ) -> None:
        """K is `hashes_per_table`, and L is `tables`.

        `couples` is for experiments, and overrides the layout of bins that collections use (see
        `layout`). A number says how many pairs of adjacent bins each table gets. "adjacent" gives
        each table one run of K bins.
        """
        count = hashes_per_table * tables
        if min(hashes_per_table, tables) < 1 or count > schemes.MOST_HASHES:
            raise ValueError(f"K and L must be positive, with K*L at most {schemes.MOST_HASHES}")

        def words(stream: Stream, length: int) -> UInt64s:
            return random_words(np.uint64(seed), stream.value, length)

        self._method = _METHODS[scheme]
        self._keys = words(Stream.PERMUTATIONS, 2 * count)
        self._rightward = (words(Stream.DIRECTIONS, count) >= 2**63) | (scheme == "rotation")
        self._weights = words(Stream.WEIGHTS, hashes_per_table) | np.uint64(1)
        if couples is None:
            couples = hashes_per_table // HASHES_PER_PAIR
        if couples == "adjacent":
            self._layout = adjacent_layout(hashes_per_table, tables)
        else:
            shuffle = words(Stream.SHUFFLE, 2 * count)
            self._layout = shuffled_layout(hashes_per_table, tables, couples, shuffle)

    def sketches(self, sets: Ragged) -> UInt64s:
        """Return uint64[sets, K*L]: the hashes in bin order, all EMPTY for an empty set."""
        sketches = np.empty((len(sets.offsets) - 1, self._layout.size), np.uint64)
        _sketch_all(*sets, self._method, self._keys, self._rightward, sketches)
        return sketches

    def bucket_keys(self, sets: Ragged) -> UInt32s:
        """Return uint32[sets, L]: in each table, a fingerprint of the set's K hashes.

        An empty set has the key 0 in every table, and no other set does.
        """
        return _bucket_keys(
            *sets, self._method, self._keys, self._rightward, self._layout, self._weights
        )


@inline
def _sketch(
    elements: UInt64s, method: int, keys: UInt64s, rightward: Flags, bins: UInt64s, scratch: UInt64s
) -> None:
    if method == _DENSIFY or len(elements) == 0:
        schemes.one_permutation(elements, keys[0], bins, scratch)
        if len(elements) > 0:
            schemes.densify(bins, rightward, schemes.OFFSET, scratch)
    elif method == _CLASSIC:
        schemes.classic(elements, keys, bins)
    else:
        schemes.rehash(elements, keys, bins, scratch)


@kernel
def _sketch_all(
    elements: UInt64s,
    offsets: Int64s,
    method: int,
    keys: UInt64s,
    rightward: Flags,
    sketches: UInt64s,
) -> None:
    """Sets uint64[] with offsets int64[n + 1] -> `sketches` uint64[n, K*L], C order."""
    scratch = schemes.new_scratch(len(rightward))
    for row in range(len(sketches)):
        members = elements[offsets[row] : offsets[row + 1]]
        _sketch(members, method, keys, rightward, sketches[row], scratch)


@kernel
def _bucket_keys(
    elements: UInt64s,
    offsets: Int64s,
    method: int,
    keys: UInt64s,
    rightward: Flags,
    layout: UInt32s,
    weights: UInt64s,
) -> UInt32s:
    """Sets uint64[] with offsets int64[n + 1] -> uint32[n, L], C order.

    `layout`, uint32[K, L], holds each table's bins in a column. A key is mixed from the weighted
    sum of those bins, and `weights`, uint64[K], are all odd.

    Only one sketch exists at a time, so it never leaves the CPU cache.
    """
    depth, tables = layout.shape
    found = np.zeros((len(offsets) - 1, tables), np.uint32)
    bins = np.empty(len(rightward), np.uint64)
    sums = schemes.new_scratch(len(rightward))
    for row in range(len(found)):
        members = elements[offsets[row] : offsets[row + 1]]
        if len(members) == 0:
            continue
        _sketch(members, method, keys, rightward, bins, sums)
        for table in range(tables):
            sums[table] = 0
        for level in range(depth):
            weight = weights[level]
            for table in range(tables):
                sums[table] += bins[layout[level, table]] * weight
        for table in range(tables):
            found[row, table] = max(mix(sums[table]) >> np.uint64(32), np.uint64(1))
    return found
