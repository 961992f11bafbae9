"""Making ids for the records of a file that has none.

An id is the record's number, followed by a hash. The hash covers that number, the record itself,
and the file's opening: its first 1000 records, or fewer if they are long.

Another file therefore gets other ids. The same file gets the same ids again, so loading it twice
replaces what the first load wrote. If a record below the opening is corrected between the loads,
and no record is added or removed, all the others keep their ids.
"""

import hashlib
from collections.abc import Iterator
from itertools import chain

import msgspec

from nearsift.index.formats.fields import NO_ID
from nearsift.index.model.documents import Document, Record
from nearsift.index.model.errors import InvalidDocumentError

#: Each record comes with the number of the line that it starts on.
NumberedRecords = Iterator[tuple[int, Record]]

# The opening ends at whichever limit it reaches first. Changing one changes the ids that are made.
_OPENING_RECORDS = 1000
_OPENING_LENGTH = 2**20


def assign(records: NumberedRecords, required: bool = True) -> tuple[NumberedRecords, bool]:
    """Return the records with their ids, and whether those are made here.

    Ids are made only if no record of the opening has one. Otherwise a record without an id is an
    error if ids are `required`, and gets an empty one if not.
    """
    opening = []
    length = 0
    for line, record in records:
        opening.append((line, record))
        if isinstance(record, Document):
            length += len(record.text or record.tokens or "")
            length += len(msgspec.json.encode(record.metadata)) if record.metadata else 0
        if len(opening) == _OPENING_RECORDS or length >= _OPENING_LENGTH:
            break
    documents = [record for _, record in opening if isinstance(record, Document)]
    if any(document.id is not NO_ID for document in documents):
        return _given_ids(chain(opening, records), required), False
    return _make_ids(chain(opening, records), msgspec.json.encode(documents)), bool(documents)


def _given_ids(records: NumberedRecords, required: bool) -> NumberedRecords:
    for line, record in records:
        if isinstance(record, Document) and record.id is NO_ID:
            if required:
                record = InvalidDocumentError('the record has no "id", though others have')
            else:
                record.id = ""
        yield line, record


def _make_ids(records: NumberedRecords, opening: bytes) -> NumberedRecords:
    opening_hash = hashlib.blake2b(opening, digest_size=8)
    for number, (line, record) in enumerate(records, 1):
        if isinstance(record, Document) and record.id is NO_ID:
            record.id = number
            digest = opening_hash.copy()
            digest.update(msgspec.json.encode(record))
            record.id = f"{number}-{digest.hexdigest()}"
        yield line, record
