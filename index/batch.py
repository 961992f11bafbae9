"""Checking and hashing the documents of one write, before it takes the write lock."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import msgspec
import numpy as np

from hashing.ragged import Ragged, UInt32s, concatenate
from index import tables
from index.documents import Document, Row, to_row
from index.errors import InvalidBatchError, InvalidDocumentError, Problem
from index.limits import Limits
from index.segment import Segment, join_ids
from index.sets import Content, bucket_keys, to_sets, too_many_elements
from index.settings import Settings
from index.threads import Threads

#: A document, or the error met in trying to read one.
Record = Document | InvalidDocumentError

MOST_PROBLEMS = 100
# Small enough that a chunk's working arrays stay in the cache and are reused by the allocator.
_CHUNK = 1024


class Outcome(msgspec.Struct):
    """Counts of a write's records. One that a later record replaces still counts as indexed."""

    indexed: int = 0
    empty: int = 0
    failed: int = 0
    #: The first MOST_PROBLEMS of the failed.
    problems: list[Problem] = []


@dataclass(frozen=True)
class Batch:
    """Documents with distinct ids, as rows and as a segment numbered from 0."""

    rows: list[Row]
    segment: Segment
    outcome: Outcome


def prepare(
    records: Iterable[Record],
    settings: Settings,
    limits: Limits,
    threads: Threads,
    skip_invalid: bool,
) -> Batch:
    def hash_chunk(contents: list[Content]) -> tuple[Ragged, UInt32s]:
        sets = to_sets(contents, settings, limits)
        return sets, bucket_keys(sets, settings)

    reader = _Reader(limits, skip_invalid)
    hashed = threads.map(hash_chunk, reader.chunks(records))
    sets, keys = concatenate([sets for sets, _ in hashed]), [keys for _, keys in hashed]
    del hashed
    outcome, rows, sizes = reader.outcome, reader.rows, sets.sizes()
    oversized = np.flatnonzero(sizes > limits.max_elements).tolist()
    outcome.problems += [Problem(reader.positions[n], too_many_elements(limits)) for n in oversized]
    outcome.problems = sorted(outcome.problems)[:MOST_PROBLEMS]
    outcome.failed += len(oversized)
    if outcome.failed and not skip_invalid:
        raise InvalidBatchError(outcome.problems)
    outcome.indexed = len(rows) - len(oversized)
    outcome.empty = int(np.count_nonzero(sizes == 0))

    latest = {rows[n][0]: n for n in np.flatnonzero(sizes <= limits.max_elements).tolist()}
    if len(latest) < len(rows):
        kept = np.array(sorted(latest.values()), np.int64)
        rows, sets = [rows[n] for n in kept.tolist()], sets.take(kept)
        keys = [np.concatenate(keys)[kept]]
    ids = join_ids([row[0] for row in rows])
    segment = Segment.of(np.arange(len(rows)), ids, sets, tables.build(keys, threads))
    return Batch(rows, segment, outcome)


class _Reader:
    """Sorts records into rows and problems."""

    def __init__(self, limits: Limits, skip_invalid: bool) -> None:
        self._limits = limits
        self._skip_invalid = skip_invalid
        self.rows: list[Row] = []
        self.positions: list[int] = []
        self.outcome = Outcome()

    def chunks(self, records: Iterable[Record]) -> Iterator[list[Content]]:
        """Yield the contents of the good records, in at least one chunk."""
        contents: list[Content] = []
        for position, record in enumerate(records):
            try:
                if isinstance(record, InvalidDocumentError):
                    raise record
                self.rows.append(to_row(record, self._limits))
            except InvalidDocumentError as error:
                self.outcome.failed += 1
                if self.outcome.failed <= MOST_PROBLEMS:
                    self.outcome.problems.append(Problem(position, error.message))
                elif not self._skip_invalid:
                    break
                continue
            self.positions.append(position)
            contents.append(record.tokens or record.text or "")
            if len(contents) == _CHUNK:
                yield contents
                contents = []
        yield contents
