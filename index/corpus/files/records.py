"""What every step knows of a corpus: rows, blocks of contents, and single records."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import msgspec

from nearsift.hashing.encoded import EncodedTexts
from nearsift.hashing.ragged import Int64s
from nearsift.index.corpus.running.runner import Runner, Task
from nearsift.index.formats.fields import normalize_name
from nearsift.index.formats.paths import Path
from nearsift.index.model.documents import Token
from nearsift.index.model.wording import counted

Result = TypeVar("Result")
Content = str | list[Token]

#: A record is known by its row. The bits above these hold the number of its part, and these hold
#: its position in the part. So rows are in the corpus's order, and no part waits for another.
POSITION_BITS = 32
POSITION_MASK = 2**POSITION_BITS - 1

RECORDS_PER_BLOCK = 4096
BYTES_PER_BLOCK = 2**20


class Block(NamedTuple):
    """Some records of one part, few enough to stay in the processor's cache."""

    rows: Int64s
    #: A bad record has the content "".
    contents: Sequence[Content]


class Entry(msgspec.Struct, gc=False):
    """One record, and where it is."""

    file: str
    #: Its line, or its number in a file that has no lines.
    line: int
    id: str
    content: Content


class Records(Protocol):
    """A corpus of files, or of values in memory."""

    #: About how many bytes its records take.
    size: int
    #: After `scan`: how many records each part has.
    counts: list[int]
    #: Rows below this one are references, which are compared with and never dropped.
    first_row: int

    def scan(
        self,
        runner: Runner,
        label: str,
        function: Callable[[Task, Iterator[Block]], Result],
        kind: type[Result],
    ) -> list[Result]:
        """Run a task on the blocks of each part. This comes before any other method."""

    def blocks(self, rows: Int64s) -> Iterator[Block]:
        """Read some records again. The rows are in ascending order."""

    def values(self, rows: Int64s) -> Iterable[Any]:
        """Return the field that chooses the survivor, or None where a record lacks it."""


def count_empty(contents: Sequence[Content]) -> int:
    if isinstance(contents, EncodedTexts):
        return int((contents.batch.sizes() == 0).sum())
    return sum(not each for each in contents)


def about_empty(count: int) -> list[str]:
    """Many empty texts usually mean that the wrong field was compared."""
    if not count:
        return []
    return [f"Kept {counted(count, 'record')} with an empty text, which matches nothing."]


def value_of(field: str, record: Mapping[str, Any]) -> Any:
    """Find a field by its name, in any letter case, or else by a path. Return None if absent."""
    if field in record:
        return record[field]
    for name, value in record.items():
        if normalize_name(name) == normalize_name(field):
            return value
    path = Path.parse(field, may_build=True)
    try:
        return None if path is None else path.find(record)
    except KeyError:
        return None
