"""Ids for the records of a file that has none.

An id is the record's number and a digest of that number, the record, and the file's opening
records. So another file gets other ids, while a load that is repeated, or run again after a later
line is mended, replaces what it wrote before.
"""

import hashlib
from collections.abc import Iterator
from itertools import chain

import msgspec

from nearsift.index.formats.fields import NO_ID
from nearsift.index.model.documents import Document, Record
from nearsift.index.model.errors import InvalidDocumentError

Placed = Iterator[tuple[int, Record]]

# The opening ends at either of these. They are part of every made id.
_OPENING_RECORDS = 1000
_OPENING_LENGTH = 2**20


def name(records: Placed) -> tuple[Placed, bool]:
    """Also say whether ids are made. In a file that opens with ids, a missing one is a fault."""
    opening = []
    length = 0
    for placed in records:
        opening.append(placed)
        if isinstance(record := placed[1], Document):
            length += len(record.text or record.tokens or "")
            length += len(msgspec.json.encode(record.metadata)) if record.metadata else 0
        if len(opening) == _OPENING_RECORDS or length >= _OPENING_LENGTH:
            break
    documents = [record for _, record in opening if isinstance(record, Document)]
    if any(document.id is not NO_ID for document in documents):
        return _requiring(chain(opening, records)), False
    return _making(chain(opening, records), msgspec.json.encode(documents)), bool(documents)


def _requiring(records: Placed) -> Placed:
    for placed in records:
        if isinstance(placed[1], Document) and placed[1].id is NO_ID:
            yield placed[0], InvalidDocumentError('the record has no "id", though others have')
        else:
            yield placed


def _making(records: Placed, opening: bytes) -> Placed:
    opened = hashlib.blake2b(opening, digest_size=8)
    for number, (line, record) in enumerate(records, 1):
        if isinstance(record, Document) and record.id is NO_ID:
            record.id = number
            digest = opened.copy()
            digest.update(msgspec.json.encode(record))
            record.id = f"{number}-{digest.hexdigest()}"
        yield line, record
