"""The checks on a write's records that need no hashing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import cast

import numpy as np

from nearsift.hashing.ragged import Int64s
from nearsift.index.model.documents import Document, Record, Rows, content_of, plain_rows, to_row
from nearsift.index.model.errors import MOST_PROBLEMS, InvalidDocumentError, Problem
from nearsift.index.model.limits import Limits
from nearsift.index.model.replies import Outcome
from nearsift.index.segment.contents import Content

_BLOCK = 256
# A write is small up to this many documents, with this many characters and tokens in all.
_FEW_DOCUMENTS = 100
_FEW_CHARACTERS = 2**16


@dataclass
class CheckedRecords:
    """The valid records of a write, and what is wrong with the others."""

    skip_invalid: bool
    rows: Rows = field(default_factory=lambda: Rows([], [], [], []))
    contents: list[Content] = field(default_factory=list)
    #: The position of each invalid record among all the write's records.
    failures: list[int] = field(default_factory=list)
    #: The problems of the first MOST_PROBLEMS invalid records.
    problems: list[Problem] = field(default_factory=list)

    @property
    def refused(self) -> bool:
        return bool(self.failures) and not self.skip_invalid

    @property
    def is_small(self) -> bool:
        """Is this write so quick to hash that other writes may wait for it?"""
        if len(self.contents) > _FEW_DOCUMENTS:
            return False
        return sum(map(len, self.contents)) <= _FEW_CHARACTERS

    def outcome(self, sizes: Int64s) -> Outcome:
        """Return the outcome, given the sizes of the valid records' sets. None may be too large."""
        empty = len(sizes) - int(np.count_nonzero(sizes))
        return Outcome(len(sizes), empty, len(self.failures), self.problems)

    def positions(self, rows: Sequence[int]) -> list[int]:
        """Convert indexes among the valid records to positions among all the write's records."""
        if not rows:
            return []
        every = np.arange(len(self.contents) + len(self.failures))
        positions: list[int] = np.delete(every, self.failures)[rows].tolist()
        return positions


def check(records: Iterable[Record], limits: Limits, skip_invalid: bool) -> CheckedRecords:
    checked = CheckedRecords(skip_invalid)
    unread = iter(records)
    while block := list(islice(unread, _BLOCK)):
        documents = [record for record in block if isinstance(record, Document)]
        if len(documents) == len(block) and (rows := plain_rows(documents, limits)):
            checked.rows.extend(rows)
            checked.contents += cast(list[str], rows.texts)
        else:
            _check_each(block, limits, checked)
        if checked.refused and len(checked.failures) > MOST_PROBLEMS:
            break
    return checked


def join(requests: Sequence[CheckedRecords]) -> CheckedRecords:
    """Combine the valid records of several writes. Any further problem refuses them all."""
    whole = CheckedRecords(skip_invalid=False)
    for checked in requests:
        whole.rows.extend(checked.rows)
        whole.contents += checked.contents
    return whole


def _check_each(records: Sequence[Record], limits: Limits, checked: CheckedRecords) -> None:
    rows = []
    for record in records:
        try:
            if not isinstance(record, Document):
                raise record
            rows.append(to_row(record, limits))
        except InvalidDocumentError as error:
            position = len(checked.contents) + len(checked.failures)
            checked.failures.append(position)
            if len(checked.problems) < MOST_PROBLEMS:
                checked.problems.append(Problem(position, error.message))
        else:
            checked.contents.append(content_of(record))
    checked.rows.extend(Rows.of(rows))
