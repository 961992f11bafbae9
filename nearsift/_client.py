"""The Python API on a server."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

import msgspec

from nearsift._database import Database
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import (
    InvalidBatchError,
    InvalidDocumentError,
    InvalidRequestError,
    Problem,
)
from nearsift.index.model.names import KEY_FORM
from nearsift.index.model.queries import Queries, Query
from nearsift.index.model.replies import (
    Audit,
    Collection,
    Collections,
    Deleted,
    Group,
    Outcome,
    Pair,
    Result,
    Results,
    Written,
)

_ENCODER = msgspec.json.Encoder()


class Client(Database):
    def __init__(
        self, url: str, *, api_key: str | None = None, timeout: float = 300, retries: int = 5
    ) -> None:
        """Wait `timeout` seconds for a reply. Repeat a request up to `retries` times, if safe."""
        from nearsift._http import Connection

        if api_key is not None and not KEY_FORM.fullmatch(api_key):
            raise InvalidRequestError("api_key: should be printable ASCII, without spaces")
        self._connection = Connection(url, api_key, timeout, retries)

    def close(self) -> None:
        self._connection.close()

    def collections(self) -> list[Collection]:
        return self._connection.call("GET", "", None, Collections).collections

    def _create(self, name: str, settings: dict[str, Any]) -> Collection:
        return self._connection.call("PUT", f"/{name}", _ENCODER.encode(settings), Collection)

    def _describe(self, name: str) -> Collection:
        return self._connection.call("GET", f"/{name}", None, Collection)

    def _drop(self, name: str) -> None:
        self._connection.call("DELETE", f"/{name}", None, dict, repeatable=False)

    def _write(
        self, name: str, documents: list[Document], skip: bool, similar: float | None
    ) -> Outcome:
        # The request is safe to repeat. Every document has an id, so a second write replaces it.
        path = f"/{name}/documents?on_error={'skip' if skip else 'fail'}"
        if similar is not None:
            path += f"&skip_similar={similar!r}"
        try:
            written = self._connection.call("POST", path, _ENCODER.encode_lines(documents), Written)
        except InvalidDocumentError as error:
            if not error.details:
                raise
            raise InvalidBatchError(_problems(error.details)) from None
        return Outcome(
            written.indexed,
            written.empty,
            written.failed,
            _problems(written.errors),
            written.skipped,
        )

    def _get(self, name: str, document_id: str) -> Document:
        # Dots are escaped, or the ids "." and ".." would be read as relative paths.
        path = f"/{name}/documents/{quote(document_id, safe='').replace('.', '%2E')}"
        return self._connection.call("GET", path, None, Document)

    def _delete(self, name: str, ids: list[str]) -> Deleted:
        # A second try would report as missing what the first has deleted.
        body = _ENCODER.encode({"ids": ids})
        return self._connection.call("POST", f"/{name}/delete", body, Deleted, repeatable=False)

    def _export(self, name: str) -> Iterator[Document]:
        return self._connection.stream("GET", f"/{name}/export", None, Document)

    def _search(self, name: str, queries: list[Query]) -> list[Result]:
        if len(queries) == 1:
            body = _ENCODER.encode(queries[0])
            return [self._connection.call("POST", f"/{name}/search", body, Result)]
        body = _ENCODER.encode(Queries(queries))
        return self._connection.call("POST", f"/{name}/search/batch", body, Results).results

    def _pairs(self, name: str, request: dict[str, Any]) -> Iterator[Pair]:
        return self._connection.stream(
            "POST", f"/{name}/duplicates/pairs", _ENCODER.encode(request), Pair
        )

    def _groups(self, name: str, request: dict[str, Any]) -> Iterator[Group]:
        return self._connection.stream(
            "POST", f"/{name}/duplicates/groups", _ENCODER.encode(request), Group
        )

    def _audit(self, name: str, request: dict[str, Any]) -> Audit:
        return self._connection.call("POST", f"/{name}/audit", _ENCODER.encode(request), Audit)


def _problems(details: list[dict[str, str | int]]) -> list[Problem]:
    return [Problem(int(each["line"]) - 1, str(each["message"])) for each in details]
