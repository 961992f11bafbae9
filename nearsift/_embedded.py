"""The Python API on a data directory, in this process.

Requests are imported where they are used, since they need pydantic and a search does not.
"""

import shutil
import tempfile
import weakref
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from nearsift._database import Database
from nearsift._ownership import Ownership, check_not_inherited
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import InvalidRequestError, StorageError
from nearsift.index.model.progress import Progress, unwatched
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Audit, Collection, Deleted, Group, Outcome, Pair, Result
from nearsift.index.storage.sqlite.store import Store

Item = TypeVar("Item")


class Embedded(Database):
    _is_temporary = False

    def __init__(
        self,
        path: Path,
        threads: int | None = None,
        merging: bool = True,
        searching: bool = True,
        progress: Progress = unwatched,
    ) -> None:
        """A short visit turns off `merging` and `searching`, to wait for no background work."""
        if threads is not None and threads < 1:
            raise InvalidRequestError("threads: should be at least 1")
        check_not_inherited(path)
        self._opened = Store(
            path, threads=threads, background=merging, builds_lists=searching, progress=progress
        )
        self._ownership = Ownership(path, self._opened.close)
        # Also run when the object is dropped, so that the directory can be opened again.
        self._closer = weakref.finalize(self, self._ownership.release, self._is_temporary)

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "an open data directory cannot be sent to another process: "
            "use threads, or run a server and use nearsift.Client"
        )

    def __exit__(self, *raised: object) -> None:
        """After an error or a Ctrl-C, nobody wants to wait for merges."""
        if any(raised):
            self._closer()
        self.close()

    def close(self) -> None:
        try:
            if self._closer.alive and self._ownership.is_ours and not self._is_temporary:
                self._opened.finish_merges()
        finally:
            self._closer()

    @property
    def _store(self) -> Store:
        self._ownership.check()
        if not self._closer.alive:
            raise StorageError("the data directory is closed")
        return self._opened

    def collections(self) -> list[Collection]:
        return self._store.describe_all()

    def _create(self, name: str, settings: dict[str, Any]) -> Collection:
        from nearsift.index.model.requests import RequestedSettings

        return self._store.create(name, RequestedSettings.parse(settings))[0]

    def _describe(self, name: str) -> Collection:
        return self._store.describe(name)

    def _drop(self, name: str) -> None:
        self._store.drop(name)

    def _write(
        self, name: str, documents: list[Document], skip: bool, similar: float | None
    ) -> Outcome:
        return self._store.upsert(name, documents, skip, similar)

    def _get(self, name: str, document_id: str) -> Document:
        return self._store.get(name, document_id)

    def _delete(self, name: str, ids: list[str]) -> Deleted:
        return self._store.delete(name, ids)

    def _export(self, name: str) -> Iterator[Document]:
        yield from self._items(self._store.export(name))

    def _search(self, name: str, queries: list[Query]) -> list[Result]:
        return self._store.search(name, queries)

    def _pairs(self, name: str, request: dict[str, Any]) -> Iterator[Pair]:
        from nearsift.index.model.requests import PairsRequest

        yield from self._items(self._store.pairs(name, PairsRequest.parse(request)))

    def _groups(self, name: str, request: dict[str, Any]) -> Iterator[Group]:
        from nearsift.index.model.requests import GroupsRequest

        yield from self._items(self._store.groups(name, GroupsRequest.parse(request)))

    def _audit(self, name: str, request: dict[str, Any]) -> Audit:
        from nearsift.index.model.requests import AuditRequest

        return self._store.audit(name, AuditRequest.parse(request))

    def _items(self, pages: Generator[list[Item], None, None]) -> Iterator[Item]:
        with closing(pages):
            for page in pages:
                for item in page:
                    yield item
                    self._ownership.check()  # The caller may have forked meanwhile.


class Temporary(Embedded):
    """A new data directory in the system's temporary folder, which is removed when it is closed."""

    _is_temporary = True

    def __init__(self, threads: int | None = None, searching: bool = True) -> None:
        path = Path(tempfile.mkdtemp(prefix="nearsift-"))
        try:
            super().__init__(path, threads, searching=searching)
        except BaseException:
            shutil.rmtree(path)
            raise
