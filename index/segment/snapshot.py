"""A collection as of one commit. A write makes a new snapshot; a search keeps the one it has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nearsift.hashing.ragged import UInt64s
from nearsift.index.model.errors import CollectionNotFoundError, quote
from nearsift.index.model.settings import Settings
from nearsift.index.segment.segment import Segment
from nearsift.index.segment.views import Views


@dataclass(frozen=True, eq=False)
class Snapshot:
    key: int
    name: str
    settings: Settings
    #: The saved segments, oldest first.
    sealed: tuple[Segment, ...]
    #: The write buffer, with the latest small writes. Its sets are saved, but not its tables.
    buffer: Segment

    @property
    def segments(self) -> tuple[Segment, ...]:
        return (*self.sealed, self.buffer)

    @property
    def count(self) -> int:
        return sum(segment.live_count for segment in self.segments)

    @cached_property
    def views(self) -> Views:
        return Views(self.segments)

    def views_for(self, exact_searches: int) -> Views:
        """The views for a batch. Exact searches first build the inverted lists that are due."""
        if not exact_searches:
            return self.views
        for segment in self.sealed:
            segment.postings.expect(exact_searches, segment.sets)
        return Views(self.segments)

    def spliced(self, run: slice, segments: Sequence[Segment]) -> "Snapshot":
        return replace(
            self, sealed=(*self.sealed[: run.start], *segments, *self.sealed[run.stop :])
        )

    def elements(self, number: int) -> UInt64s:
        """Return the set of the live document with this number."""
        for segment in self.segments:
            for position in segment.find(np.array([number])):
                return segment.sets.row(position)
        raise KeyError(number)


def find(collections: Mapping[str, Snapshot], name: str) -> Snapshot:
    if name not in collections:
        raise CollectionNotFoundError(f"there is no collection {quote(name)}")
    return collections[name]
