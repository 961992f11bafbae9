"""Where everything is in Redis, and in what bytes. All of this is stored format.

A collection's keys are dealt to SHARDS hash tags, whose slots are evenly spaced, so that one
command can name many keys. Its random `epoch` keeps them apart from those of a namesake.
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
#: The ids written under 2^20 consecutive numbers share a sorted set in each shard.
BLOCK_BITS = 20

#: A record is this, then its id, its elements, and its text, tokens and metadata as JSON.
_HEAD = struct.Struct("<IQII")  # bytes in all, number, elements, bytes of the id
_REFERENCE_BYTES = 6


def slot_of(tag: bytes) -> int:
    return binascii.crc_hqx(tag, 0) % SLOTS


@functools.cache
def tags() -> list[bytes]:
    """For each shard, the first decimal number whose slot is in its share of the slots."""
    found: dict[int, bytes] = {}
    for tag in map(b"%d".__mod__, count()):
        found.setdefault(slot_of(tag) * SHARDS // SLOTS, tag)
        if len(found) == SHARDS:
            return [found[shard] for shard in range(SHARDS)]
    raise AssertionError


@functools.cache
def slots() -> list[int]:
    return list(map(slot_of, tags()))


@dataclass(frozen=True)
class CatalogEntry:
    """A collection, as of one look at the catalog."""

    name: str
    epoch: bytes
    settings: Settings
    #: The last number that any write has taken.
    last_number: int

    def key(self, shard: int, rest: bytes) -> bytes:
        return b"nearsift:{%s}:%s:%s" % (tags()[shard], self.epoch, rest)

    def reference(self, document_id: str) -> int:
        """48 bits that say where a document is. The few that collide share their key."""
        digest = hashlib.blake2b(
            document_id.encode(), digest_size=_REFERENCE_BYTES, salt=self.epoch
        )
        return int.from_bytes(digest.digest(), "little")

    def document_key(self, reference: int) -> bytes:
        return self.key(reference % SHARDS, b"d%x" % reference)

    def ids_key(self, shard: int, block: int) -> bytes:
        return self.key(shard, b"i%d" % block)

    def shard_keys(self, shard: int) -> list[bytes]:
        """Its counts; its records that are not live; and when each of those may be reclaimed."""
        return [self.key(shard, rest) for rest in (b"counts", b"limbo", b"due")]


class Stored(NamedTuple):
    """One version of a document."""

    #: Its place in the order of writing.
    number: int
    id: str
    elements: bytes
    original: bytes

    @classmethod
    def of(cls, number: int, row: Row, elements: UInt64s) -> "Stored":
        parts = (row[1], *(None if each is None else msgspec.Raw(each) for each in row[2:]))
        return cls(number, row[0], elements.tobytes(), msgspec.json.encode(parts))

    def pack(self) -> bytes:
        name = self.id.encode()
        size = _HEAD.size + len(name) + len(self.elements) + len(self.original)
        head = _HEAD.pack(size, self.number, len(self.elements) // 8, len(name))
        return b"".join([head, name, self.elements, self.original])

    @property
    def member(self) -> bytes:
        """Names this version. Members sort by id, since no id holds a NUL."""
        return self.id.encode() + b"\0" + self.number.to_bytes(8, "little")

    def document(self) -> Document:
        return Document(self.id, *msgspec.json.decode(self.original))


def unpack(value: bytes | None) -> list[Stored]:
    """Return the records of a key: nearly always one."""
    records = []
    start = 0
    while value and start < len(value):
        size, number, elements, id_bytes = _HEAD.unpack_from(value, start)
        named = start + _HEAD.size + id_bytes
        listed = named + 8 * elements
        name = value[start + _HEAD.size : named].decode()
        records.append(Stored(number, name, value[named:listed], value[listed : start + size]))
        start += size
    return records


def parse_member(member: bytes) -> tuple[str, int]:
    return member[:-9].decode(), int.from_bytes(member[-8:], "little")


def sets_of_records(records: Sequence[Stored]) -> Ragged:
    blobs = [record.elements for record in records]
    return Ragged(np.frombuffer(bytearray().join(blobs), np.uint64), offsets_of(blobs) // 8)
