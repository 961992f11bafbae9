"""The seam between the interfaces and a store. Each operation is a batch, from any thread.

What a search does not need is imported when it is first used, to keep a short command short.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, Self, TypeVar

from nearsift.index.model.documents import Document, Record
from nearsift.index.model.errors import ConflictError, quote
from nearsift.index.model.limits import Limits
from nearsift.index.model.names import check_name
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import (
    Audit,
    Collection,
    Deleted,
    Group,
    Outcome,
    Pair,
    Result,
    SnapshotFile,
)
from nearsift.index.model.settings import Settings
from nearsift.index.runtime.threads import Threads, usable_cores
from nearsift.index.segment.snapshot import Snapshot
from nearsift.index.storage.upsert import Destination, Upserter

if TYPE_CHECKING:
    from nearsift.index.model.requests import (
        AuditRequest,
        GroupsRequest,
        PairsRequest,
        RequestedSettings,
    )

Answer = TypeVar("Answer")


class Backups(Protocol):
    """A store's snapshot files."""

    def create(self) -> SnapshotFile: ...

    def list(self) -> list[SnapshotFile]: ...

    def path(self, name: str) -> Path: ...

    def delete(self, name: str) -> None: ...


class Backend(ABC):
    #: Where the data is, for people. It holds no password.
    place: str

    def __init__(self, limits: Limits | None, threads: int | None) -> None:
        self.limits = limits or Limits()
        self._threads = Threads(threads or usable_cores())
        self._upserter = Upserter(self.limits, self._threads)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def close(self) -> None: ...

    @property
    @abstractmethod
    def backups(self) -> Backups: ...

    @property
    @abstractmethod
    def is_new(self) -> bool:
        """Has nothing ever been written here?"""

    @abstractmethod
    def __contains__(self, name: str) -> bool: ...

    @abstractmethod
    def check(self) -> None:
        """Raise StorageError unless requests can be served."""

    @abstractmethod
    def create(self, name: str, requested: RequestedSettings) -> tuple[Collection, bool]:
        """Create a collection unless it exists with these settings. Also say whether it is new."""

    @abstractmethod
    def drop(self, name: str) -> None: ...

    @abstractmethod
    def describe(self, name: str) -> Collection: ...

    @abstractmethod
    def describe_all(self) -> list[Collection]: ...

    def upsert(
        self,
        name: str,
        records: Iterable[Record],
        skip_invalid: bool = False,
        skip_similar: float | None = None,
    ) -> Outcome:
        """Store documents, creating the collection with defaults if need be."""
        check_name(name)
        return self._upserter.upsert(self._destination(name), records, skip_invalid, skip_similar)

    @abstractmethod
    def upsert_soon(
        self, name: str, records: Iterable[Record], skip_invalid: bool = False
    ) -> Future[Outcome]:
        """Start a small `upsert`, without blocking. The future is done when it is."""

    @abstractmethod
    def delete(self, name: str, ids: Iterable[str | int]) -> Deleted: ...

    @abstractmethod
    def delete_soon(self, name: str, ids: Iterable[str | int]) -> Future[Deleted]: ...

    @abstractmethod
    def get(self, name: str, document_id: str) -> Document: ...

    @abstractmethod
    def page(self, name: str, after: str, limit: int) -> list[Document]:
        """Return the first documents, in order of id, whose id follows `after`."""

    @abstractmethod
    def export(self, name: str) -> Generator[list[Document], None, None]:
        """Yield the documents in the order they were written, in pages."""

    @abstractmethod
    def search(self, name: str, queries: Sequence[Query]) -> list[Result]: ...

    @abstractmethod
    def search_within_budget(self, name: str, queries: Sequence[Query]) -> list[Result | None]:
        """Answer from memory, but give None for a query that needs over a millisecond or so."""

    def pairs(self, name: str, request: PairsRequest) -> Generator[list[Pair], None, None]:
        """Yield pages, which may be empty. Closing the generator ends the work."""
        from nearsift.index.corpus import duplicates

        snapshot = self._on_whole(name, Snapshot.with_verified_documents)
        return duplicates.pairs(snapshot, request)

    def groups(self, name: str, request: GroupsRequest) -> Generator[list[Group], None, None]:
        from nearsift.index.corpus import duplicates

        snapshot = self._on_whole(name, Snapshot.with_verified_documents)
        return duplicates.groups(snapshot, request)

    def audit(self, name: str, request: AuditRequest) -> Audit:
        from nearsift.index.evaluation.audit import audit

        return self._on_whole(name, lambda snapshot: audit(snapshot, request, self._threads))

    @abstractmethod
    def _destination(self, name: str) -> Destination: ...

    @abstractmethod
    def _whole(self, name: str) -> Snapshot:
        """All of a collection's sets and tables."""

    def _on_whole(self, name: str, action: Callable[[Snapshot], Answer]) -> Answer:
        """Run an action that only reads. A store may repeat it, after repairing what it read."""
        return action(self._whole(name))


def check_same(name: str, existing: Settings, asked: Settings) -> None:
    old = existing.as_dict()
    new = asked.as_dict()
    unlike = [f"{key} is {old[key]}, not {new[key]}" for key in old if old[key] != new[key]]
    if unlike:
        raise ConflictError(f"{quote(name)} exists with other settings: {'; '.join(unlike)}")
