"""The exception tree. Each `code` is part of the HTTP interface."""

from collections.abc import Sequence
from typing import NamedTuple

#: A "message", and the "line", "record" or "field" that it is about.
Detail = dict[str, str | int]

_LONGEST_QUOTE = 60


class NearsiftError(Exception):
    code = "internal_error"

    def __init__(self, message: str, details: Sequence[Detail] = ()) -> None:
        super().__init__(message)
        self.message = message
        self.details = list(details)


class InvalidRequestError(NearsiftError):
    code = "invalid_request"


class InvalidSettingsError(InvalidRequestError):
    code = "invalid_settings"


class InvalidQueryError(InvalidRequestError):
    code = "invalid_query"


class InvalidDocumentError(InvalidRequestError):
    code = "invalid_document"


class Problem(NamedTuple):
    """Why the record at a position of a batch, counted from 0, cannot be stored."""

    position: int
    message: str


class InvalidBatchError(InvalidDocumentError):
    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(problems[0].message)
        self.problems = problems


class NotFoundError(NearsiftError):
    code = "not_found"


class CollectionNotFoundError(NotFoundError):
    code = "collection_not_found"

    def __init__(self, name: str) -> None:
        super().__init__(f"there is no collection {quote(name)}")


class DocumentNotFoundError(NotFoundError):
    code = "document_not_found"

    def __init__(self, name: str, document_id: str) -> None:
        super().__init__(f"there is no document {quote(document_id)} in {quote(name)}")


class ConflictError(NearsiftError):
    code = "settings_conflict"


class StorageError(NearsiftError):
    code = "storage_unavailable"


class StorageFullError(StorageError):
    code = "storage_full"


def shorten(text: str, longest: int = _LONGEST_QUOTE) -> str:
    return text if len(text) <= longest else text[:longest] + "..."


def quote(text: str) -> str:
    """Show a user's string in a message: briefly, and with control characters escaped."""
    return repr(shorten(text))
