"""Reading saved segments from the database into the heap, one at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np
from sqlite_utils import Database

from nearsift import hashing
from nearsift.hashing.ragged import Flags, Int64s, Ragged, concatenate
from nearsift.index.model.documents import Document, content_of
from nearsift.index.model.errors import StorageError, quote
from nearsift.index.model.progress import Progress
from nearsift.index.model.settings import Settings
from nearsift.index.segment import merge_policy
from nearsift.index.segment.contents import sets_of
from nearsift.index.segment.segment import Segment
from nearsift.index.segment.sets import checksums
from nearsift.index.storage.sqlite import segments, write_buffer
from nearsift.index.storage.sqlite.records import Records
from nearsift.index.storage.sqlite.segments import Listed

_DOCUMENTS_PER_PAGE = 2000


class Stored(NamedTuple):
    """A row of the table `collections`."""

    key: int
    name: str
    settings: Settings

    def size_of(self, saved: Listed) -> int:
        weight = saved.elements + self.settings.tables * saved.documents
        return merge_policy.size_of(weight, saved.documents)


def stored(db: Database) -> list[Stored]:
    found = []
    for key, name, text, version in db.execute(
        "SELECT key, name, settings, hashing_version FROM collections"
    ):
        if version > hashing.VERSION:
            raise StorageError(f"{quote(name)} has hashing version {version}: upgrade nearsift")
        try:
            found.append(Stored(key, name, msgspec.json.decode(text, type=Settings)))
        except (msgspec.DecodeError, UnicodeError, TypeError):
            raise StorageError(f"the settings of {quote(name)} are damaged") from None
    return found


def in_order(db: Database, listed: list[Listed]) -> list[tuple[int, Listed]]:
    """Sort saved segments, oldest first. Give each with the number of its first document."""
    return sorted((int(segments.numbers(db, saved)[0]), saved) for saved in listed)


def load(db: Database, collection: Stored, saved: Listed, with_tables: bool = True) -> Segment:
    """Return a saved segment. If its sets were dropped, they are made again from its documents."""
    numbers = segments.numbers(db, saved)
    deleted = segments.tombstones(db, saved)
    unreadable: tuple[int, ...] = ()
    if segments.has_sets(db, saved.key):
        sets = segments.sets(db, saved)
    else:
        live = _live(saved, deleted)
        sets, found = _sets_again(Records(db, collection.key), numbers, collection.settings)
        is_right = found & (checksums(*sets) == segments.set_checksums(db, saved))
        unreadable = tuple(np.flatnonzero(live & ~is_right).tolist())
    if with_tables:
        entries = segments.entries(db, saved, collection.settings.tables)
    else:
        entries = np.empty((0, saved.documents), np.uint64)
    segment = Segment.of(numbers, segments.ids(db, saved), sets, entries)
    return segment._replace(unreadable=unreadable).saved_as(saved.key).without(deleted)


def verify_all(db: Database, progress: Progress) -> None:
    """Read every segment, and raise StorageError if one is damaged."""
    (documents,) = db.execute("SELECT total(documents) FROM segments").fetchone()
    with progress("Verifying the data before its upgrade", int(documents)) as advance:
        for collection in stored(db):
            write_buffer.load(db, collection.key, collection.settings)
            for saved in segments.list_saved(db, collection.key):
                load(db, collection, saved)
                advance(saved.documents)


def live_numbers(db: Database, collection: int) -> Iterator[Int64s]:
    """Yield the numbers of a collection's documents in ascending order, without opening it."""
    for _, saved in in_order(db, segments.list_saved(db, collection)):
        yield segments.numbers(db, saved)[_live(saved, segments.tombstones(db, saved))]
    yield np.array(write_buffer.numbers(db, collection), np.int64)


def sets_of_documents(documents: list[Document], settings: Settings) -> Ragged:
    contents = [content_of(each) for each in documents]
    return sets_of(contents, settings.analyzer)


def _live(saved: Listed, deleted: Int64s) -> Flags:
    live = np.ones(saved.documents, np.bool_)
    live[deleted] = False
    return live


def _sets_again(records: Records, numbers: Int64s, settings: Settings) -> tuple[Ragged, Flags]:
    """Also flag the documents that were found. A deleted or damaged one gets the empty set."""
    pages = []
    is_found: list[bool] = []
    nothing = Document("", tokens=[])
    for start in range(0, len(numbers), _DOCUMENTS_PER_PAGE):
        page = numbers[start : start + _DOCUMENTS_PER_PAGE].tolist()
        found = records.fetch_sound(page)
        pages.append(sets_of_documents([found.get(number, nothing) for number in page], settings))
        is_found += map(found.__contains__, page)
    return concatenate(pages), np.array(is_found, np.bool_)
