"""The `documents` table: each live document as it was sent."""

from collections.abc import Sequence
from itertools import chain

import msgspec
from sqlite_utils import Database

from index.documents import Document, Row, from_row

# A statement a row would take the GIL back once a row, and wait for it on a busy server.
_ROWS_PER_STATEMENT = 1000
_COLUMNS = "id, text, tokens, metadata"
#: The values of a `json_list` parameter.
LISTED = "(SELECT value FROM json_each(?))"


class Records:
    """One collection's rows, within a transaction."""

    def __init__(self, db: Database, collection: int) -> None:
        self._db = db
        self._collection = collection

    def insert(self, rows: Sequence[Row], first_number: int) -> None:
        for start in range(0, len(rows), _ROWS_PER_STATEMENT):
            some = rows[start : start + _ROWS_PER_STATEMENT]
            values = ", ".join(f"(?1 + {n}, ?2, ?, ?, ?, ?)" for n in range(len(some)))
            self._db.execute(
                f"INSERT INTO documents (number, collection, {_COLUMNS}) VALUES {values}",
                [first_number + start, self._collection, *chain.from_iterable(some)],
            )

    def delete(self, numbers: Sequence[int]) -> None:
        self._db.execute(f"DELETE FROM documents WHERE number IN {LISTED}", [json_list(numbers)])

    def numbers(self, ids: Sequence[str]) -> dict[str, int]:
        """Return the number of each of these ids that exists."""
        # No stored id has a NUL, and json_each would cut one short into another id.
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

    def page(self, after: str, limit: int) -> list[Document]:
        rows = self._db.execute(
            f"SELECT {_COLUMNS} FROM documents WHERE collection = ? AND id > ? ORDER BY id LIMIT ?",
            [self._collection, after, limit],
        )
        return list(map(from_row, rows))


def json_list(values: Sequence[str] | Sequence[int]) -> str:
    """Pass any number of values as one parameter, for json_each."""
    return msgspec.json.encode(values).decode()
