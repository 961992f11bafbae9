"""The `documents` table: each live document as it was sent.

Every read verifies the checksums of what it returns, and refuses a damaged document.
"""

import functools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import msgspec
from sqlite_utils import Database

from nearsift.index.model.documents import Document, Rows, Token
from nearsift.index.model.errors import StorageError
from nearsift.index.storage.sqlite import checksums

# Python must take the GIL back after each statement, and on a busy server it has to wait for it.
# So one statement inserts many rows.
_ROWS_PER_STATEMENT = 512
_NAMES = ("id", "text", "tokens", "metadata", "content_crc32", "metadata_crc32")
# Strings are read as bytes. Damage can make them invalid UTF-8, and sqlite3 would then fail without
# saying which row it was.
_METADATA = "CAST(metadata AS BLOB), metadata_crc32"
_SELECT = (
    "SELECT number, CAST(id AS BLOB), CAST(text AS BLOB), CAST(tokens AS BLOB), content_crc32, "
    f"{_METADATA} FROM documents"
)
#: A row of `_SELECT`. Damage can give a checksum any type.
_Row = tuple[int, bytes | None, bytes | None, bytes | None, object, bytes | None, object]
_decode_tokens = msgspec.json.Decoder(list[Token]).decode
_decode_metadata = msgspec.json.Decoder(dict[str, Any]).decode
#: SQL for the values of a `json_list` parameter, as in `WHERE number IN {LISTED}`.
LISTED = "(SELECT value FROM json_each(?))"


class DamagedDocumentError(StorageError):
    def __init__(self, stored_id: bytes | None) -> None:
        self.id = (stored_id or b"").decode(errors="replace")
        # The id is shown whole, because the user needs it to replace the document.
        super().__init__(f"the document {self.id!r} is damaged: write it again, or delete it")


class Records:
    """One collection's rows, within a transaction."""

    def __init__(self, db: Database, collection: int) -> None:
        self._db = db
        self._collection = collection

    def insert(self, rows: Rows, first_number: int) -> None:
        """Insert rows with consecutive numbers, starting at `first_number`.

        Only the first row is given its number. That must be above every number in the table, so
        that SQLite counts on from it for the rest.
        """
        self._db.execute(
            f"INSERT OR ROLLBACK INTO documents (number, collection, {', '.join(_NAMES)}) "
            f"VALUES (?, ?{', ?' * len(_NAMES)})",
            [first_number, self._collection, *(cells[0] for cells in _columns(rows, 0, 1))],
        )
        start = 1
        while left := len(rows.ids) - start:
            # The count is a power of two, so that a few prepared statements serve every write.
            count = min(_ROWS_PER_STATEMENT, 1 << (left.bit_length() - 1))
            # Python binds None very slowly, so a column that is all None is left out.
            some = zip(_NAMES, _columns(rows, start, count), strict=True)
            used = {name: cells for name, cells in some if cells != [None] * count}
            # The first parameter is the collection. The cells follow it, row by row.
            parameters: list[object] = [self._collection] * (1 + len(used) * count)
            for place, cells in enumerate(used.values(), 1):
                parameters[place :: len(used)] = cells
            self._db.execute(_insertion(tuple(used), count), parameters)
            start += count

    def delete(self, numbers: Sequence[int]) -> None:
        self._db.execute(f"DELETE FROM documents WHERE number IN {LISTED}", [json_list(numbers)])

    def numbers(self, ids: Sequence[str]) -> dict[str, int]:
        """Return the number of each of these ids that exists."""
        # json_each cuts a string at a NUL, which could turn it into another document's id.
        # No stored id has a NUL, so such ids can be left out.
        possible = [document_id for document_id in ids if "\0" not in document_id]
        (found,) = self._db.execute(
            "SELECT json_group_object(id, number) FROM documents "
            f"WHERE collection = ? AND id IN {LISTED}",
            [self._collection, json_list(possible)],
        ).fetchone()
        return msgspec.json.decode(found, type=dict[str, int])

    def fetch(self, numbers: Sequence[int]) -> dict[int, Document]:
        """Return the documents with these distinct numbers, in the order they were written."""
        found = {row[0]: _document(row) for row in self._rows(numbers)}
        if len(found) < len(numbers):
            raise StorageError("a stored document is lost; nearsift check tells more")
        return found

    def fetch_sound(self, numbers: Sequence[int]) -> dict[int, Document]:
        """Like `fetch`, but leave out the documents that are lost or damaged."""
        found = {}
        for row in self._rows(numbers):
            with suppress(DamagedDocumentError):
                found[row[0]] = _document(row)
        return found

    def metadata(self, numbers: Sequence[int]) -> dict[int, dict[str, Any]]:
        """Return the metadata of those of these documents that have any."""
        rows = self._db.execute(
            f"SELECT number, {_METADATA} FROM documents WHERE number IN {LISTED} "
            "AND (metadata NOTNULL OR metadata_crc32 >= 0)",
            [json_list(numbers)],
        )
        found = {}
        for number, stored, checksum in rows:
            try:
                found[number] = _metadata(stored, checksum) or {}
            except ValueError:
                (row,) = self._rows([number])
                raise DamagedDocumentError(row[1]) from None
        return found

    def page(self, after: str, limit: int) -> list[Document]:
        rows = self._db.execute(
            f"{_SELECT} WHERE collection = ? AND id > ? ORDER BY id LIMIT ?",
            [self._collection, after, limit],
        )
        return list(map(_document, rows))

    def damaged(self) -> Iterator[tuple[int, str]]:
        """Read every document, and yield the number and the id of each damaged one."""
        for row in self._db.execute(f"{_SELECT} WHERE collection = ?", [self._collection]):
            try:
                _document(row)
            except DamagedDocumentError as error:
                yield row[0], error.id

    def _rows(self, numbers: Sequence[int]) -> Iterator[_Row]:
        chosen = f"{_SELECT} WHERE number IN {LISTED} ORDER BY number"
        return self._db.execute(chosen, [json_list(numbers)])


