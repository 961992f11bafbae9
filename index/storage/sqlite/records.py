"""The `documents` table: each live document as it was sent."""

import functools
from collections.abc import Sequence
from typing import Any

import msgspec
from sqlite_utils import Database

from nearsift.index.model.documents import Document, Rows, from_row

# Python must take the GIL back after each statement, and on a busy server it has to wait for it.
# So one statement inserts many rows.
_ROWS_PER_STATEMENT = 512
_NAMES = ("id", "text", "tokens", "metadata")
_COLUMNS = ", ".join(_NAMES)
#: SQL for the values of a `json_list` parameter, as in `WHERE number IN {LISTED}`.
LISTED = "(SELECT value FROM json_each(?))"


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
            f"INSERT OR ROLLBACK INTO documents (number, collection, {_COLUMNS}) "
            "VALUES (?, ?, ?, ?, ?, ?)",
            [first_number, self._collection, *(column[0] for column in rows)],
        )
        start = 1
        while left := len(rows.ids) - start:
            # The count is a power of two, so that a few prepared statements serve every write.
            count = min(_ROWS_PER_STATEMENT, 1 << (left.bit_length() - 1))
            # Python binds None very slowly, so a column that is all None is left out.
            some = zip(_NAMES, (column[start : start + count] for column in rows), strict=True)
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
        """Return the documents with these numbers, in the order they were written."""
        rows = self._db.execute(
            f"SELECT number, {_COLUMNS} FROM documents WHERE number IN {LISTED} ORDER BY number",
            [json_list(numbers)],
        )
        return {row[0]: from_row(row[1:]) for row in rows}

    def metadata(self, numbers: Sequence[int]) -> dict[int, dict[str, Any]]:
        """Return the metadata of those of these documents that have any."""
        rows = self._db.execute(
            f"SELECT number, metadata FROM documents WHERE number IN {LISTED} AND metadata NOTNULL",
            [json_list(numbers)],
        )
        return {number: msgspec.json.decode(stored) for number, stored in rows}

    def page(self, after: str, limit: int) -> list[Document]:
        rows = self._db.execute(
            f"SELECT {_COLUMNS} FROM documents WHERE collection = ? AND id > ? ORDER BY id LIMIT ?",
            [self._collection, after, limit],
        )
        return list(map(from_row, rows))


@functools.cache
def _insertion(names: tuple[str, ...], rows: int) -> str:
    """Return the SQL that inserts so many rows with these columns.

    OR ROLLBACK makes an error undo the whole transaction. That saves SQLite from keeping a journal
    to undo this statement alone.
    """
    values = ", ".join([f"(?1{', ?' * len(names)})"] * rows)
    columns = ", ".join(names)
    return f"INSERT OR ROLLBACK INTO documents (collection, {columns}) VALUES {values}"


def json_list(values: Sequence[object]) -> str:
    """Pass any number of values as one parameter, for json_each."""
    return msgspec.json.encode(values).decode()
