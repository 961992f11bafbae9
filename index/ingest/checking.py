"""Checking the records of a write, in all that needs no hashing."""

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
    """The good records of a write, and why the others are not."""

    skip_invalid: bool
    rows: Rows = field(default_factory=lambda: Rows([], [], [], []))
    contents: list[Content] = field(default_factory=list)
    #: Where each failed record stood among them all.
    failures: list[int] = field(default_factory=list)
    #: The first MOST_PROBLEMS of the failed.
    problems: list[Problem] = field(default_factory=list)

    @property
    def refused(self) -> bool:
        return bool(self.failures) and not self.skip_invalid

    @property
    def is_small(self) -> bool:
        """Is it quick enough to hash that other writes may wait for it?"""
        if len(self.contents) > _FEW_DOCUMENTS:
            return False
        return sum(map(len, self.contents)) <= _FEW_CHARACTERS

    def outcome(self, sizes: Int64s) -> Outcome:
        """If none of the good records, whose sets have these sizes, is over the limit."""
        empty = len(sizes) - int(np.count_nonzero(sizes))
        return Outcome(len(sizes), empty, len(self.failures), self.problems)

    def positions(self, rows: Sequence[int]) -> list[int]:
        """Where some good records stood among them all."""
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
    """The good records of several writes, as one write that any further problem refuses."""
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
            checked.failures.append(len(checked.contents) + len(checked.failures))
            if len(checked.problems) < MOST_PROBLEMS:
                checked.problems.append(Problem(checked.failures[-1], error.message))
        else:
            checked.contents.append(content_of(record))
    checked.rows.extend(Rows.of(rows))
