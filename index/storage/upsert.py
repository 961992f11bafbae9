"""The steps of an upsert, which are the same on every store."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager

from nearsift.hashing.ragged import Ragged
from nearsift.index.ingest import checking
from nearsift.index.ingest.batch import Batch
from nearsift.index.ingest.checking import CheckedRecords
from nearsift.index.ingest.memory_budget import MemoryBudget
from nearsift.index.model.documents import Record
from nearsift.index.model.limits import Limits
from nearsift.index.model.replies import Outcome, Skipped
from nearsift.index.model.settings import Settings
from nearsift.index.runtime.threads import Threads
from nearsift.index.segment.snapshot import Snapshot


class Destination(ABC):
    """One write's access to its collection, which may not exist yet. Each store supplies one."""

    #: The memory that an entry of a bucket table takes during a write, against SQLite's.
    table_weight = 1

    @abstractmethod
    def settings(self) -> Settings:
        """Those of the collection, or else the defaults."""

    def share_commit(self, checked: CheckedRecords) -> Future[Outcome] | None:
        """Hand a small write over, to be committed together with others. None declines it."""
        return None

    def run(self, write: Callable[[], None]) -> None:
        """Run a write that calls `opened`. A store may repeat one that failed before it stored."""
        write()

    @abstractmethod
    def opened(self, batch: Batch, exclusive: bool) -> AbstractContextManager[None]:
        """Create the collection if need be, and hold it for `near` and `store`.

        If `exclusive`, no other exclusive write may run between those two calls.
        """

    @abstractmethod
    def near(
        self, ids: Sequence[str], sets: Ragged, threshold: float
    ) -> tuple[Snapshot, Mapping[str, int]]:
        """Return a snapshot to compare the sets with, and the numbers in it of those ids."""

    @abstractmethod
    def store(self, batch: Batch) -> None: ...


class Upserter:
    def __init__(self, limits: Limits, threads: Threads) -> None:
        self._limits = limits
        self._threads = threads
        self._budget = MemoryBudget(limits.max_write_bytes)
        self._last_ended = -math.inf

    @property
    def idle_seconds(self) -> float:
        """How long it has been since a write was in progress. Shared commits do not count."""
        return 0.0 if self._budget.is_in_use else time.monotonic() - self._last_ended

    def upsert(
        self,
        destination: Destination,
        records: Iterable[Record],
        skip_invalid: bool,
        skip_similar: float | None,
    ) -> Outcome:
        """Check the records, hash them, leave out the similar if asked, and store the rest."""
        tables = destination.table_weight * destination.settings().tables
        with self._budget.reserving(records, tables) as reserved:
            checked = checking.check(reserved, self._limits, skip_invalid)
            if skip_similar is None and (shared := destination.share_commit(checked)):
                return shared.result()
            with Batch(checked, destination.settings(), self._limits, self._threads) as batch:
                destination.run(lambda: self._write(destination, batch, skip_similar))
                self._last_ended = time.monotonic()
                return batch.outcome()

    def _write(self, destination: Destination, batch: Batch, skip_similar: float | None) -> None:
        with destination.opened(batch, exclusive=skip_similar is not None):
            if skip_similar is not None:
                self._skip_similar(destination, batch, skip_similar)
            destination.store(batch)

    def _skip_similar(self, destination: Destination, batch: Batch, threshold: float) -> None:
        from nearsift.index.join.skip_similar import find_similar

        def find(ids: list[str], sets: Ragged) -> dict[int, Skipped]:
            snapshot, numbers = destination.near(ids, sets, threshold)
            return find_similar(snapshot, numbers, threshold, self._threads, ids, sets)

        batch.skip(find)


def default_settings(limits: Limits) -> Settings:
    """The settings of a collection that a write creates."""
    from nearsift.index.model.requests import RequestedSettings

    return RequestedSettings().resolve(limits)
