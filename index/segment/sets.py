"""Making sets and bucket keys from texts and token lists, with a collection's settings."""

import functools
from collections.abc import Sequence

import numpy as np

from nearsift.hashing.folding import LONGEST_FOLD
from nearsift.hashing.hasher import Hasher
from nearsift.hashing.jit import kernel
from nearsift.hashing.mixing import GOLDEN, mix
from nearsift.hashing.ragged import Int64s, Ragged, UInt32s, UInt64s
from nearsift.index.model.limits import Limits
from nearsift.index.model.settings import Settings
from nearsift.index.segment import tables
from nearsift.index.segment.contents import Content, sets_of

_hasher = functools.lru_cache(maxsize=256)(Hasher)
# With the text settings, ASCII can expand too: a symbol gains spaces, and an entity is folded.
_ASCII_GROWTH = 3
#: Parsing a character of HTML takes about as long as shingling this many.
_HTML_COST = 10


def to_sets(contents: Sequence[Content], settings: Settings, limits: Limits) -> Ragged:
    """Return the sets in order. A set over the limit may be cut short, but stays over it."""
    return sets_of(contents, settings.analyzer, limits.max_elements + 1)


def bucket_keys(sets: Ragged, settings: Settings) -> UInt32s:
    hasher = _hasher(settings.scheme, settings.hashes_per_table, settings.tables, settings.seed)
    return hasher.bucket_keys(sets)


def table_entries(sets: Ragged, settings: Settings) -> UInt64s:
    return tables.build(bucket_keys(sets, settings))


@kernel
def checksums(elements: UInt64s, offsets: Int64s) -> UInt64s:
    """Sets uint64[] with offsets int64[n + 1] -> a checksum of each, uint64[n]. They are stored."""
    sums = np.zeros(len(offsets) - 1, np.uint64)
    for row in range(len(sums)):
        total = np.uint64(0)
        for index in range(offsets[row], offsets[row + 1]):
            total += mix(elements[np.uint64(index)] + GOLDEN)
        sums[row] = total
    return sums


def hashing_costs(lengths: Int64s, settings: Settings) -> Int64s:
    """Estimate the time to hash contents of these lengths. One character costs one unit."""
    hashes = settings.hashes_per_table * settings.tables
    parsing = lengths * _HTML_COST if settings.strip_html else 0
    if settings.scheme == "classic":
        return parsing + lengths * (1 + hashes // 16) + hashes
    return parsing + lengths + hashes * (4 if settings.scheme == "rehash" else 1)


def expected_elements(contents: Sequence[Content], lengths: Int64s, settings: Settings) -> int:
    """Overestimate the total size of the sets, assuming that all contents are like the first."""
    words = bool(contents) and isinstance(contents[0], str) and settings.shingle.unit == "word"
    return int(lengths.sum()) // (3 if words else 1) + len(contents)


def may_be_oversized(contents: Sequence[Content], lengths: Int64s, limits: Limits) -> bool:
    """Could any set be over the limit?

    A set has no more elements than its content has characters or tokens, unless folding expands
    a text.
    """
    for row in np.flatnonzero(lengths > limits.max_elements // LONGEST_FOLD).tolist():
        content = contents[row]
        most = len(content)
        if isinstance(content, str):
            foldable = len(content.encode()) - len(content)
            most = _ASCII_GROWTH * len(content) + LONGEST_FOLD * foldable
        if most > limits.max_elements:
            return True
    return False


def too_many_elements(limits: Limits) -> str:
    return f"the set has more than {limits.max_elements} distinct elements"
