"""A collection's real recall, measured on a sample of its own documents against exact search."""

import numpy as np

from nearsift.hashing.ragged import Int64s, Ragged, concatenate
from nearsift.index.evaluation import recall
from nearsift.index.model.queries import DEFAULT_LIMIT
from nearsift.index.model.replies import Audit
from nearsift.index.model.requests import AuditRequest
from nearsift.index.runtime.threads import Threads
from nearsift.index.search import planner
from nearsift.index.segment.snapshot import Snapshot


def audit(snapshot: Snapshot, request: AuditRequest, threads: Threads) -> Audit:
    threshold = request.threshold or snapshot.settings.threshold
    sets, numbers = _sample(snapshot, request)
    true = recall.count(snapshot, sets, numbers, threshold, planner.LISTS, threads)
    found = recall.count(snapshot, sets, numbers, threshold, planner.BUCKETS, threads)
    share = len(numbers) / max(1, snapshot.count)
    estimate = recall.per_query(true.matches, found.matches, share)
    asks_top_k = request.threshold is None
    return Audit(
        threshold=threshold,
        sampled=len(numbers),
        matched=int(np.count_nonzero(true.matches)),
        true_matches=int(true.matches.sum()),
        found=int(found.matches.sum()),
        recall=estimate.value if estimate else None,
        recall_interval=(estimate.low, estimate.high) if estimate else None,
        confidence=recall.CONFIDENCE,
        expected_recall=snapshot.settings.expected_recall(threshold),
        candidates=float(found.candidates.sum() / max(1, len(numbers))),
        top_k=DEFAULT_LIMIT if asks_top_k else None,
        top_k_recall=recall.of_top_k(snapshot, sets, numbers, threads) if asks_top_k else None,
    )


def _sample(snapshot: Snapshot, request: AuditRequest) -> tuple[Ragged, Int64s]:
    """Return the sets and numbers of a random sample of the live documents.

    The sample depends on the order of the documents, but not on how they are split into segments.
    """
    size = min(request.sample, snapshot.count)
    generator = np.random.default_rng(request.seed)
    chosen = np.sort(generator.choice(snapshot.count, size, replace=False))
    sets = []
    numbers = []
    for segment in snapshot.segments:
        here, chosen = np.split(chosen, [np.searchsorted(chosen, segment.live_count)])
        chosen = chosen - segment.live_count
        positions = np.flatnonzero(segment.live)[here]
        sets.append(segment.sets_at(positions))
        numbers.append(segment.numbers_at(positions))
    return concatenate(sets), np.concatenate(numbers)
