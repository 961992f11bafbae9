"""A collection's real recall, measured on a sample of its own documents against exact search."""

from collections.abc import Iterator

import numpy as np

from nearsift.hashing.ragged import Int64s, Ragged, concatenate
from nearsift.index.evaluation import recall
from nearsift.index.model.queries import DEFAULT_LIMIT
from nearsift.index.model.replies import Audit
from nearsift.index.model.requests import AuditRequest
from nearsift.index.runtime.threads import Threads
from nearsift.index.search import planner
from nearsift.index.segment.snapshot import Snapshot

#: 32 MB. Long documents are sampled in batches of about this many elements, to bound the memory.
_ELEMENTS_PER_BATCH = 2**22


def audit(snapshot: Snapshot, request: AuditRequest, threads: Threads) -> Audit:
    threshold = request.threshold or snapshot.settings.threshold
    asks_top_k = request.threshold is None
    by_lists = []
    by_buckets = []
    top_hits = np.zeros(2, np.int64)
    for sets, numbers in _sample(snapshot, request):
        by_lists.append(recall.count(snapshot, sets, numbers, threshold, planner.LISTS, threads))
        by_buckets.append(
            recall.count(snapshot, sets, numbers, threshold, planner.BUCKETS, threads)
        )
        if asks_top_k:
            top_hits += recall.of_top_k(snapshot, sets, numbers, threads)
    true = recall.Counts.join(by_lists)
    found = recall.Counts.join(by_buckets)
    top_found, top_true = top_hits.tolist()
    sampled = len(true.matches)
    estimate = recall.per_query(true.matches, found.matches, sampled / max(1, snapshot.count))
    return Audit(
        threshold=threshold,
        sampled=sampled,
        matched=int(np.count_nonzero(true.matches)),
        true_matches=int(true.matches.sum()),
        found=int(found.matches.sum()),
        recall=estimate.value if estimate else None,
        recall_interval=(estimate.low, estimate.high) if estimate else None,
        confidence=recall.CONFIDENCE,
        expected_recall=snapshot.settings.expected_recall(threshold),
        candidates=float(found.candidates.sum() / max(1, sampled)),
        top_k=DEFAULT_LIMIT if asks_top_k else None,
        top_k_recall=top_found / top_true if top_true else None,
    )


def _sample(snapshot: Snapshot, request: AuditRequest) -> Iterator[tuple[Ragged, Int64s]]:
    """Yield the sets and numbers of a random sample of the live documents, in batches.

    The sample depends on the order of the documents, but not on how they are split into segments.
    """
    size = min(request.sample, snapshot.count)
    generator = np.random.default_rng(request.seed)
    chosen = np.sort(generator.choice(snapshot.count, size, replace=False))
    sets = []
    numbers = []
    elements = 0
    for segment in snapshot.segments:
        here, chosen = np.split(chosen, [np.searchsorted(chosen, segment.live_count)])
        chosen = chosen - segment.live_count
        positions = np.flatnonzero(segment.live)[here]
        batch_of_each = segment.sizes_at(positions).cumsum() // _ELEMENTS_PER_BATCH
        for some in np.split(positions, np.flatnonzero(np.diff(batch_of_each)) + 1):
            sets.append(segment.sets_at(some))
            numbers.append(segment.numbers_at(some))
            elements += len(sets[-1].values)
            if elements >= _ELEMENTS_PER_BATCH:
                yield concatenate(sets), np.concatenate(numbers)
                sets = []
                numbers = []
                elements = 0
    if any(map(len, numbers)):
        yield concatenate(sets), np.concatenate(numbers)
