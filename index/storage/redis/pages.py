"""The LSH bucket tables in Redis. This is stored format.

A page is one Redis string that holds the 12-byte entries of a few dozen buckets. A bucket's hash
picks its page. Buckets share pages because a Redis key for each would cost six times its entry.

With a fixed number of pages, each would grow without bound. Splitting full pages would need the
servers to agree. So the pages come in levels, and a record's number, its place in the order of
writing, decides its level. Each level covers eight times as many numbers as the one before, and
has eight times as many pages. No entry ever moves. A query reads one page for each table in each
level.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nearsift.hashing.ragged import Int64s, UInt32s, UInt64s
from nearsift.index.segment.sets import bucket_keys
from nearsift.index.storage.redis.layout import SHARDS, CatalogEntry, Stored, sets_of_records

#: The high 16 bits of `mark` are a fingerprint of the bucket, to tell it from others in the page.
#: The low 48 are the document's reference, which names its key. `version` is the low 32 bits of
#: the record's number. It keeps the reclaiming of an old version from removing a new one's entries.
ENTRY = np.dtype([("mark", "<u8"), ("version", "<u4")])

FIRST_LEVEL = 2**16
GROWTH = 8
ENTRIES_PER_PAGE = 32

_REFERENCE_BITS = np.uint64(48)
_REFERENCE_MASK = np.uint64(2**48 - 1)
_FINGERPRINT_BITS = np.uint64(16)
_FINGERPRINT_MASK = np.uint64(2**16 - 1)


def levels(numbers: Int64s) -> Int64s:
    """Return the level of each record number."""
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
    record_levels = levels(numbers)
    for level in np.unique(record_levels).tolist():
        rows = record_levels == level
        entries = np.empty(hashes[rows].shape, ENTRY)
        entries["mark"] = hashes[rows] << _REFERENCE_BITS | references[rows, None]
        entries["version"] = numbers[rows, None]
        pages = _pages(collection, hashes[rows].ravel(), level)
        # Sorted by page, the entries of each page are one span of bytes.
        order = np.argsort(pages)
        data = entries.ravel()[order].tobytes()
        pages = pages[order]
        starts = np.flatnonzero(np.diff(pages, prepend=-1))
        spans = pairwise((np.append(starts, len(pages)) * ENTRY.itemsize).tolist())
        for page, (start, end) in zip(pages[starts].tolist(), spans, strict=True):
            found[page % SHARDS][_key(collection, level, page)] = data[start:end]
    return found


class Probe:
    """Says which pages some queries must read, then finds their candidates in those pages."""

    def __init__(self, collection: CatalogEntry, keys: UInt32s) -> None:
        # The key 0 marks an empty set, which is in no bucket.
        hashes = _hashes(keys[keys[:, 0] != 0]).ravel()
        #: The shard and key of each page.
        self.pages: list[tuple[int, bytes]] = []
        wanted = []
        for level in range(level_count(collection)):
            pages, places = np.unique(_pages(collection, hashes, level), return_inverse=True)
            page_indexes = (len(self.pages) + places).astype(np.uint64)
            wanted.append(page_indexes << _FINGERPRINT_BITS | hashes & _FINGERPRINT_MASK)
            self.pages += (
                (page % SHARDS, _key(collection, level, page)) for page in pages.tolist()
            )
        #: A code for each bucket: its page's index in `pages`, above its fingerprint.
        self._wanted = np.concatenate(wanted)

    def references(self, values: Sequence[bytes | None]) -> list[int]:
        """Return the references of the candidates, given the contents of `pages`.

        Some are out of date, or belong to another bucket with the same fingerprint. That costs
        only the reading of their documents.
        """
        blobs = [value or b"" for value in values]
        marks = np.frombuffer(b"".join(blobs), ENTRY)["mark"]
        sizes = np.fromiter(map(len, blobs), np.int64, len(blobs)) // ENTRY.itemsize
        # Most entries belong to other buckets, and a quick filter drops most of those. Each page
        # gets 64 bits, and the low six bits of each wanted fingerprint pick one to set.
        filters = np.zeros(len(blobs), np.uint64)
        one = np.uint64(1)
        six_bits = np.uint64(63)
        wanted_pages = (self._wanted >> _FINGERPRINT_BITS).astype(np.int64)
        np.bitwise_or.at(filters, wanted_pages, one << (self._wanted & six_bits))
        entry_bits = marks >> _REFERENCE_BITS & six_bits
        passed = np.flatnonzero(filters.repeat(sizes) >> entry_bits & one)
        # The entries that pass are checked against the whole codes.
        places = np.searchsorted(sizes.cumsum(), passed, "right")
        marks = marks[passed]
        codes = places.astype(np.uint64) << _FINGERPRINT_BITS | marks >> _REFERENCE_BITS
        wanted = np.sort(self._wanted)
        is_wanted = wanted[np.searchsorted(wanted, codes) % max(1, len(wanted))] == codes
        found: list[int] = np.unique(marks[is_wanted] & _REFERENCE_MASK).tolist()
        return found


def _hashes(keys: UInt32s) -> UInt64s:
    """Hash bucket keys, uint32[n, L], with the numbers of their tables, to uint64[n, L].

    All tables share the pages, so equal keys in two tables must hash apart. Light mixing is
    enough, because the keys are well mixed already.
    """
    table_numbers = np.arange(keys.shape[1], dtype=np.uint64)
    words: UInt64s = keys.astype(np.uint64) << np.uint64(32) | table_numbers
    for _ in range(2):
        words = (words ^ words >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
    return words ^ words >> np.uint64(32)


def _pages(collection: CatalogEntry, hashes: UInt64s, level: int) -> Int64s:
    count = FIRST_LEVEL * GROWTH**level * collection.settings.tables // ENTRIES_PER_PAGE
    return ((hashes >> _FINGERPRINT_BITS) % np.uint64(count)).astype(np.int64)


def _key(collection: CatalogEntry, level: int, page: int) -> bytes:
    return collection.key(page % SHARDS, b"p%d.%x" % (level, page // SHARDS))
