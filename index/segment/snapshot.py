"""A collection as of one commit. A write makes a new snapshot; a search keeps the one it has."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nearsift.hashing.ragged import UInt64s
from nearsift.index.model.errors import StorageError, quote
from nearsift.index.model.settings import Settings
from nearsift.index.segment.segment import Segment, split_ids
from nearsift.index.segment.views import Views

#: Building a segment's inverted lists takes about as long as scanning it this many times.
_SCANS_PER_BUILD = 32


@dataclass(frozen=True, eq=False)
class Snapshot:
    key: int
    name: str
    settings: Settings
    #: The saved segments, oldest first.
    sealed: tuple[Segment, ...]
    #: The write buffer, with the latest small writes. Its sets are saved, but not its tables.
    buffer: Segment
    #: False for documents fetched from Redis, which keeps no inverted lists.
    has_lists: bool = True
    #: Empty, or the latest `views`.
    _views: list[Views] = field(default_factory=list, init=False)

    @property
    def segments(self) -> tuple[Segment, ...]:
        return (*self.sealed, self.buffer)

    @property
    def count(self) -> int:
        return sum(segment.live_count for segment in self.segments)

    @property
    def views(self) -> Views:
        """With the inverted lists that have been built so far."""
        if not self._views or self._views[0].is_outdated:
            self._views[:] = [Views(self.segments)]
        return self._views[0]

    def views_for(self, list_searches: int) -> Views:
        """The views for a batch that has so many list searches.

        A segment without lists is scanned, and marked so that its lists are built soon.
        Only a batch that would scan for longer than the build takes does the building itself.
        """
        for segment in self.views.without_lists if list_searches else ():
            segment.indexes.are_lists_wanted = True
            if list_searches >= _SCANS_PER_BUILD:
                segment.indexes.build_lists()
        return self.views

    def spliced(self, run: slice, segments: Sequence[Segment]) -> "Snapshot":
        return replace(
            self, sealed=(*self.sealed[: run.start], *segments, *self.sealed[run.stop :])
        )

    def elements(self, number: int) -> UInt64s:
        """Return the set of the live document with this number."""
        for segment in self.segments:
            if len(positions := segment.find(np.array([number]))):
                return segment.sets_at(positions).values
        raise KeyError(number)

    def with_verified_documents(self) -> "Snapshot":
        """Verify every id and set now, for a stream of replies that could not start again."""
        for segment in self.sealed:
            if segment.file:
                with segment.file.read_in_order():
                    for array in (*segment.ids, *segment.sets):
                        segment.verified(array)
        return self

    def searchable(self) -> "Snapshot":
        """Return this snapshot, unless a search of it could miss a document that is damaged."""
        for segment in self.sealed:
            if segment.unreadable and (positions := segment.live_unreadable):
                (name,) = split_ids(segment.ids_at(np.array(positions[:1])).values)
                raise StorageError(
                    f"the document {name!r} is damaged, so {quote(self.name)} cannot be searched: "
                    "write the document again, or delete it"
                )
        return self
