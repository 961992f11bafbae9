"""The bucket tables in Redis: strings of 12-byte entries, each shared by a few dozen buckets.

A key for each bucket would cost six times its entry. A fixed number of pages would grow without
bound, and splitting them would need the servers to agree. So the numbers of writes are cut into
levels, each eight times as long as the last and with pages to match. Nothing ever moves, and a
query reads one page a table in each level. This is stored format.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nearsift.hashing.ragged import Int64s, UInt32s, UInt64s
from nearsift.index.segment.sets import bucket_keys
from nearsift.index.storage.redis.layout import SHARDS, CatalogEntry, Stored, sets_of_records

#: `mark` is 16 bits of the bucket above a reference. `version` makes each write's entries its own,
#: so that reclaiming an old write can never take a new one's.
ENTRY = np.dtype([("mark", "<u8"), ("version", "<u4")])

FIRST_LEVEL = 2**16
GROWTH = 8
ENTRIES_PER_PAGE = 32

_REFERENCE_BITS = np.uint64(48)
_REFERENCE_MASK = np.uint64(2**48 - 1)
_LOW_BITS = np.uint64(16)
_LOW_MASK = np.uint64(2**16 - 1)


def levels(numbers: Int64s) -> Int64s:
    ends = np.cumsum(FIRST_LEVEL * GROWTH ** np.arange(12))
    return np.searchsorted(ends, numbers, "right")


def level_count(collection: CatalogEntry) -> int:
    return 1 + int(levels(np.array([collection.last_number]))[0])


def entries_of(
    collection: CatalogEntry, records: Sequence[Stored]
) -> dict[int, dict[bytes, bytes]]:
    """Return the records' entries, by shard and then by the key of their page."""
    records = [record for record in records if record.elements]
    numbers = np.array([record.number for record in records], np.int64)
    references = np.array([collection.reference(record.id) for record in records], np.uint64)
    hashes = _hashes(bucket_keys(sets_of_records(records), collection.settings))
    found: defaultdict[int, dict[bytes, bytes]] = defaultdict(dict)
    placed = levels(numbers)
    for level in np.unique(placed).tolist():
        rows = placed == level
        entries = np.empty(hashes[rows].shape, ENTRY)
        entries["mark"] = hashes[rows] << _REFERENCE_BITS | references[rows, None]
        entries["version"] = numbers[rows, None]
        pages = _pages(collection, hashes[rows].ravel(), level)
        order = np.argsort(pages)
        data = entries.ravel()[order].tobytes()
        pages = pages[order]
        starts = np.flatnonzero(np.diff(pages, prepend=-1))
        spans = pairwise((np.append(starts, len(pages)) * ENTRY.itemsize).tolist())
        for page, (start, end) in zip(pages[starts].tolist(), spans, strict=True):
            found[page % SHARDS][_key(collection, level, page)] = data[start:end]
    return found


class Probe:
    """The pages that some queries must read, and the references that they then give."""

    def __init__(self, collection: CatalogEntry, keys: UInt32s) -> None:
        hashes = _hashes(keys[keys[:, 0] != 0]).ravel()
        #: The shard and key of each page.
        self.pages: list[tuple[int, bytes]] = []
        wanted = []
        for level in range(level_count(collection)):
            pages, places = np.unique(_pages(collection, hashes, level), return_inverse=True)
            wanted.append(
                (len(self.pages) + places).astype(np.uint64) << _LOW_BITS | hashes & _LOW_MASK
            )
            self.pages += (
                (page % SHARDS, _key(collection, level, page)) for page in pages.tolist()
            )
        self._wanted = np.concatenate(wanted)

    def references(self, values: Sequence[bytes | None]) -> list[int]:
        """Some are stale or belong to another bucket, which costs only the reading."""
        blobs = [value or b"" for value in values]
        marks = np.frombuffer(b"".join(blobs), ENTRY)["mark"]
        sizes = np.fromiter(map(len, blobs), np.int64, len(blobs)) // ENTRY.itemsize
        # Most entries are other buckets', and a filter of 64 bits a page is quick to tell.
        filters = np.zeros(len(blobs), np.uint64)
        one = np.uint64(1)
        six = np.uint64(63)
        np.bitwise_or.at(
            filters, (self._wanted >> _LOW_BITS).astype(np.int64), one << (self._wanted & six)
        )
        passed = np.flatnonzero(filters.repeat(sizes) >> (marks >> _REFERENCE_BITS & six) & one)
        places = np.searchsorted(sizes.cumsum(), passed, "right")
        marks = marks[passed]
        codes = places.astype(np.uint64) << _LOW_BITS | marks >> _REFERENCE_BITS
        wanted = np.sort(self._wanted)
        is_wanted = wanted[np.searchsorted(wanted, codes) % max(1, len(wanted))] == codes
        found: list[int] = np.unique(marks[is_wanted] & _REFERENCE_MASK).tolist()
        return found


def _hashes(keys: UInt32s) -> UInt64s:
    """uint32[n, L] -> uint64[n, L], which tell the tables apart. Keys are well mixed already."""
    words: UInt64s = keys.astype(np.uint64) << np.uint64(32) | np.arange(
        keys.shape[1], dtype=np.uint64
    )
    for _ in range(2):
        words = (words ^ words >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
    return words ^ words >> np.uint64(32)


def _pages(collection: CatalogEntry, hashes: UInt64s, level: int) -> Int64s:
    count = FIRST_LEVEL * GROWTH**level * collection.settings.tables // ENTRIES_PER_PAGE
    return ((hashes >> _LOW_BITS) % np.uint64(count)).astype(np.int64)


def _key(collection: CatalogEntry, level: int, page: int) -> bytes:
    return collection.key(page % SHARDS, b"p%d.%x" % (level, page // SHARDS))
