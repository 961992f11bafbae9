"""Which records `dedupe` drops. It holds their sets and ids, and none of their texts."""

from array import array
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import msgspec
import numpy as np

from nearsift import Database
from nearsift.cli.inputs import Located
from nearsift.hashing.ragged import Ragged
from nearsift.index.join.self_join import SelfJoin
from nearsift.index.model.documents import Document, Token, content_of
from nearsift.index.model.errors import refusal
from nearsift.index.model.queries import Linkage
from nearsift.index.segment.contents import sets_of

_RECORDS_PER_BLOCK = 2000
_LENGTH_PER_BLOCK = 2**21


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
        self._stored = stored
        self._threshold = threshold
        self._linkage = linkage
        self._exact = exact
        self._shingle = shingle
        if stored is not None:
            collection = stored[0].describe(stored[1])
            self._shingle = collection.shingle
            # Its tables were not built to find anything below its own threshold.
            self._search_exactly = exact or threshold < collection.threshold
        self.lines = array("q")
        self.unread = 0
        self._ids: list[str | int] = []
        # A bytearray grows in place, where joining blocks would hold every element twice.
        self._elements = bytearray()
        self._sizes = [np.zeros(1, np.int64)]
        self._dropped: dict[int, Dropped] = {}

    @property
    def count(self) -> int:
        return len(self._ids)

    def read(self, records: Located, skip: bool) -> None:
        """A second thread shingles each block while the next is read."""
        with ThreadPoolExecutor(1) as helper:
            adding = helper.submit(self._add, [])
            for block in self._blocks(records, skip):
                self._drop_stored(block)
                adding.result()
                adding = helper.submit(self._add, block)
            adding.result()

    def _blocks(self, records: Located, skip: bool) -> Iterator[list[str | list[Token]]]:
        block: list[str | list[Token]] = []
        length = 0
        for place, record in records:
            if not isinstance(record, Document):
                if not skip:
                    raise refusal([place.detail(record.message)])
                record = Document("")
                self.unread = self.unread + 1
            self.lines.append(place.line or place.position + 1)
            self._ids.append(record.id)
            block.append(content := content_of(record))
            if (length := length + len(content)) > _LENGTH_PER_BLOCK or len(
                block
            ) == _RECORDS_PER_BLOCK:
                yield block
                block = []
                length = 0
        yield block

    def dropped(self) -> dict[int, Dropped]:
        """By position in the file, in order."""
        sets = Ragged(
            np.frombuffer(self._elements, np.uint64), np.concatenate(self._sizes).cumsum()
        )
        finder = SelfJoin(sets, self._threshold, self._exact)
        deque(finder.link(self._linkage), 0)
        matches, scores = finder.links
        rows = np.flatnonzero(scores)
        for row, match, score in zip(
            rows.tolist(), matches[rows].tolist(), scores[rows].tolist(), strict=True
        ):
            self._drop(row, str(self._ids[match]), self.lines[match], score)
        return dict(sorted(self._dropped.items()))

    def _drop_stored(self, block: list[str | list[Token]]) -> None:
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

    def _add(self, block: list[str | list[Token]]) -> None:
        sets = sets_of(block, **self._shingle)
        self._elements += sets.values.data
        self._sizes.append(sets.sizes())

    def _drop(self, row: int, partner: str, its_line: int | None, score: float) -> None:
        self._dropped[row] = Dropped(str(self._ids[row]), self.lines[row], partner, its_line, score)
