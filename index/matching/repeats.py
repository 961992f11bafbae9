"""From pairs of distinct texts to pairs of rows.

Rows with the same set are told apart by what they hold, and never by their position. So the order
of a table does not decide which of its repeated rows is matched.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from nearsift.hashing.ragged import Floats, Int64s, Ragged, UInt64s
from nearsift.index.matching.assignment import TextPairs
from nearsift.index.matching.candidates import scores_of, texts_of


class Table(Protocol):
    @property
    def texts(self) -> Sequence[str]:
        """The text of each row."""

    def sort_keys(self, rows: list[int]) -> Sequence[Any]:
        """Return a value for each of these rows that depends on all its fields."""


class Groups(NamedTuple):
    """The rows of each distinct text, in an order that depends only on their content."""

    rows: Ragged
    texts: Sequence[str]

    @classmethod
    def of(cls, table: Table, rows: Ragged) -> "Groups":
        sizes = rows.sizes()
        groups = np.arange(len(sizes)).repeat(sizes)
        places = np.flatnonzero(sizes[groups] > 1)
        repeated = rows.values[places].tolist()
        texts = map(table.texts.__getitem__, repeated)
        keys = zip(groups[places].tolist(), texts, table.sort_keys(repeated), repeated, strict=True)
        ordered = rows.values.copy()
        ordered[places] = [row for *_, row in sorted(keys)]
        return cls(Ragged(ordered, rows.offsets), table.texts)


def one_to_one(pairs: TextPairs, left: Groups, right: Groups) -> tuple[Int64s, Int64s]:
    """Return the left and the right rows, `pairs.copies` for each pair."""
    is_repeated = (left.rows.sizes_of(pairs.left) > 1) | (right.rows.sizes_of(pairs.right) > 1)
    for pair in np.flatnonzero(is_repeated & (pairs.scores == 1)).tolist():
        _align(left.rows.row(pairs.left[pair]), left, right.rows.row(pairs.right[pair]), right)
    return (
        _hand_out(pairs.left.repeat(pairs.copies), left.rows),
        _hand_out(pairs.right.repeat(pairs.copies), right.rows),
    )


def best_of_each(
    candidates: UInt64s, limit: int, left: Groups, right: Groups
) -> tuple[Int64s, Int64s, Floats]:
    """Return the best `limit` right rows of each left row, and their scores, best first."""
    sizes = np.where(candidates > 0, right.rows.sizes_of(texts_of(candidates)), 0)
    wanted = (limit - (sizes.cumsum(axis=1) - sizes)).clip(0, sizes)
    # One entry for each left text and right row, and then one for each left row and right row.
    chosen = candidates.ravel().repeat(wanted.ravel())
    left_texts = np.arange(len(candidates)).repeat(wanted.sum(axis=1))
    copies = left.rows.sizes_of(left_texts)
    ranks = _count_up(wanted.ravel()).repeat(copies)
    left_rows = left.rows.values[left.rows.offsets[left_texts].repeat(copies) + _count_up(copies)]
    chosen = chosen.repeat(copies)
    right_texts = texts_of(chosen)
    right_rows = right.rows.values[right.rows.offsets[right_texts] + ranks]
    scores = scores_of(chosen)

    # Of several right rows with the left row's set, those with its very text come first.
    tied = np.flatnonzero((scores == 1) & (right.rows.sizes_of(right_texts) > 1))
    preferred: dict[tuple[int, str], list[int]] = {}
    for place in tied.tolist():
        text = left.texts[left_rows[place]]
        key = (int(right_texts[place]), text)
        if key not in preferred:
            rows = right.rows.row(key[0]).tolist()
            preferred[key] = sorted(rows, key=lambda row: right.texts[row] != text)[:limit]
        right_rows[place] = preferred[key][ranks[place]]

    order = np.argsort(-scores, kind="stable")
    return left_rows[order], right_rows[order], scores[order]


def _align(left_rows: Int64s, left: Groups, right_rows: Int64s, right: Groups) -> None:
    """Reorder two groups with one set, so that rows with the very same text are paired first."""
    waiting: defaultdict[str, deque[int]] = defaultdict(deque)
    for row in right_rows.tolist():
        waiting[right.texts[row]].append(row)
    paired = {}
    unpaired = []
    for row in left_rows.tolist():
        if same := waiting.get(left.texts[row]):
            paired[row] = same.popleft()
        else:
            unpaired.append(row)
    left_rows[:] = [*paired, *unpaired]
    right_rows[:] = [*paired.values(), *(row for rows in waiting.values() for row in rows)]


def _hand_out(texts: Int64s, rows: Ragged) -> Int64s:
    """Give each mention of a text the next of its rows."""
    order = np.argsort(texts, kind="stable")
    turns = np.empty(len(texts), np.int64)
    turns[order] = _count_up(np.bincount(texts))
    found: Int64s = rows.values[rows.offsets[texts] + turns]
    return found


def _count_up(counts: Int64s) -> Int64s:
    """[2, 0, 3] -> [0, 1, 0, 1, 2]."""
    starts: Int64s = counts.cumsum() - counts
    return np.arange(counts.sum()) - starts.repeat(counts)
