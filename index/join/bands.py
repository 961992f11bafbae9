"""LSH bucket keys for finding the pairs that reach a threshold."""

import functools

import numpy as np

from nearsift.hashing import curve, schemes
from nearsift.hashing.hasher import Hasher
from nearsift.hashing.jit import kernel
from nearsift.hashing.mixing import mix
from nearsift.hashing.ragged import Int64s, Ragged, UInt32s, UInt64s

#: The share of the pairs at the threshold that bucket keys are made to find.
RECALL = 0.999

#: K and L: the hashes in each table, and the number of tables.
Shape = tuple[int, int]

_MOST_HASHES = 1024


def steepest_shape(threshold: float, most_hashes: int = _MOST_HASHES) -> Shape | None:
    """Return None if the threshold is so low that no shape reaches RECALL."""
    return curve.choose(threshold, RECALL, most_hashes)


def keys_of(sets: Ragged, shape: Shape) -> UInt64s:
    """Return uint64[sets, L]. An empty set has the key 0 in every table.

    Keys of different tables are unrelated, so all tables can be sorted as one.
    """
    return _hasher(shape).wide_keys(sets)


class _WideHasher(Hasher):
    """A collection's keys have 32 bits. Among billions of sets, those would match by chance."""

    def wide_keys(self, sets: Ragged) -> UInt64s:
        keys = np.zeros((len(sets.offsets) - 1, self._layout.shape[1]), np.uint64)
        _fill_keys(*sets, self._keys, self._layout, self._weights, keys)
        return keys


@functools.lru_cache(16)
def _hasher(shape: Shape) -> _WideHasher:
    # Only `rehash` finds short sets as often as the curve says.
    return _WideHasher("rehash", *shape, seed=1)


@kernel
def _fill_keys(
    elements: UInt64s,
    offsets: Int64s,
    permutations: UInt64s,
    layout: UInt32s,
    weights: UInt64s,
    keys: UInt64s,
) -> None:
    """Sets uint64[] with offsets int64[n + 1] -> `keys`, zeroed uint64[n, L] in C order.

    The other arrays are a `Hasher`'s. The high half of each key is that hasher's bucket key.
    """
    depth, tables = layout.shape
    bins = np.empty(depth * tables, np.uint64)
    scratch = schemes.new_scratch(len(bins))
    for row in range(len(keys)):
        members = elements[offsets[row] : offsets[row + 1]]
        if len(members) == 0:
            continue
        schemes.rehash(members, permutations, bins, scratch)
        for table in range(tables):
            total = np.uint64(0)
            for level in range(depth):
                total += bins[layout[level, table]] * weights[level]
            keys[row, table] = mix(total)
