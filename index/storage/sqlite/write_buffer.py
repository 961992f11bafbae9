"""The write buffer in the file: the sets of recent documents that are in no saved segment yet.

Each set is a row of the table `head`, so a small write changes few of the file's pages.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from sqlite_utils import Database

from nearsift.hashing.ragged import Ragged
from nearsift.index.model.errors import StorageError
from nearsift.index.model.settings import Settings
from nearsift.index.segment.segment import Segment, join_ids
from nearsift.index.segment.sets import table_entries
from nearsift.index.storage.sqlite.records import LISTED, json_list


def append(db: Database, collection: int, added: Segment) -> None:
    """Insert a row for each set. The documents' numbers must be consecutive.

    The sets are sent as one blob, which one statement cuts up. Each further statement would have
    to take the GIL back several times from a busy event loop.
    """
    bounds = (added.sets.offsets * added.sets.values.itemsize).tolist()
    spans = [[start + 1, end - start] for start, end in pairwise(bounds)]
    # In the SQL, `key` is a span's index in the list, and substr() counts from 1.
    # The extra byte keeps the blob from being empty, because substr() of an empty blob is NULL.
    db.execute(
        "INSERT INTO head SELECT ? + key, ?, "
        "substr(?, json_extract(value, '$[0]'), json_extract(value, '$[1]')) FROM json_each(?)",
        [int(added.numbers[0]), collection, added.sets.values.tobytes() + b"\0", json_list(spans)],
    )


def delete(db: Database, deleted: Sequence[int]) -> None:
    if deleted:
        db.execute(f"DELETE FROM head WHERE number IN {LISTED}", [json_list(deleted)])


def clear(db: Database, collection: int) -> None:
    db.execute("DELETE FROM head WHERE collection = ?", [collection])


def numbers(db: Database, collection: int) -> list[int]:
    chosen = "SELECT number FROM head WHERE collection = ? ORDER BY number"
    return [number for (number,) in db.execute(chosen, [collection])]


def load(db: Database, collection: int, settings: Settings) -> Segment:
    rows = db.execute(
        "SELECT number, id, elements FROM head CROSS JOIN documents USING (number) "
        "WHERE head.collection = ? ORDER BY number",
        [collection],
    ).fetchall()
    if not rows:
        return Segment.empty(settings.tables)
    found, ids, blobs = zip(*rows, strict=True)
    if not all(isinstance(blob, bytes) and len(blob) % 8 == 0 for blob in blobs):
        raise StorageError("the sets of the latest writes are damaged")
    sets = Ragged.of([np.frombuffer(blob, np.uint64) for blob in blobs])
    entries = table_entries(sets, settings)
    return Segment.of(np.array(found, np.int64), join_ids(ids), sets, entries)
