"""The kernels that compare the sets within each bucket. A row is one of the n sets.

`pair_up`, `keep_first` and `connect` start at a given row, do a limited amount of work, and return
the row to continue from. That lets a caller stream results, and stop when nobody wants them.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.ragged import Floats, Int64s
from nearsift.index.join.arrays import Allocate, full, moved
from nearsift.index.join.comparing import WORK, Comparer, score
from nearsift.index.join.signatures import Buckets

# This much work, as `Comparer` counts it, takes some tens of milliseconds.
WORK_PER_CALL = 2**23


class Edges(NamedTuple):
    """Pairs of rows that match, of which the first `filled[0]` are in use.

    `lefts` and `rights` are int64[capacity], `scores` is float64[capacity], `filled` is int64[1].
    """

    lefts: Int64s
    rights: Int64s
    scores: Floats
    filled: Int64s

    @classmethod
    def with_capacity(cls, count: int, allocate: Allocate = np.empty) -> "Edges":
        return cls(
            allocate(count, np.int64),
            allocate(count, np.int64),
            allocate(count, np.float64),
            np.zeros(1, np.int64),
        )


class Links(NamedTuple):
    """For each row, the row that it duplicates, int64[n], and their score, float64[n].

    A row that is kept has the score 0.
    """

    matches: Int64s
    scores: Floats

    @classmethod
    def none(cls, count: int, allocate: Allocate = np.zeros) -> "Links":
        return cls(moved(np.arange(count), allocate), allocate(count, np.float64))


class KeptRows(NamedTuple):
    """The rows that `keep_first` has kept so far, by bucket. All arrays are flat int64."""

    #: The kept rows of bucket i are kept[buckets.starts[i]:ends[i]].
    kept: Int64s
    ends: Int64s
    #: For each row, a number below n that stands for its id. Rows may have the same id.
    names: Int64s
    #: For each such number, the row that is now kept under that id, or -1.
    holders: Int64s

    @classmethod
    def of(cls, buckets: Buckets, names: Int64s, allocate: Allocate = np.zeros) -> "KeptRows":
        kept = allocate(len(buckets.members), np.int64)
        ends = allocate(len(buckets.starts) - 1, np.int64)
        ends[:] = buckets.starts[:-1]
        return cls(kept, ends, names, full(len(names), -1, allocate))


class Clusters(NamedTuple):
    """The rows that `connect` has seen so far, in linked lists. All arrays are flat int64.

    A component is a group of rows linked by matches. A cluster is some rows of one bucket that
    are in the same component. Each bucket has a list of clusters, and each cluster has a list of
    memberships. A membership is one row's place in one bucket: an index into
    `Buckets.memberships`. A cluster is known by its first membership, and -1 ends a list.
    """

    #: For each bucket, its first cluster.
    firsts: Int64s
    #: For each membership, its row and the next membership of its cluster.
    rows: Int64s
    nexts: Int64s
    #: For each cluster, its last membership and the next cluster of its bucket.
    lasts: Int64s
    siblings: Int64s
    #: For each row, its parent in a union-find forest. A component's root is its earliest row.
    parents: Int64s

    @classmethod
    def of(cls, buckets: Buckets, allocate: Allocate = np.zeros) -> "Clusters":
        firsts = full(len(buckets.starts), -1, allocate)
        rows, nexts, lasts, siblings = (allocate(len(buckets.members), np.int64) for _ in range(4))
        parents = moved(np.arange(len(buckets.offsets) - 1), allocate)
        return cls(firsts, rows, nexts, lasts, siblings, parents)


@inline
def should_continue(comparer: Comparer, row: int) -> bool:
    """Say whether this call should do `row`. If it has worked enough, reset the count."""
    if comparer.state[WORK] < WORK_PER_CALL:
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
    """Add to `edges` each row's matches among later rows.

    This stops before a row whose matches might not fit, so `edges` needs a capacity of n or more.
    """
    while should_continue(comparer, row) and edges.filled[0] + len(comparer.visitors) <= len(
        edges.scores
    ):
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

    The first `given` rows are kept without being compared. A row that already has a score in
    `links` has a match elsewhere, and is not kept.

    A kept row replaces any earlier row with the same id. For that reason two rows with the same id
    never count as a match.

    Rows are compared only with kept rows. So a large cluster of near-duplicates costs one
    comparison for each row, not one for each pair.
    """
    matches, scores = links
    kept, ends, names, holders = kept_rows
    while should_continue(comparer, row):
        own = buckets.memberships[buckets.offsets[row] : buckets.offsets[row + 1]]
        for bucket in own:
            slot = buckets.starts[bucket]
            while row >= given and slot < ends[bucket] and scores[row] < 1:
                other = kept[slot]
                if holders[names[other]] != other:
                    # A later row with the same id has replaced it, so it leaves the bucket.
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


def components(
    comparer: Comparer,
    buckets: Buckets,
    threshold: float,
    allocate: Allocate,
    oldest_first: bool = False,
) -> Generator[None, None, tuple[Edges, Int64s]]:
    """Pause now and then. Return the edges that join components, and the union-find forest."""
    count = len(comparer.visitors)
    edges = Edges.with_capacity(count, allocate)
    clusters = Clusters.of(buckets, allocate)
    done = 0
    while (
        done := connect(comparer, buckets, threshold, done, edges, clusters, oldest_first)
    ) < count:
        yield
    return edges, clusters.parents


@kernel
def connect(
    comparer: Comparer,
    buckets: Buckets,
    threshold: float,
    row: int,
    edges: Edges,
    clusters: Clusters,
    oldest_first: bool,
) -> int:
    """Find the connected components, adding an edge whenever a match joins two of them.

    A row is not compared with a cluster that is already in its own component. With any other
    cluster, it is compared only until the first match. So a large group of near-duplicates costs
    one comparison for each row, not one for each pair.

    A cluster's rows are tried from the newest. With `oldest_first`, its oldest is tried before.
    """
    firsts, rows, nexts, lasts, siblings, parents = clusters
    while should_continue(comparer, row):
        for own in range(buckets.offsets[row], buckets.offsets[row + 1]):
            bucket = buckets.memberships[own]
            cluster = firsts[bucket]
            # The row starts a new cluster at the front of the bucket's list.
            firsts[bucket] = own
            rows[own] = row
            nexts[own] = -1
            lasts[own] = own
            previous = own
            while cluster >= 0:
                ours = _root(parents, row)
                theirs = _root(parents, rows[cluster])
                member = lasts[cluster] if oldest_first else cluster
                following = cluster if oldest_first else nexts[cluster]
                while ours != theirs and member >= 0:
                    found = score(comparer, row, rows[member], threshold)
                    if found > 0:
                        _add(edges, row, rows[member], found)
                        parents[max(ours, theirs)] = min(ours, theirs)
                        ours = theirs
                    member = following
                    following = nexts[max(member, 0)]
                if ours == theirs:
                    # They are in one component, so the row's cluster absorbs this one.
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
    """Fill `links` so that following them from any row leads to its component's earliest row.

    `edges` and `parents`, int64[n], come from `connect`. The edges form one tree for each
    component. Afterwards `parents` holds the earliest row of each row's component.

    Leaves are removed one by one, and each is linked along its only remaining edge. Each row keeps
    the xor of the numbers of its remaining edges. For a leaf, that is the number of its one edge.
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