def ids_by_number(db: Database, numbers: Sequence[int]) -> dict[int, bytes]:
    """Return the ids of those of these documents that exist, as they are stored and unverified."""
    chosen = f"SELECT number, CAST(id AS BLOB) FROM documents WHERE number IN {LISTED}"
    return dict(db.execute(chosen, [json_list(numbers)]))


def count_without_checksums(db: Database) -> int:
    """Count the documents that format 1 stored, in all collections."""
    count: int = db.execute(
        "SELECT count(*) FROM documents WHERE content_crc32 = ?", [checksums.MISSING]
    ).fetchone()[0]
    return count


def _columns(rows: Rows, start: int, count: int) -> list[list[Any]]:
    """Return some rows' cells, with a list for each of `_NAMES`.

    Checksums are computed for one statement at a time, so that its texts are still in the
    processor's cache when SQLite copies them.
    """
    columns: list[list[Any]] = [column[start : start + count] for column in rows]
    some = Rows(*columns)
    return [*columns, checksums.of_contents(some), checksums.of_metadata(some)]


def _document(row: _Row) -> Document:
    """Verify and decode a row. One with no checksums must at least decode."""
    _, stored_id, stored_text, stored_tokens, checksum, metadata, metadata_checksum = row
    has_metadata = metadata is not None or metadata_checksum is not None
    try:
        name = (stored_id or b"").decode()
        text = None if stored_text is None else stored_text.decode()
        tokens = None if stored_tokens is None else stored_tokens.decode()
        if checksums.content_passes(name, text, tokens, checksum):
            return Document(
                name,
                text,
                None if tokens is None else _decode_tokens(tokens),
                _metadata(metadata, metadata_checksum) if has_metadata else None,
            )
    except ValueError:
        pass
    raise DamagedDocumentError(stored_id)


def _metadata(stored: bytes | None, checksum: object) -> dict[str, Any] | None:
    """Raises ValueError if the metadata is damaged."""
    if not checksums.metadata_passes(stored, checksum):
        raise ValueError("the metadata fails its checksum")
    return None if stored is None else _decode_metadata(stored)


@functools.cache
def _insertion(names: tuple[str, ...], rows: int) -> str:
    """Return the SQL that inserts so many rows with these columns.

    OR ROLLBACK makes an error undo the whole transaction. That saves SQLite from keeping a journal
    to undo this statement alone.
    """
    # A column that is not used is set to NULL, since a checksum's default marks an older row.
    unused = [name for name in _NAMES if name not in names]
    values = ", ".join([f"(?1{', ?' * len(names)}{', NULL' * len(unused)})"] * rows)
    columns = ", ".join([*names, *unused])
    return f"INSERT OR ROLLBACK INTO documents (collection, {columns}) VALUES {values}"


def json_list(values: Sequence[object]) -> str:
    """Pass any number of values as one parameter, for json_each."""
    return msgspec.json.encode(values).decode()
