"""The exception tree. Each `code` is part of the HTTP interface."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

#: Holds a "message", and the "file", "line", "record" or "field" that the message is about.
Detail = dict[str, str | int]

#: The most bad records of one write that are described.
MOST_PROBLEMS = 100

_LONGEST_QUOTE = 60


class NearsiftError(Exception):
    code = "internal_error"
    #: For a load in several batches, how many documents were written before this error.
    indexed = 0

    def __init__(self, message: str, details: Sequence[Detail] = ()) -> None:
        super().__init__(message)
        self.message = message
        self.details = list(details)

    def __reduce__(self) -> tuple[Any, ...]:
        """Unpickle without calling __init__, whose arguments differ from class to class."""
        return _restore, (type(self), self.args), self.__dict__


def _restore(kind: type[NearsiftError], args: tuple[Any, ...]) -> NearsiftError:
    return kind.__new__(kind, *args)


class InvalidRequestError(NearsiftError):
    code = "invalid_request"


class InvalidSettingsError(InvalidRequestError):
    code = "invalid_settings"


class InvalidQueryError(InvalidRequestError):
    code = "invalid_query"


class InvalidDocumentError(InvalidRequestError):
    code = "invalid_document"


class InvalidBodyError(InvalidRequestError):
    code = "invalid_body"


class BodyTooLargeError(InvalidRequestError):
    code = "body_too_large"


class UnsupportedMediaTypeError(InvalidRequestError):
    code = "unsupported_media_type"


class RequestTimeoutError(InvalidRequestError):
    code = "request_timeout"


class Problem(NamedTuple):
    """Why a record cannot be stored. `position` is its index in the batch, counted from 0."""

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


class DocumentNotFoundError(NotFoundError):
    code = "document_not_found"

    @classmethod
    def of(cls, name: str, document_id: str) -> Self:
        return cls(f"there is no document {quote(document_id)} in {quote(name)}")


class SnapshotNotFoundError(NotFoundError):
    code = "snapshot_not_found"


class AccessError(NearsiftError):
    code = "unauthorized"


class ForbiddenError(AccessError):
    code = "forbidden"


class OverloadedError(NearsiftError):
    code = "overloaded"


class NotReadyError(OverloadedError):
    code = "not_ready"


class ConflictError(NearsiftError):
    code = "settings_conflict"


class StorageError(NearsiftError):
    code = "storage_unavailable"


class StorageFullError(StorageError):
    code = "storage_full"


class DirectoryInUseError(StorageError):
    pass


class NotSupportedError(NearsiftError):
    code = "not_supported"


class UnreachableError(NearsiftError):
    """A client got no answer, or an answer that is not nearsift's. No server sends this code."""

    code = "unreachable"


def from_code(code: str, message: str, details: Sequence[Detail]) -> NearsiftError:
    """Rebuild an error that a server reported. A code unknown to this release is kept as it is."""
    kinds: list[type[NearsiftError]] = [NearsiftError]
    # The list grows during the loop, which walks the exception tree breadth first.
    for kind in kinds:
        if kind.code == code:
            return kind(message, details)
        kinds += kind.__subclasses__()
    error = NearsiftError(message, details)
    error.code = code
    return error


def summary(detail: Detail) -> str:
    place = [f"{key} {detail[key]}" for key in ("line", "record") if key in detail]
    file = [str(detail["file"])] if "file" in detail else []
    return f"{', '.join(file + place)}: {detail['message']}"


def refusal(details: Sequence[Detail]) -> InvalidDocumentError:
    """Return the error that refuses a write because of these bad records."""
    message = summary(details[0])
    if len(details) > 1:
        at_least = "at least " if len(details) == MOST_PROBLEMS else ""
        message += f" (the first of {at_least}{len(details)} bad records)"
    return InvalidDocumentError(message, details)


def shorten(text: str, longest: int = _LONGEST_QUOTE) -> str:
    return text if len(text) <= longest else text[:longest] + "..."


def quote(text: str) -> str:
    """Show a user's string in a message: briefly, and with control characters escaped."""
    return repr(shorten(text))
