"""Checking the records of a write, in all that needs no hashing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain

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
    #: Where each good record stood among them all.
    positions: list[int] = field(default_factory=list)
    failed: int = 0
    #: The first MOST_PROBLEMS of the failed.
    problems: list[Problem] = field(default_factory=list)

    @property
    def refused(self) -> bool:
        return self.failed > 0 and not self.skip_invalid


def check(records: Iterable[Record], limits: Limits, skip_invalid: bool) -> Intake:
    intake = Intake(skip_invalid)
    cells, contents, positions = intake.cells, intake.contents, intake.positions
    for position, record in enumerate(records):
        try:
            if not isinstance(record, Document):
                raise record
            cells += to_row(record, limits)
        except InvalidDocumentError as error:
            intake.failed += 1
            if intake.failed <= MOST_PROBLEMS:
                intake.problems.append(Problem(position, error.message))
            elif not skip_invalid:
                break
        else:
            positions.append(position)
            contents.append(record.tokens or record.text or "")
    return intake


def join(intakes: Sequence[Intake]) -> Intake:
    """The good records of several writes, as one write that any further problem refuses."""
    cells = list(chain.from_iterable(intake.cells for intake in intakes))
    contents = list(chain.from_iterable(intake.contents for intake in intakes))
    return Intake(False, cells, contents, list(range(len(contents))))
