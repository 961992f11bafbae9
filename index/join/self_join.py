"""The similar pairs, or the groups of near-duplicates, among some sets. A row is one set.

Of identical sets, only the first is compared with others. Its copies are put back in the answer.
"""

from collections.abc import Iterator

import numpy as np

from nearsift.hashing.ragged import Floats, Int64s, Ragged
from nearsift.index.join import linking, signatures
from nearsift.index.join.comparing import Comparer, first_copies
from nearsift.index.join.linking import Clusters, Edges, KeptRows, Links
from nearsift.index.model.queries import Linkage

_PAIRS_PER_PAGE = 2**13


class SelfJoin:
    """Call either `pairs` or `link`, and only once: they use up the same scratch space."""

    def __init__(self, sets: Ragged, threshold: float, exact: bool) -> None:
        firsts = first_copies(sets)
        #: For each distinct set, the first row that has it.
        self._firsts = np.flatnonzero(firsts == np.arange(len(firsts)))
        #: For each row, the index of its distinct set.
        self._set_of_row = np.searchsorted(self._firsts, firsts)
        distinct = sets if len(self._firsts) == len(firsts) else sets.take(self._firsts)
        self._buckets = signatures.build(distinct, threshold, exact)
        self._kernel_arguments = (Comparer.of(distinct), self._buckets, float(threshold))
        #: After `link`: for each row, the row that is kept for its group, and its own link.
        self.keeps = np.arange(len(firsts))
        self.links = Links.none(len(firsts))

    def pairs(self) -> Iterator[tuple[Int64s, Int64s, Floats]]:
        """Yield the pairs in batches of (earlier rows, later rows, scores). Some may be empty."""
        count = len(self._firsts)
        sizes = np.bincount(self._set_of_row, minlength=count)
        copies = Ragged(np.argsort(self._set_of_row, kind="stable"), np.append(0, sizes.cumsum()))
        edges = Edges.with_capacity(count + _PAIRS_PER_PAGE)
        done = 0
        while done < count:
            edges.filled[0] = 0
            start = done
            done = linking.pair_up(*self._kernel_arguments, done, edges)
            # A set that has copies is also paired with itself, with the score 1.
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
            while True:
                done = linking.keep_first(*self._kernel_arguments, done, links, kept_rows, 0)
                if done >= count:
                    break
                yield
            keeps = links.matches
        else:
            edges = Edges.with_capacity(count)
            clusters = Clusters.of(self._buckets)
            while True:
                done = linking.connect(*self._kernel_arguments, done, edges, clusters)
                if done >= count:
                    break
                yield
            linking.root_trees(edges, clusters.parents, links)
            keeps = clusters.parents
        firsts = self._firsts
        set_of_row = self._set_of_row
        self.keeps = firsts[keeps[set_of_row]]
        self.links = Links(firsts[links.matches[set_of_row]], links.scores[set_of_row])
        # A copy is linked to the first row with its set. But under keep_first a link must lead to
        # a kept row. So if that first row is not kept, the copy has the same link as it has.
        is_copy = firsts[set_of_row] != np.arange(len(set_of_row))
        if linkage == "keep_first":
            is_copy &= self.links.scores == 0
        self.links.matches[is_copy] = firsts[set_of_row[is_copy]]
        self.links.scores[is_copy] = 1


def _expand(
    copies: Ragged, lefts: Int64s, rights: Int64s, scores: Floats
) -> Iterator[tuple[Int64s, Int64s, Floats]]:
    """Turn pairs of distinct sets into pairs of rows, in batches, since there may be billions.

    `copies` lists the rows of each distinct set. A pair of sets stands for a grid, with the left
    set's rows down and the right set's rows across. The cells of all the grids are numbered in
    order, and a batch is a range of those numbers.
    """
    widths = copies.sizes_of(rights)
    starts = np.append(0, (copies.sizes_of(lefts) * widths).cumsum())
    for first in range(0, max(1, starts[-1]), _PAIRS_PER_PAGE):
        cells = np.arange(first, min(first + _PAIRS_PER_PAGE, starts[-1]))
        pair = np.searchsorted(starts, cells, "right") - 1
        down, across = np.divmod(cells - starts[pair], widths[pair])
        ours = copies.values[copies.offsets[lefts[pair]] + down]
        theirs = copies.values[copies.offsets[rights[pair]] + across]
        # The grid of a set with itself has each pair twice, so only its upper triangle counts.
        once = (lefts[pair] != rights[pair]) | (down < across)
        yield np.minimum(ours, theirs)[once], np.maximum(ours, theirs)[once], scores[pair[once]]
