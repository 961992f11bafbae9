"""The kernels that walk the buckets. Each does a share of the rows, and returns the next.

That lets a caller stream results, and stop when nobody wants them.
"""

from typing import NamedTuple

import numpy as np

from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.ragged import Floats, Int64s
from nearsift.index.join.comparing import WORK, Comparer, score
from nearsift.index.join.signatures import Buckets

# Some tens of milliseconds.
_WORK_PER_CALL = 2**23


class Edges(NamedTuple):
    """Verified pairs, of which the first `filled[0]` are in use."""

    lefts: Int64s
    rights: Int64s
    scores: Floats
    filled: Int64s

    @classmethod
    def room_for(cls, count: int) -> "Edges":
        return cls(
            np.empty(count, np.int64),
            np.empty(count, np.int64),
            np.empty(count),
            np.zeros(1, np.int64),
        )


class Links(NamedTuple):
    """For each row, the partner that it depends on and their score. A kept row's score is 0."""

    matches: Int64s
    scores: Floats

    @classmethod
    def none(cls, count: int) -> "Links":
        return cls(np.arange(count), np.zeros(count))


class KeptRows(NamedTuple):
    """The kept rows of bucket i are kept[starts[i]:ends[i]]. Row i's id is numbered names[i]."""

    kept: Int64s
    ends: Int64s
    names: Int64s
    #: For each id, the row that is kept under it.
    holders: Int64s

    @classmethod
    def of(cls, buckets: Buckets, names: Int64s) -> "KeptRows":
        kept = np.empty(len(buckets.members), np.int64)
        return cls(kept, buckets.starts[:-1].copy(), names, np.full(len(names), -1))


class Clusters(NamedTuple):
    """A bucket is a list of clusters, and a cluster a list of memberships of one component."""

    #: For each bucket, its first cluster, known by its first membership.
    firsts: Int64s
    #: For each membership: its row, the next of its cluster, and, if it is first, the last of its
    #: cluster and the next cluster.
    rows: Int64s
    nexts: Int64s
    lasts: Int64s
    siblings: Int64s
    #: For each row, a step towards the earliest of its component.
    parents: Int64s

    @classmethod
    def of(cls, buckets: Buckets) -> "Clusters":
        rows, nexts, lasts, siblings = np.empty((4, len(buckets.members)), np.int64)
        parents = np.arange(len(buckets.offsets) - 1)
        return cls(np.full(len(buckets.starts), -1), rows, nexts, lasts, siblings, parents)


@inline
def _goes_on(comparer: Comparer, row: int) -> bool:
    if comparer.state[WORK] < _WORK_PER_CALL:
        return row < len(comparer.visitors)
    comparer.state[WORK] = 0
    return False


@inline
def _add(edges: Edges, left: int, right: int, resemblance: float) -> None:
    at = edges.filled[0]
    edges.lefts[at] = left
    edges.rights[at] = right
    edges.scores[at] = resemblance
    edges.filled[0] += 1


@kernel
def pair_up(comparer: Comparer, buckets: Buckets, threshold: float, row: int, edges: Edges) -> int:
    """Add each row's matches among later rows, while `edges` has room for all of a row's."""
    while _goes_on(comparer, row) and edges.filled[0] + len(comparer.visitors) <= len(edges.scores):
        for membership in range(buckets.offsets[row], buckets.offsets[row + 1]):
            bucket = signed(buckets.memberships[membership])
            for slot in range(buckets.starts[bucket], buckets.starts[bucket + 1]):
                other = signed(buckets.members[slot])
                found = score(comparer, row, other, threshold) if other > row else 0.0
                if found > 0:
                    _add(edges, row, other, found)
        row += 1
    return row


@kernel
def keep_first(
    comparer: Comparer,
    buckets: Buckets,
    threshold: float,
    row: int,
    links: Links,
    kept_rows: KeptRows,
    given: int,
) -> int:
    """Link each row to its best match among those kept before it, or else keep it.

    The first `given` rows are kept regardless. A row that comes with a score is not kept. Keeping
    a row drops the one with its id, which is also no match for it. Only kept rows are shelved, so
    a crowd of similar rows costs one comparison each.
    """
    matches, scores = links
    kept, ends, names, holders = kept_rows
    while _goes_on(comparer, row):
        own = buckets.memberships[buckets.offsets[row] : buckets.offsets[row + 1]]
        for bucket in own:
            slot = buckets.starts[bucket]
            while row >= given and slot < ends[bucket] and scores[row] < 1:
                other = kept[slot]
                if holders[names[other]] != other:
                    ends[bucket] -= 1
                    kept[slot] = kept[ends[bucket]]
                    continue
                slot += 1
                found = score(comparer, row, other, max(threshold, scores[row]))
                is_better = found > scores[row] or (found > 0 and other < matches[row])
                if is_better and names[other] != names[row]:
                    matches[row] = other
                    scores[row] = found
        if scores[row] == 0:
            holders[names[row]] = row
            for bucket in own:
                kept[ends[bucket]] = row
                ends[bucket] += 1
        row += 1
    return row


@kernel
def connect(
    comparer: Comparer,
    buckets: Buckets,
    threshold: float,
    row: int,
    edges: Edges,
    clusters: Clusters,
) -> int:
    """Add one edge for each two components that a row joins.

    A cluster of the row's own component is passed over whole, and another is left at its first
    match. So a crowd of similar rows costs one comparison each.
    """
    firsts, rows, nexts, lasts, siblings, parents = clusters
    while _goes_on(comparer, row):
        for own in range(buckets.offsets[row], buckets.offsets[row + 1]):
            bucket = buckets.memberships[own]
            cluster = firsts[bucket]
            firsts[bucket] = own
            rows[own] = row
            nexts[own] = -1
            lasts[own] = own
            previous = own
            while cluster >= 0:
                ours = _root(parents, row)
                theirs = _root(parents, rows[cluster])
                member = cluster
                while ours != theirs and member >= 0:
                    found = score(comparer, row, rows[member], threshold)
                    if found > 0:
                        _add(edges, row, rows[member], found)
                        parents[max(ours, theirs)] = min(ours, theirs)
                        ours = theirs
                    member = nexts[member]
                if ours == theirs:
                    nexts[lasts[own]] = cluster
                    lasts[own] = lasts[cluster]
                else:
                    siblings[previous] = cluster
                    previous = cluster
                cluster = siblings[cluster]
            siblings[previous] = -1
        row += 1
    return row


@kernel
def root_trees(edges: Edges, parents: Int64s, links: Links) -> None:
    """Point each tree of `edges` to its earliest row, and set `parents` to that row.

    Leaves are taken off one by one. A leaf's one remaining edge is the xor of all that it has had.
    """
    degrees = np.zeros(len(parents), np.int64)
    remaining = np.zeros(len(parents), np.int64)
    for edge in range(edges.filled[0]):
        for end in (edges.lefts[edge], edges.rights[edge]):
            degrees[end] += 1
            remaining[end] ^= edge
    for row in range(len(parents)):
        parents[row] = parents[parents[row]]
        leaf = row
        while degrees[leaf] == 1 and parents[leaf] != leaf:
            edge = remaining[leaf]
            other = edges.lefts[edge] + edges.rights[edge] - leaf
            links.matches[leaf] = other
            links.scores[leaf] = edges.scores[edge]
            degrees[leaf] = 0
            degrees[other] -= 1
            remaining[other] ^= edge
            leaf = other


@inline
def _root(parents: Int64s, row: int) -> int:
    while parents[row] != row:
        parents[row] = parents[parents[row]]
        row = parents[row]
    return row
