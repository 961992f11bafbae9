"""The one place that chooses between the bucket tables and an exact search."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearsift.hashing.ragged import Int64s
from nearsift.index.model.queries import Query
from nearsift.index.model.settings import Settings

#: What the kernel is asked for one query. `excluded` is a document to leave out, or 0.
TASK = np.dtype(
    [
        ("limit", np.int64),
        ("threshold", np.float64),
        ("exact", np.bool_),
        ("is_jaccard", np.bool_),
        ("excluded", np.int64),
    ],
    align=True,
)


class Method(enum.Enum):
    #: Score the documents that share a bucket with the query. Some matches may be missed.
    BUCKETS = enum.auto()
    #: Consider every document, through the inverted lists where a segment has them.
    EXACT = enum.auto()


class Plan(NamedTuple):
    """How to answer some queries, and what to promise for each."""

    #: TASK[queries].
    tasks: np.ndarray
    expected_recalls: list[float]

    def part(self, queries: slice) -> "Plan":
        return Plan(self.tasks[queries], self.expected_recalls[queries])


def method_of(query: Query) -> Method:
    """The tables cannot find a small set in a large one, so containment is always exact."""
    return Method.EXACT if query.exact or query.measure == "containment" else Method.BUCKETS


def method_for_duplicates(threshold: float, collection_threshold: float) -> Method:
    """For a job that acts on its matches. The tables were not built for any lower score."""
    return Method.EXACT if threshold < collection_threshold else Method.BUCKETS


def plan(queries: Sequence[Query], excluded: Sequence[int], settings: Settings) -> Plan:
    """Plan users' queries. `excluded` has the number of the document that each leaves out, or 0."""
    bucket_recalls = {
        threshold: settings.expected_recall(settings.threshold if threshold is None else threshold)
        for threshold in {query.threshold for query in queries}
    }
    tasks = []
    recalls = []
    for query, number in zip(queries, excluded, strict=True):
        is_exact = method_of(query) is Method.EXACT
        is_jaccard = query.measure == "jaccard"
        tasks.append((query.limit, query.threshold or 0.0, is_exact, is_jaccard, number))
        recalls.append(1.0 if is_exact else bucket_recalls[query.threshold])
    return Plan(np.array(tasks, TASK), recalls)


def uniform_tasks(method: Method, limit: int, threshold: float, excluded: Int64s) -> np.ndarray:
    """Return TASK[n] for Jaccard queries that differ only in the document that they leave out."""
    task = (limit, threshold, method is Method.EXACT, True, 0)
    tasks = np.array([task], TASK).repeat(len(excluded))
    tasks["excluded"] = excluded
    return tasks
