"""Documents, and the rules that one must meet to be stored."""

import re
from collections.abc import Sequence
from types import NoneType
from typing import Any, NamedTuple, Protocol, runtime_checkable

import msgspec

from nearsift.index.model.errors import InvalidDocumentError, quote
from nearsift.index.model.limits import Limits

Token = str | int
#: A document as SQLite holds it: id, text, tokens as JSON, metadata as JSON.
Row = tuple[str, str | None, str | None, str | None]

# An id may have no control character. Segments end each id with a newline, and SQLite's JSON
# functions stop at a NUL.
_CONTROL = re.compile("[\x00-\x1f\x7f]")


class Document(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    id: str | int
    text: str | None = None
    tokens: list[Token] | None = None
    metadata: dict[str, Any] | None = None


#: A document, or the error met in trying to read one.
Record = Document | InvalidDocumentError


@runtime_checkable
class Countable(Protocol):
    """Records that can be counted much faster than they can be read."""

    def surely_exceed(self, count: int) -> bool: ...


class Rows(NamedTuple):
    """The rows of several documents, with a list for each column."""

    ids: list[str]
    texts: list[str | None]
    tokens: list[str | None]
    metadata: list[str | None]

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Rows":
        columns: list[list[Any]] = [[row[at] for row in rows] for at in range(len(cls._fields))]
        return cls(*columns)

    def extend(self, more: "Rows") -> None:
        self.ids.extend(more.ids)
        for column, cells in zip(self[1:], more[1:], strict=True):
            column.extend(cells)

    def take(self, rows: Sequence[int]) -> "Rows":
        columns: list[list[Any]] = [[column[row] for row in rows] for column in self]
        return Rows(*columns)


class _HasContent(Protocol):
    @property
    def text(self) -> str | None: ...

    @property
    def tokens(self) -> list[Token] | None: ...


def content_of(holder: _HasContent) -> str | list[Token]:
    """Return the text or tokens that the set of a document or a query is made from."""
    return holder.tokens or holder.text or ""


def to_row(document: Document, limits: Limits) -> Row:
    """Check a document and return its row. The size of its set is not checked here."""
    document_id = str(document.id)
    if not document_id:
        raise InvalidDocumentError("the id is empty")
    if not document_id.isprintable() and _CONTROL.search(document_id):
        raise InvalidDocumentError(f"the id {quote(document_id)} has a control character")
    id_bytes = len(document_id) if document_id.isascii() else len(document_id.encode())
    if id_bytes > limits.max_id_bytes:
        raise InvalidDocumentError(f"the id is longer than {limits.max_id_bytes} bytes")
    if (document.text is None) == (document.tokens is None):
        raise InvalidDocumentError('give exactly one of "text" and "tokens"')
    tokens = None if document.tokens is None else msgspec.json.encode(document.tokens).decode()
    metadata = None if document.metadata is None else _encode_metadata(document.metadata, limits)
    return document_id, document.text, tokens, metadata


def from_row(row: Row) -> Document:
    document_id, text, tokens, metadata = row
    return Document(
        document_id,
        text,
        None if tokens is None else msgspec.json.decode(tokens),
        None if metadata is None else msgspec.json.decode(metadata),
    )


def plain_rows(documents: Sequence[Document], limits: Limits) -> Rows | None:
    """A fast path for `to_row` in the usual case. Return None if it does not apply.

    It applies if every document has only a text and a valid id of printable ASCII.
    """
    texts = [each.text for each in documents if each.tokens is None and each.metadata is None]
    if len(texts) < len(documents) or NoneType in set(map(type, texts)):
        return None
    ids = [str(each.id) for each in documents]
    joined = "".join(ids)
    if not (all(ids) and joined.isascii() and joined.isprintable()):
        return None
    if max(map(len, ids)) > limits.max_id_bytes:
        return None
    return Rows(ids, texts, [None] * len(ids), [None] * len(ids))


def _encode_metadata(metadata: dict[str, Any], limits: Limits) -> str:
    too_deep = f"the metadata is nested deeper than {limits.max_metadata_depth}"
    try:
        encoded = msgspec.json.encode(metadata)
    except RecursionError:
        raise InvalidDocumentError(too_deep) from None
    if len(encoded) > limits.max_metadata_bytes:
        raise InvalidDocumentError(f"the metadata is larger than {limits.max_metadata_bytes} bytes")
    # Counting brackets is cheap, and the depth cannot exceed their number.
    brackets = encoded.count(b"{") + encoded.count(b"[")
    if brackets > limits.max_metadata_depth and _depth(metadata) > limits.max_metadata_depth:
        raise InvalidDocumentError(too_deep)
    return encoded.decode()


def _depth(metadata: dict[str, Any]) -> int:
    depth = 0
    level: list[dict[str, Any] | list[Any]] = [metadata]
    while level:
        depth += 1
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, dict | list)
        ]
    return depth
