"""What the user is told: which item was found where, and what may make the result misleading."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from nearsift.hashing.ragged import Int64s
from nearsift.index.corpus.containment.items import Items
from nearsift.index.corpus.containment.matching import Matches
from nearsift.index.corpus.containment.search import BRIEF, Found
from nearsift.index.corpus.files.corpus import Corpus
from nearsift.index.corpus.running.runner import Task
from nearsift.index.corpus.running.shuffle import Range, Shuffle
from nearsift.index.formats.options import Options
from nearsift.index.model.settings import Analyzer
from nearsift.index.model.wording import counted

COLUMNS = ("id", "line", "item", "item_line", "score", "file", "item_file")
_ROWS_AT_ONCE = 2**13
_UNITS = {"word": "word", "char": "character"}


class Reporter(NamedTuple):
    corpus: Corpus
    exam: Corpus
    matches: Shuffle

    def write(self, task: Task, keys: Range) -> str:
        """Write a range's rows as NDJSON, each record's best item first. Return the file's name."""
        matches = Matches.of(self.matches.read(keys))
        order = np.lexsort((matches.items, -matches.scores, matches.rows))
        with task.work.create(task.name) as file:
            for first in range(0, len(order), _ROWS_AT_ONCE):
                some = Matches._make(each[order[first : first + _ROWS_AT_ONCE]] for each in matches)
                file.write(msgspec.json.Encoder().encode_lines(self._rows(some)))
        return task.name

    def _rows(self, matches: Matches) -> Iterator[dict[str, Any]]:
        records = _places(self.corpus, matches.rows)
        items = _places(self.exam, matches.items)
        for record, item, score in zip(records, items, matches.scores.tolist(), strict=True):
            values = (record.id, record.line, item.id, item.line, score, record.file, item.file)
            yield dict(zip(COLUMNS, values, strict=True))


class _Place(NamedTuple):
    file: str
    line: int
    id: str


def _places(corpus: Corpus, rows: Int64s) -> list[_Place]:
    wanted, positions = np.unique(rows, return_inverse=True)
    places = [_Place(each.file, each.line, each.id) for each in corpus.entries(wanted)]
    return [places[position] for position in positions.tolist()]


def cautions(items: Items, found: Found, analyzer: Analyzer, options: Options) -> list[str]:
    """Say why records may have been kept, or dropped, against the user's expectation."""
    unit = _UNITS[analyzer.unit]
    sentences = []
    if not items.kinds:
        sentences.append("There are no items with any content, so nothing could be found.")
    elif found.kinds and not items.kinds & found.kinds:
        (ours,) = items.kinds
        (theirs,) = found.kinds
        sentences.append(
            f"The items were read as {ours} and the records as {theirs}, which seldom match. "
            "To read a field's lists as text, add [] to its name."
        )
    if found.only_brief:
        least = BRIEF[analyzer.unit]
        longer = options.format_option("shingle", f"{analyzer.unit}:{least}")
        sentences.append(
            f"Dropped only for items of under {least} {unit}s, which can occur by chance: "
            f"{counted(found.only_brief, 'record')}. With {longer}, such items are not judged."
        )
    if items.too_short:
        sentence = f"Too short to judge: {counted(items.too_short, 'item')}"
        if analyzer.size == 1:
            sentence += f" with no {unit}s."
        else:
            shorter = options.format_option("shingle", f"{analyzer.unit}:{analyzer.size - 1}")
            sentence += (
                f" of under {analyzer.size} {unit}s. Only a record that says nothing else is "
                f"dropped for one. To look inside records, use shorter shingles, as in {shorter}."
            )
        sentences.append(sentence)
    return sentences
