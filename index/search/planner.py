"""The one place that chooses between the bucket tables and the inverted lists.

The buckets are the quickest way to documents that score highly, but they miss some, and miss more
as the score falls. The lists miss nothing. So the buckets answer a query only when they are sure
enough, which means that they reach the collection's `recall`.

The choice depends on the query, the settings and the number of documents. It does not depend on
which lists have been built, so a query gets the same reply in a batch, alone or after a restart.
"""

import bisect
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearsift.hashing import sparse_curve
from nearsift.hashing.ragged import Int64s
from nearsift.index.model.queries import Query
from nearsift.index.model.settings import Settings

# The methods. They are plain integers, because the kernel reads them.
#: Score the documents that share a bucket with the query.
BUCKETS = 0
#: Consider every document, through the inverted lists where a segment has them.
LISTS = 1
#: Try the buckets, and stop there if they fill the limit with scores that they are sure to find
#: (the stopping rule of PUFFINN; Aumüller et al., ESA 2019). Otherwise go on to the lists.
BUCKETS_THEN_LISTS = 2

#: What the kernel is asked for one query.
TASK = np.dtype(
    [
        ("method", np.int64),
        ("limit", np.int64),
        ("threshold", np.float64),
        # For BUCKETS_THEN_LISTS, the score that the last hit must have for the buckets to do.
        ("enough", np.float64),
        ("is_jaccard", np.bool_),
        # The number of a document to leave out, or 0.
        ("excluded", np.int64),
    ],
    align=True,
)

#: In a smaller collection the lists cost about as little as the buckets, so a first try is wasted.
TRY_BUCKETS_FROM = 250_000
#: Scores are rounded to this many steps where the recall model is consulted for a score of its own.
_STEPS = 100


class Plan(NamedTuple):
    #: TASK[queries].
    tasks: np.ndarray
    #: For each query, the recall to promise if the buckets answer it.
    bucket_recalls: list[float]

    @property
    def list_searches(self) -> int:
        """How many of the queries may need the lists."""
        return int(np.count_nonzero(self.tasks["method"] != BUCKETS))


class Planner:
    """Plans the queries on one collection."""

    def __init__(self, settings: Settings, documents: int, has_lists: bool) -> None:
        """Without `has_lists`, considering every document means reading them all."""
        self._model = _model_of(settings)
        self._settings = settings
        self._has_lists = has_lists
        self._tries_buckets = documents >= TRY_BUCKETS_FROM

    def plan(self, queries: Sequence[Query], sizes: Sequence[int], excluded: Sequence[int]) -> Plan:
        """`sizes` are those of the queries' sets. `excluded` is as in TASK."""
        tasks = []
        recalls = []
        for query, size, number in zip(queries, sizes, excluded, strict=True):
            method, enough, recall = self._choose(query, size)
            is_jaccard = query.measure == "jaccard"
            tasks.append((method, query.limit, query.threshold or 0.0, enough, is_jaccard, number))
            recalls.append(recall)
        return Plan(np.array(tasks, TASK), recalls)

    def recall_without_lists(self, query: Query, size: int, scores: Sequence[float]) -> float:
        """The recall to promise when the buckets gave these scores, with no lists to go on to.

        A document belongs among the hits if it beats the last of them. If the limit is not filled,
        any document that reaches the threshold does.
        """
        lowest = query.threshold or 0.0
        if len(scores) == query.limit:
            lowest = max(lowest, math.floor(scores[-1] * _STEPS) / _STEPS)
        return self._model.recall(lowest, size) if size else 1.0

    def _choose(self, query: Query, size: int) -> tuple[int, float, float]:
        """Return the method, the task's `enough`, and the recall of an answer from the buckets."""
        if must_be_exact(query):
            return LISTS, 0.0, 1.0
        threshold = query.threshold
        if query.exact is False or not self._has_lists:
            return BUCKETS, 0.0, self._model.curve(threshold)
        if threshold:
            recall = self._model.recall(threshold, size)
            if recall >= self._settings.recall:
                return BUCKETS, 0.0, recall
        # A filtered search ranks several times, and each ranking must extend the one before.
        if self._tries_buckets and not query.filter:
            enough = self._model.lowest_sure_score(size)
            return BUCKETS_THEN_LISTS, enough, self._model.recall(enough, size)
        return LISTS, 0.0, 1.0


def must_be_exact(query: Query) -> bool:
    """The tables cannot find a small set in a large one, so containment is always exact."""
    return bool(query.exact) or query.measure == "containment"


def exact_for_duplicates(threshold: float, collection_threshold: float) -> bool | None:
    """The `exact` of a job that acts on its matches, and so cannot pass on a warning.

    The tables were not built for any score below the collection's threshold.
    """
    return True if threshold < collection_threshold else None


def uniform_tasks(method: int, limit: int, threshold: float, excluded: Int64s) -> np.ndarray:
    """Return TASK[n] for Jaccard queries that differ only in the document that they leave out."""
    tasks = np.array([(method, limit, threshold, 0.0, True, 0)], TASK).repeat(len(excluded))
    tasks["excluded"] = excluded
    return tasks


class _RecallModel:
    """What one collection's buckets find. Its methods remember their answers."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.curve = functools.lru_cache(256)(self._curve)
        self.recall = functools.lru_cache(2**13)(self._recall)
        self.lowest_sure_score = functools.lru_cache(2**11)(self._lowest_sure_score)

    def _curve(self, threshold: float | None) -> float:
        """The plain (K, L) curve at a query's threshold, or else at the collection's."""
        settings = self._settings
        return settings.expected_recall(settings.threshold if threshold is None else threshold)

    def _recall(self, score: float, size: int) -> float:
        """The chance of finding a document with this score, for a query of this size."""
        settings = self._settings
        return sparse_curve.candidate_probability(
            score, size, settings.scheme, settings.hashes_per_table, settings.tables
        )

    def _lowest_sure_score(self, size: int) -> float:
        """The lowest score that is found with the collection's recall. A score of 1 always is."""

        def is_sure(step: int) -> bool:
            return self.recall(step / _STEPS, size) >= self._settings.recall

        return bisect.bisect_left(range(_STEPS), True, lo=1, key=is_sure) / _STEPS


_model_of = functools.lru_cache(64)(_RecallModel)
