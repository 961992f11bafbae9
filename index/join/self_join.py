"""Pairs and groups of rows. Identical sets are collapsed first, and put back in the answer."""

from collections.abc import Iterator

import numpy as np

from nearsift.hashing.ragged import Floats, Int64s, Ragged
from nearsift.index.join import linking, signatures
from nearsift.index.join.comparing import Comparer, first_copies
from nearsift.index.join.linking import Clusters, Edges, KeptRows, Links
from nearsift.index.model.queries import Linkage

_PAIRS_PER_PAGE = 2**13


class SelfJoin:
    """It serves one question: `pairs` or `link`."""

    def __init__(self, sets: Ragged, threshold: float, exact: bool) -> None:
        firsts = first_copies(sets)
        #: Each distinct set's first row, and each row's distinct set.
        self._firsts = np.flatnonzero(firsts == np.arange(len(firsts)))
        self._kinds = np.searchsorted(self._firsts, firsts)
        distinct = sets if len(self._firsts) == len(firsts) else sets.take(self._firsts)
        self._buckets = signatures.build(distinct, threshold, exact)
        self._problem = (Comparer.of(distinct), self._buckets, float(threshold))
        #: After `link`: for each row, the row that is kept for its group, and its own link.
        self.keeps = np.arange(len(firsts))
        self.links = Links.none(len(firsts))

    def pairs(self) -> Iterator[tuple[Int64s, Int64s, Floats]]:
        """Yield pages, which may be empty, of earlier rows, later rows and scores."""
        count = len(self._firsts)
        sizes = np.bincount(self._kinds, minlength=count)
        copies = Ragged(np.argsort(self._kinds, kind="stable"), np.append(0, sizes.cumsum()))
        edges = Edges.room_for(count + _PAIRS_PER_PAGE)
        done = 0
        while done < count:
            edges.filled[0] = 0
            start = done
            done = linking.pair_up(*self._problem, done, edges)
            repeated = start + np.flatnonzero(sizes[start:done] > 1)
            filled = edges.filled[0]
            lefts = np.append(edges.lefts[:filled], repeated)
            rights = np.append(edges.rights[:filled], repeated)
            scores = np.append(edges.scores[:filled], np.ones(len(repeated)))
            order = np.lexsort((rights, lefts))
            yield from _expand(copies, lefts[order], rights[order], scores[order])

    def link(self, linkage: Linkage) -> Iterator[None]:
        """Fill `keeps` and `links`, pausing every few tens of milliseconds."""
        count = len(self._firsts)
        done = 0
        links = Links.none(count)
        if linkage == "keep_first":
            kept_rows = KeptRows.of(self._buckets, np.arange(count))
            while (done := linking.keep_first(*self._problem, done, links, kept_rows, 0)) < count:
                yield
            keeps = links.matches
        else:
            edges = Edges.room_for(count)
            clusters = Clusters.of(self._buckets)
            while (done := linking.connect(*self._problem, done, edges, clusters)) < count:
                yield
            linking.root_trees(edges, keeps := clusters.parents, links)
        firsts = self._firsts
        kinds = self._kinds
        self.keeps = firsts[keeps[kinds]]
        self.links = Links(firsts[links.matches[kinds]], links.scores[kinds])
        # A copy hangs on its first row. But under keep_first a match must be a row that is kept.
        hanging = firsts[kinds] != np.arange(len(kinds))
        if linkage == "keep_first":
            hanging &= self.links.scores == 0
        self.links.matches[hanging] = firsts[kinds[hanging]]
        self.links.scores[hanging] = 1


def _expand(
    copies: Ragged, lefts: Int64s, rights: Int64s, scores: Floats
) -> Iterator[tuple[Int64s, Int64s, Floats]]:
    """Turn pairs of distinct sets into pairs of rows, a page at a time: there may be billions."""
    widths = copies.sizes_of(rights)
    starts = np.append(0, (copies.sizes_of(lefts) * widths).cumsum())
    for first in range(0, max(1, starts[-1]), _PAIRS_PER_PAGE):
        cells = np.arange(first, min(first + _PAIRS_PER_PAGE, starts[-1]))
        pair = np.searchsorted(starts, cells, "right") - 1
        down, across = np.divmod(cells - starts[pair], widths[pair])
        ours = copies.values[copies.offsets[lefts[pair]] + down]
        theirs = copies.values[copies.offsets[rights[pair]] + across]
        once = (lefts[pair] != rights[pair]) | (down < across)
        yield np.minimum(ours, theirs)[once], np.maximum(ours, theirs)[once], scores[pair[once]]
