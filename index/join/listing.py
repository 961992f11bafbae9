"""A collection's duplicate pairs and groups, in pages.

A page may be empty. That gives the caller a chance to stop during a long computation.
"""

from collections.abc import Generator
from itertools import pairwise

import numpy as np

from nearsift.hashing.ragged import concatenate
from nearsift.index.join.self_join import SelfJoin
from nearsift.index.model.replies import Group, Member, Pair
from nearsift.index.model.requests import GroupsRequest, PairsRequest
from nearsift.index.segment.segment import split_ids
from nearsift.index.segment.snapshot import Snapshot

_GROUPS_PER_PAGE = 1000


def pairs(snapshot: Snapshot, request: PairsRequest) -> Generator[list[Pair], None, None]:
    yield []
    join, ids = _prepare(snapshot, request)
    # Let go of the segments, which merges may replace while a slow client reads.
    del snapshot
    for earlier, later, scores in join.pairs():
        yield list(map(Pair, ids[earlier], ids[later], scores.tolist()))


def groups(snapshot: Snapshot, request: GroupsRequest) -> Generator[list[Group], None, None]:
    yield []
    join, ids = _prepare(snapshot, request)
    del snapshot
    for _ in join.link(request.linkage):
        yield []
    matches, scores = join.links
    # The members are the rows with a score. Sort them by the row that their group keeps.
    rows = np.flatnonzero(scores)
    rows = rows[np.argsort(join.keeps[rows], kind="stable")]
    keeps, starts = np.unique(join.keeps[rows], return_index=True)
    starts = np.append(starts, len(rows))
    for first in range(0, len(keeps), _GROUPS_PER_PAGE):
        edges = starts[first : first + _GROUPS_PER_PAGE + 1]
        some = rows[edges[0] : edges[-1]]
        members = list(map(Member, ids[some], ids[matches[some]], scores[some].tolist()))
        spans = pairwise((edges - edges[0]).tolist())
        yield [
            Group(ids[keep], members[slice(*span)])
            for keep, span in zip(keeps[first:], spans, strict=False)
        ]


def _prepare(snapshot: Snapshot, request: PairsRequest) -> tuple[SelfJoin, np.ndarray]:
    """Return the join and each row's id. The rows are the live documents, in order of writing."""
    live = [(segment, np.flatnonzero(segment.live)) for segment in snapshot.segments]
    ids = split_ids(concatenate([segment.ids_at(rows) for segment, rows in live]).values)
    sets = concatenate([segment.sets_at(rows) for segment, rows in live])
    return SelfJoin(sets, request.threshold, request.exact), np.array(ids, object)
