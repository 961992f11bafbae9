"""What is added to a segment after it is made: its inverted lists, and columns of metadata."""

import threading
from collections.abc import Collection, Sequence

from nearsift.hashing.ragged import Ragged
from nearsift.index.segment import inverted
from nearsift.index.segment.columns import Column
from nearsift.index.segment.inverted import Lists

#: Beyond this many, a new column takes the place of the oldest.
_MOST_COLUMNS = 16


class Indexes:
    """The versions of a segment that differ only in what is deleted share one of these.

    Searches read the attributes without a lock. Each is replaced whole, and never changed.
    """

    def __init__(self, sets: Ragged, mapped_lists: Lists | None = None) -> None:
        """A mapped segment has its lists from the start. Empty ones make searches scan it."""
        self.lists = mapped_lists
        self._has_mapped_lists = mapped_lists is not None
        #: Has a search had to do without them?
        self.are_lists_wanted = False
        #: By the field's name.
        self.columns: dict[str, Column] = {}
        #: The fields that searches have asked for a column of.
        self.wanted_fields: frozenset[str] = frozenset()
        self._sets = sets
        self._building_lists = threading.Lock()
        #: Held while columns are read from the store.
        self.building_columns = threading.Lock()

    @property
    def lacks_lists(self) -> bool:
        """A segment with no elements needs none, and one with too many is always scanned."""
        return self.lists is None and 0 < len(self._sets.values) <= inverted.MOST_ELEMENTS

    @property
    def is_awaited(self) -> bool:
        """Do searches want something that has not been built?"""
        return bool(self.wanted_fields) or (self.are_lists_wanted and self.lacks_lists)

    @property
    def memory_bytes(self) -> int:
        lists = () if self._has_mapped_lists else self.lists or ()
        columns = sum(column.heap_bytes for column in self.columns.values())
        return columns + sum(array.nbytes for array in lists)

    @property
    def mapped_bytes(self) -> int:
        """Of the columns. The lists are counted with their segment's file."""
        return sum(column.mapped_bytes for column in self.columns.values())

    def build_lists(self) -> None:
        with self._building_lists:
            if self.lacks_lists:
                self.lists = inverted.build(self._sets)

    def succeed(self, sources: Sequence["Indexes"]) -> None:
        """Prepare a merged segment to take the place of its sources, so that no search slows.

        Ranks change in a merge, so the lists are built from the merged sets.
        """
        if any(source.lists is not None for source in sources):
            self.build_lists()
        for source in sources:
            self.wanted_fields = self.wanted_fields.union(source.columns, source.wanted_fields)

    def add_columns(self, columns: dict[str, Column], needed: Collection[str]) -> None:
        """Those of the `needed` fields are kept, however many they are."""
        every = self.columns | columns
        others = [field for field in every if field not in needed]
        evicted = others[: max(0, len(every) - _MOST_COLUMNS)]
        self.columns = {field: every[field] for field in every if field not in evicted}
        self.wanted_fields -= frozenset(needed)
