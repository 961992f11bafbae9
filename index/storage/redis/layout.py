"""Where everything is in Redis, and in what bytes. All of this is stored format.

A collection's keys are spread over SHARDS shards. The keys of a shard have the same hash tag, so
Redis Cluster keeps them in one slot and one command can name many of them. The tags are chosen so
that their slots are evenly spaced.

Every key also holds the collection's `epoch`, a random string made when it was created. That keeps
its keys apart from those of an earlier collection with the same name.
"""

import binascii
import functools
import hashlib
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import msgspec
import numpy as np

from nearsift.hashing.ragged import Ragged, UInt64s, offsets_of
from nearsift.index.model.documents import Document, Row
from nearsift.index.model.settings import Settings

FORMAT = 1
SHARDS = 1024
SLOTS = 16_384
#: Each version of a document gets a number when it is written. A block is 2^20 consecutive numbers.
#: Each shard has a sorted set, called an id list, of the ids that were written in one block.
BLOCK_BITS = 20

#: A record is this header, then its id, its elements, and its text, tokens and metadata as JSON.
#: The header holds the record's size in bytes, its number, its count of elements and its id's size.
_HEADER = struct.Struct("<IQII")
_REFERENCE_BYTES = 6


def slot_of(tag: bytes) -> int:
    return binascii.crc_hqx(tag, 0) % SLOTS


@functools.cache
def tags() -> list[bytes]:
    """For each shard, the first decimal number whose slot is in its share of the slots."""
    found: dict[int, bytes] = {}
    for number in count():
        tag = b"%d" % number
        found.setdefault(slot_of(tag) * SHARDS // SLOTS, tag)
        if len(found) == SHARDS:
            return [found[shard] for shard in range(SHARDS)]
    raise AssertionError


@functools.cache
def slots() -> list[int]:
    return list(map(slot_of, tags()))


@dataclass(frozen=True)
class CatalogEntry:
    """A collection, as the catalog described it when it was read."""

    name: str
    epoch: bytes
    settings: Settings
    #: The last number that any write has taken.
    last_number: int

    def key(self, shard: int, rest: bytes) -> bytes:
        return b"nearsift:{%s}:%s:%s" % (tags()[shard], self.epoch, rest)

    def reference(self, document_id: str) -> int:
        """Hash an id to 48 bits, which name its key. The few ids that collide share a key."""
        digest = hashlib.blake2b(
            document_id.encode(), digest_size=_REFERENCE_BYTES, salt=self.epoch
        )
        return int.from_bytes(digest.digest(), "little")

    def document_key(self, reference: int) -> bytes:
        return self.key(reference % SHARDS, b"d%x" % reference)

    def ids_key(self, shard: int, block: int) -> bytes:
        return self.key(shard, b"i%d" % block)

    def shard_keys(self, shard: int) -> list[bytes]:
        """Return the keys of a shard's counts, its staging area and its due times.

        The staging area, stored under the name "limbo", holds the records that are not live: those
        not yet committed, and those replaced or deleted. The due times say when each of them may
        be reclaimed.
        """
        return [self.key(shard, rest) for rest in (b"counts", b"limbo", b"due")]


class Stored(NamedTuple):
    """One version of a document."""

    #: Its place in the order of writing.
    number: int
    id: str
    #: Its set, as the bytes of a uint64 array.
    elements: bytes
    #: Its text, tokens and metadata, as a JSON array.
    original: bytes

    @classmethod
    def of(cls, number: int, row: Row, elements: UInt64s) -> "Stored":
        document_id, text, *already_json = row
        parts = (text, *(None if each is None else msgspec.Raw(each) for each in already_json))
        return cls(number, document_id, elements.tobytes(), msgspec.json.encode(parts))

    def pack(self) -> bytes:
        name = self.id.encode()
        size = _HEADER.size + len(name) + len(self.elements) + len(self.original)
        header = _HEADER.pack(size, self.number, len(self.elements) // 8, len(name))
        return b"".join([header, name, self.elements, self.original])

    @property
    def member(self) -> bytes:
        """This version's name in sorted sets. Such names sort by id, since no id holds a NUL."""
        return self.id.encode() + b"\0" + self.number.to_bytes(8, "little")

    def document(self) -> Document:
        return Document(self.id, *msgspec.json.decode(self.original))


def unpack(value: bytes | None) -> list[Stored]:
    """Return the records in a document's key. There are several only if references collide."""
    records = []
    start = 0
    while value and start < len(value):
        size, number, elements, id_bytes = _HEADER.unpack_from(value, start)
        id_start = start + _HEADER.size
        id_end = id_start + id_bytes
        elements_end = id_end + 8 * elements
        name = value[id_start:id_end].decode()
        original = value[elements_end : start + size]
        records.append(Stored(number, name, value[id_end:elements_end], original))
        start += size
    return records


def parse_member(member: bytes) -> tuple[str, int]:
    """Return the id and the number of a `Stored.member`."""
    return member[:-9].decode(), int.from_bytes(member[-8:], "little")


def sets_of_records(records: Sequence[Stored]) -> Ragged:
    blobs = [record.elements for record in records]
    return Ragged(np.frombuffer(bytearray().join(blobs), np.uint64), offsets_of(blobs) // 8)
