"""The checksums of a stored document. They are part of the file format.

The first is the CRC-32 of the MessagePack array [id, text, tokens as JSON]. The second is the
CRC-32 of the metadata's JSON. It is separate so that a filter can verify the metadata without
reading the text.
"""

import msgspec
from zlib_ng.zlib_ng import crc32

from nearsift.index.model.documents import Rows

#: Stands for a checksum of a document that format 1 stored. No CRC-32 is negative.
MISSING = -1

# For longer data, crc32 releases the GIL. A busy server would then make a write wait for the GIL
# once for each document.
_LONGEST_PIECE = 5 * 1024
# The hook turns a subclass of str into the plain string that SQLite stores.
_pack = msgspec.msgpack.Encoder(enc_hook=str.__str__).encode


def of_contents(rows: Rows) -> list[int]:
    return _of_each(list(map(_pack, zip(rows.ids, rows.texts, rows.tokens, strict=True))))


def of_metadata(rows: Rows) -> list[int | None]:
    """A row with no metadata has None."""
    if not any(rows.metadata):
        return [None] * len(rows.ids)
    found = iter(_of_each([each.encode() for each in rows.metadata if each]))
    return [next(found) if each else None for each in rows.metadata]


def content_passes(name: str, text: str | None, tokens: str | None, stored: object) -> bool:
    if stored == MISSING:
        return (text is None) != (tokens is None)
    return stored == crc32(_pack((name, text, tokens)))


def metadata_passes(metadata: bytes | None, stored: object) -> bool:
    return stored in (None if metadata is None else crc32(metadata), MISSING)


def _of_each(items: list[bytes]) -> list[int]:
    are_short = max(map(len, items)) <= _LONGEST_PIECE
    return list(map(crc32, items) if are_short else map(_in_pieces, items))


def _in_pieces(data: bytes) -> int:
    checksum = 0
    for start in range(0, len(data), _LONGEST_PIECE):
        checksum = crc32(data[start : start + _LONGEST_PIECE], checksum)
    return checksum
