"""Checking the records of a write, in all that needs no hashing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import cast

import numpy as np

from nearsift.hashing.ragged import Int64s
from nearsift.index.model.documents import (
    Document,
    Outcome,
    Record,
    Rows,
    content_of,
    plain_rows,
    to_row,
)
from nearsift.index.model.errors import MOST_PROBLEMS, InvalidDocumentError, Problem
from nearsift.index.model.limits import Limits
from nearsift.index.segment.contents import Content

_BLOCK = 256


@dataclass
class Intake:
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


def check(records: Iterable[Record], limits: Limits, skip_invalid: bool) -> Intake:
    intake, unread = Intake(skip_invalid), iter(records)
    while block := list(islice(unread, _BLOCK)):
        documents = [record for record in block if isinstance(record, Document)]
        if len(documents) == len(block) and (rows := plain_rows(documents, limits)):
            intake.rows.extend(rows)
            intake.contents += cast(list[str], rows.texts)
        else:
            _check_each(block, limits, intake)
        if intake.refused and len(intake.failures) > MOST_PROBLEMS:
            break
    return intake


def join(intakes: Sequence[Intake]) -> Intake:
    """The good records of several writes, as one write that any further problem refuses."""
    whole = Intake(skip_invalid=False)
    for intake in intakes:
        whole.rows.extend(intake.rows)
        whole.contents += intake.contents
    return whole


def _check_each(records: Sequence[Record], limits: Limits, intake: Intake) -> None:
    rows = []
    for record in records:
        try:
            if not isinstance(record, Document):
                raise record
            rows.append(to_row(record, limits))
        except InvalidDocumentError as error:
            intake.failures.append(len(intake.contents) + len(intake.failures))
            if len(intake.problems) < MOST_PROBLEMS:
                intake.problems.append(Problem(intake.failures[-1], error.message))
        else:
            intake.contents.append(content_of(record))
    intake.rows.extend(Rows.of(rows))
