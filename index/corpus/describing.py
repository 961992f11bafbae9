"""What the user is told of the drops: the report's rows, and the figures of the summary."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from nearsift.hashing.ragged import Floats, Int64s
from nearsift.index.corpus.files.corpus import Corpus
from nearsift.index.corpus.finding.buckets import distinct
from nearsift.index.corpus.finding.rules import Rules
from nearsift.index.corpus.running.runner import Task
from nearsift.index.corpus.running.shuffle import Range, Shuffle
from nearsift.index.corpus.stored import Matches
from nearsift.index.model.errors import shorten
from nearsift.index.segment.contents import sets_of

_COLUMNS = ("id", "line", "duplicate_of", "duplicate_of_line", "score")
_FILE_COLUMNS = ("file", "duplicate_of_file")
_DROPS_AT_ONCE = 2**13
_LONGEST_PREVIEW = 60


class Group(NamedTuple):
    """A group of duplicates, shown by the record that it keeps."""

    size: int
    file: str
    line: int
    preview: str


class Described(msgspec.Struct):
    #: A work file with the report's rows, as NDJSON.
    rows: str
    #: The number of drops in each of `score_bins`.
    histogram: list[int]
    only_symbols: int


class Describer(NamedTuple):
    corpus: Corpus
    drops: Shuffle
    rules: Rules
    stored: Matches | None
    #: The report's columns, or none if there is no report.
    columns: tuple[str, ...]

    def describe(self, task: Task, keys: Range) -> Described:
        rows, partners, words = self.drops.read(keys)
        scores = words.view(np.float64)
        only_symbols = 0
        with task.work.create(task.name) as file:
            for first in range(0, len(rows), _DROPS_AT_ONCE):
                some = slice(first, first + _DROPS_AT_ONCE)
                if self.columns:
                    listed = self._report_rows(task, rows[some], partners[some], scores[some])
                    file.write(msgspec.json.Encoder().encode_lines(listed))
                is_same = (scores[some] == 1) & (partners[some] >= 0)
                only_symbols += self._count_only_symbols(
                    rows[some][is_same], partners[some][is_same]
                )
        bins = score_bins(self.rules.threshold)
        histogram = np.bincount(np.searchsorted(bins, scores, "right") - 1, minlength=len(bins))
        return Described(task.name, histogram.tolist(), only_symbols)

    def _report_rows(
        self, task: Task, rows: Int64s, partners: Int64s, scores: Floats
    ) -> Iterator[dict[str, Any]]:
        wanted = distinct(np.append(rows, partners[partners >= 0]))
        entries = zip(wanted.tolist(), self.corpus.entries(wanted), strict=True)
        places = {row: (each.id, each.line, each.file) for row, each in entries}
        for row, partner, score in zip(
            rows.tolist(), partners.tolist(), scores.tolist(), strict=True
        ):
            name, line, file = places[row]
            if self.stored is not None and partner < 0:
                theirs: tuple[Any, ...] = (self.stored.id_of(task.work, row, partner), None, None)
            else:
                theirs = places[partner]
            values = (name, line, theirs[0], theirs[1], score, file, theirs[2])
            yield dict(zip(self.columns, values, strict=False))

    def _count_only_symbols(self, rows: Int64s, partners: Int64s) -> int:
        """Count the rows whose sets are equal to their partner's only if symbols are ignored."""
        if self.rules.analyzer.keep_symbols or not len(rows):
            return 0
        wanted = distinct(np.append(rows, partners))
        contents = (each for block in self.corpus.blocks(wanted) for each in block.contents)
        hashes = np.array([hash(each) if isinstance(each, str) else 0 for each in contents])
        # Most are exact copies, which need no second set.
        differs = hashes[np.searchsorted(wanted, rows)] != hashes[np.searchsorted(wanted, partners)]
        rows = rows[differs]
        partners = partners[differs]
        wanted = distinct(np.append(rows, partners))
        analyzer = msgspec.structs.replace(self.rules.analyzer, keep_symbols=True)
        sums = [np.empty(0, np.uint64)]
        for block in self.corpus.blocks(wanted):
            sets = sets_of(block.contents, analyzer)
            sums.append(np.diff(np.append(np.uint64(0), sets.values.cumsum())[sets.offsets]))
        ours, theirs = np.concatenate(sums)[np.searchsorted(wanted, [rows, partners])]
        return int(np.count_nonzero(ours != theirs))


def columns_for(has_several_files: bool) -> tuple[str, ...]:
    return _COLUMNS + _FILE_COLUMNS if has_several_files else _COLUMNS


def score_bins(threshold: float) -> list[float]:
    """Return the least score of each bin of the histogram. The last holds only the score 1."""
    steps = 20 if threshold >= 0.5 else 10
    above = (step / steps for step in range(math.floor(threshold * steps), steps + 1))
    return [threshold, *(each for each in above if each > threshold)]


def groups_of(corpus: Corpus, largest: Sequence[tuple[int, int]]) -> list[Group]:
    groups = []
    for size, row in largest:
        (entry,) = corpus.entries(np.array([row]))
        words = (
            entry.content.split(None, _LONGEST_PREVIEW) if isinstance(entry.content, str) else None
        )
        text = " ".join(map(str, entry.content if words is None else words))
        groups.append(Group(size, entry.file, entry.line, shorten(text, _LONGEST_PREVIEW)))
    return groups
