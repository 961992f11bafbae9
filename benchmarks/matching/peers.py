"""The peers, each with two cores, and with what a user would have to add to them."""

from collections.abc import Iterable

import numpy as np

from benchmarks.matching.tables import Pair, Tables

#: A score from 0 to 1, a left row and a right row.
Scored = tuple[float, int, int]

SCORERS = ("token_sort_ratio", "token_set_ratio", "WRatio")

_CORES = 2
_CANDIDATES = 8
_ROWS_AT_ONCE = 1000


def with_rapidfuzz(tables: Tables, scorer: str) -> list[Scored]:
    """Return each left row's best candidates."""
    from rapidfuzz import fuzz, process, utils

    scores = process.cdist(
        tables.left,
        tables.right,
        scorer=getattr(fuzz, scorer),
        processor=utils.default_process,
        workers=_CORES,
    )
    best = np.argsort(-scores, axis=1, kind="stable")[:, :_CANDIDATES].tolist()
    return [
        (float(scores[left, right]) / 100, left, right)
        for left, row in enumerate(best)
        for right in row
    ]


def with_fastest_rapidfuzz(tables: Tables, threshold: float) -> list[Scored]:
    """Return each left row's best by token_sort_ratio. Sorting first lets it use SIMD."""
    from rapidfuzz import fuzz, process, utils

    left, right = (
        [" ".join(sorted(utils.default_process(text).split())) for text in texts]
        for texts in (tables.left, tables.right)
    )
    found: list[Scored] = []
    for start in range(0, len(left), _ROWS_AT_ONCE):
        scores = process.cdist(
            left[start : start + _ROWS_AT_ONCE],
            right,
            scorer=fuzz.ratio,
            score_cutoff=100 * threshold,
            dtype=np.uint8,
            workers=_CORES,
        )
        for row, best in enumerate(scores.argmax(axis=1).tolist()):
            if scores[row, best]:
                found.append((int(scores[row, best]) / 100, start + row, best))
    return found


def with_string_grouper(tables: Tables, threshold: float = 0.01) -> list[Scored]:
    """Return each left row's best candidates."""
    import pandas
    from string_grouper import match_strings

    found = match_strings(
        pandas.Series(tables.left),
        pandas.Series(tables.right),
        min_similarity=threshold,
        max_n_matches=_CANDIDATES,
        number_of_processes=_CORES,
        tfidf_matrix_dtype=np.float32,
    )
    columns = (found[name].tolist() for name in ("similarity", "left_index", "right_index"))
    return list(zip(*columns, strict=True))


def one_to_one(candidates: Iterable[Scored]) -> list[Scored]:
    """Take pairs from the best down, as nearsift does."""
    used_left = set()
    used_right = set()
    chosen = []
    for score, left, right in sorted(candidates, key=lambda each: -each[0]):
        if left not in used_left and right not in used_right:
            used_left.add(left)
            used_right.add(right)
            chosen.append((score, left, right))
    return chosen


def first_matches(candidates: Iterable[Scored]) -> list[Pair]:
    best: dict[int, int] = {}
    for _, left, right in sorted(candidates, key=lambda each: -each[0]):
        best.setdefault(left, right)
    return list(best.items())


def best_threshold(tables: Tables, candidates: Iterable[Scored]) -> tuple[float, float]:
    """Return the highest F1 that any threshold gives, and that threshold. This takes labels."""
    f1_at = {}
    right = 0
    for count, (score, *pair) in enumerate(one_to_one(candidates), 1):
        right += tuple(pair) in tables.truth
        f1_at[score] = 2 * right / (count + len(tables.truth))
    return max((f1, score) for score, f1 in f1_at.items())
