"""Checking the records of a write, in all that needs no hashing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from index.documents import Cells, Document, to_row
from index.errors import InvalidDocumentError, Problem
from index.limits import Limits
from index.sets import Content

#: A document, or the error met in trying to read one.
Record = Document | InvalidDocumentError

MOST_PROBLEMS = 100


@dataclass
class Intake:
    """The good records of a write, and why the others are not."""

    skip_invalid: bool
    cells: Cells = field(default_factory=list)
    contents: list[Content] = field(default_factory=list)
    #: Where each failed record stood among them all.
    failures: list[int] = field(default_factory=list)
    #: The first MOST_PROBLEMS of the failed.
    problems: list[Problem] = field(default_factory=list)

    @property
    def refused(self) -> bool:
        return bool(self.failures) and not self.skip_invalid

    def positions(self, rows: Sequence[int]) -> list[int]:
        """Where some good records stood among them all."""
        if not rows:
            return []
        every = np.arange(len(self.contents) + len(self.failures))
        positions: list[int] = np.delete(every, self.failures)[rows].tolist()
        return positions


def check(records: Iterable[Record], limits: Limits, skip_invalid: bool) -> Intake:
    intake = Intake(skip_invalid)
    cells, contents, failures = intake.cells, intake.contents, intake.failures
    for record in records:
        try:
            if not isinstance(record, Document):
                raise record
            cells += to_row(record, limits)
        except InvalidDocumentError as error:
            failures.append(len(contents) + len(failures))
            if len(failures) <= MOST_PROBLEMS:
                intake.problems.append(Problem(failures[-1], error.message))
            elif not skip_invalid:
                break
        else:
            contents.append(record.tokens or record.text or "")
    return intake


def join(intakes: Sequence[Intake]) -> Intake:
    """The good records of several writes, as one write that any further problem refuses."""
    cells = list(chain.from_iterable(intake.cells for intake in intakes))
    contents = list(chain.from_iterable(intake.contents for intake in intakes))
    return Intake(False, cells, contents)
