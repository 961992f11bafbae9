"""Which records `dedupe` drops. It holds their sets and ids, and none of their texts."""

from array import array
from collections import deque
from typing import Any

import msgspec
import numpy as np

from hashing.ragged import Ragged, concatenate
from index.contents import sets_of
from index.documents import Document, Token
from index.duplicates.finder import Finder
from index.errors import refusal
from index.queries import Linkage
from nearsift import Database
from nearsift.cli.inputs import Located

_RECORDS_PER_BLOCK, _LENGTH_PER_BLOCK = 2000, 2**21
# No record is this long, so no set is cut short.
_MOST_ELEMENTS = 2**31 - 1


class Dropped(msgspec.Struct, gc=False):
    id: str
    #: Its line, or its number in a file that has no lines.
    line: int
    duplicate_of: str
    #: None for a stored document.
    duplicate_of_line: int | None
    score: float


class Sieve:
    def __init__(
        self,
        stored: tuple[Database, str] | None,
        threshold: float,
        linkage: Linkage,
        exact: bool,
        shingle: dict[str, Any],
    ) -> None:
        self._stored, self._threshold, self._linkage, self._exact = (
            stored,
            threshold,
            linkage,
            exact,
        )
        self._shingle = shingle
        if stored is not None:
            collection = stored[0].describe(stored[1])
            self._shingle = collection.shingle
            # Its tables were not built to find anything below its own threshold.
            self._search_exactly = exact or threshold < collection.threshold
        self.lines, self.unread = array("q"), 0
        self._ids: list[str | int] = []
        self._sets: list[Ragged] = []
        self._dropped: dict[int, Dropped] = {}

    @property
    def count(self) -> int:
        return len(self._ids)

    def read(self, records: Located, skip: bool) -> None:
        block: list[str | list[Token]] = []
        length = 0
        for place, record in records:
            if not isinstance(record, Document):
                if not skip:
                    raise refusal([place.detail(record.message)])
                record, self.unread = Document(""), self.unread + 1
            self.lines.append(place.line or place.position + 1)
            self._ids.append(record.id)
            block.append(content := record.tokens or record.text or "")
            if (length := length + len(content)) > _LENGTH_PER_BLOCK or len(
                block
            ) == _RECORDS_PER_BLOCK:
                self._add(block)
                block, length = [], 0
        self._add(block)

    def dropped(self) -> dict[int, Dropped]:
        """By position in the file, in order."""
        sets = concatenate(self._sets)
        self._sets.clear()
        finder = Finder(sets, self._threshold, self._exact)
        deque(finder.link(self._linkage), 0)
        matches, scores = finder.links
        rows = np.flatnonzero(scores)
        for row, match, score in zip(
            rows.tolist(), matches[rows].tolist(), scores[rows].tolist(), strict=True
        ):
            self._drop(row, str(self._ids[match]), self.lines[match], score)
        return dict(sorted(self._dropped.items()))

    def _add(self, block: list[str | list[Token]]) -> None:
        if self._stored is not None:
            db, name = self._stored
            queries = ({"text" if isinstance(each, str) else "tokens": each} for each in block)
            results = db.search_batch(
                name, queries, limit=1, threshold=self._threshold, exact=self._search_exactly
            )
            for at, result in enumerate(results):
                for hit in result.hits:
                    self._drop(self.count - len(block) + at, hit.id, None, hit.score)
                    block[at] = ""  # It is gone, so it can be nobody's partner.
        self._sets.append(sets_of(block, **self._shingle, most=_MOST_ELEMENTS))

    def _drop(self, row: int, partner: str, its_line: int | None, score: float) -> None:
        self._dropped[row] = Dropped(str(self._ids[row]), self.lines[row], partner, its_line, score)
