"""The similar pairs, or the groups of near-duplicates, among some sets. A row is one set.

Of identical sets, only the first is compared with others. Its copies are put back in the answer.
"""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import TypeVar, cast

import numpy as np

from nearsift.hashing.ragged import Floats, Int64s, Ragged
from nearsift.index.join import arrays, bands, linking, signatures
from nearsift.index.join.arrays import Allocate, moved
from nearsift.index.join.by_size import BySize
from nearsift.index.join.comparing import Comparer, first_copies
from nearsift.index.join.linking import Edges, KeptRows, Links
from nearsift.index.join.prefixes import Counters
from nearsift.index.model.queries import Linkage

Result = TypeVar("Result")

_PAIRS_PER_PAGE = 2**13
_BELOW_ANY_SCORE = 1e-300

#: n sets are a crowd if their buckets hold more than this times n * n pairs.
_CROWDED = 0.05
#: The work that a crowd may take, as `Comparer` counts it, before it is linked by size instead.
_WORK_PER_SET = 500
_WORK_PER_ELEMENT = 4
_LEAST_PAUSES = 16


class SelfJoin:
    """Call one of `pairs`, `link` and `match_references`, once: they use up the scratch space.

    The other arguments are for sets that are only some of a corpus:

    - `allocate` makes every lasting array that grows with the sets.
    - `counters` give the order of elements in the whole corpus.
    - `shape` is that of the corpus's bucket keys.
    - `groups`, int64[n], label rows that are known to belong together. Each row is then compared
      with all the others of its group, and with no more.
    """

    def __init__(
        self,
        sets: Ragged,
        threshold: float,
        exact: bool,
        *,
        allocate: Allocate = np.zeros,
        counters: Counters | None = None,
        shape: bands.Shape | None = None,
        groups: Int64s | None = None,
    ) -> None:
        firsts = first_copies(sets, allocate)
        #: For each distinct set, the first row that has it.
        self._firsts = moved(np.flatnonzero(firsts == np.arange(len(firsts))), allocate)
        #: For each row, the index of its distinct set.
        self._set_of_row = moved(np.searchsorted(self._firsts, firsts), allocate)
        rows = len(firsts)
        del firsts
        count = len(self._firsts)
        distinct = sets if count == rows else arrays.take(sets, self._firsts, allocate)
        self._allocate = allocate
        #: Kept only if `link` may need buckets that are not pruned.
        self._signer = None
        if groups is None:
            signer = signatures.Signer(distinct, threshold, allocate, counters)
            shape = None if exact else shape or bands.steepest_shape(threshold)
            self._buckets = signer.cheapest(shape)
            self._signer = signer if exact and signer.has_pruned else None
        else:
            self._buckets = signatures.given_buckets(groups[self._firsts], np.arange(count), count)
        self._comparer = Comparer.of(distinct, allocate)
        self._threshold = float(threshold)
        #: After `link`: for each row, the row that is kept for its group, and its own link.
        self.keeps = moved(np.arange(rows), allocate)
        self.links = Links.none(rows, allocate)

    @property
    def _kernel_arguments(self) -> tuple[Comparer, signatures.Buckets, float]:
        return self._comparer, self._buckets, self._threshold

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

    def link(self, linkage: Linkage) -> Generator[None, None, None]:
        """Fill `keeps` and `links`, pausing every few tens of milliseconds."""
        count = len(self._firsts)
        links = Links.none(count, self._allocate)
        if linkage == "keep_first":
            yield from self._keep_first(links, 0, 0)
            keeps = links.matches
        else:
            edges, keeps = yield from self._connect()
            linking.root_trees(edges, keeps, links)
        firsts = self._firsts
        set_of_row = self._set_of_row
        self.keeps[:] = firsts[keeps[set_of_row]]
        self._spread(links)
        # A copy is linked to the first row with its set. But under keep_first a link must lead to
        # a kept row. So if that first row is not kept, the copy has the same link as it has.
        is_copy = firsts[set_of_row] != np.arange(len(set_of_row))
        if linkage == "keep_first":
            is_copy &= self.links.scores == 0
        self.links.matches[is_copy] = firsts[set_of_row[is_copy]]
        self.links.scores[is_copy] = 1

    def match_references(self, references: int) -> Generator[None, None, None]:
        """Link each later row to its best match among the first `references`, and to no other."""
        given = int(np.searchsorted(self._firsts, references))
        links = Links.none(len(self._firsts), self._allocate)
        # A row that starts with a score is never kept, so no later row is compared with it.
        yield from self._keep_first(links, given, _BELOW_ANY_SCORE)
        links.scores[links.scores == _BELOW_ANY_SCORE] = 0
        links.scores[:given] = 1
        self._spread(links)
        self.links.scores[:references] = 0

    def _spread(self, links: Links) -> None:
        """Give each row the link of its distinct set."""
        self.links.matches[:] = self._firsts[links.matches[self._set_of_row]]
        self.links.scores[:] = links.scores[self._set_of_row]

    def _keep_first(self, links: Links, given: int, start: float) -> Generator[None, None, None]:
        """Every row after the first `given` starts with the score `start`."""
        links.scores[given:] = start
        if (yield from self._within_allowance(self._keep_first_plainly(links, given))) is None:
            links.matches[:] = np.arange(len(links.matches))
            links.scores[given:] = start
            yield from self._by_size().keep_first(links, given)

    def _keep_first_plainly(self, links: Links, given: int) -> Generator[None, None, Links]:
        count = len(self._firsts)
        names = moved(np.arange(count), self._allocate)
        kept_rows = KeptRows.of(self._buckets, names, self._allocate)
        done = 0
        while True:
            done = linking.keep_first(*self._kernel_arguments, done, links, kept_rows, given)
            if done >= count:
                return links
            yield

    def _connect(self) -> Generator[None, None, tuple[Edges, Int64s]]:
        found = yield from self._connect_plainly()
        if found is None:
            return (yield from self._by_size().connect())
        if self._signer is None:
            return found
        # Pruning keeps the components, but can change which matches join them. An exact answer
        # should not depend on it, so the rows that match are connected again.
        edges, _ = found
        has_match = np.zeros(len(self._firsts), np.bool_)
        has_match[edges.lefts[: edges.filled[0]]] = True
        has_match[edges.rights[: edges.filled[0]]] = True
        self._buckets = self._signer.by_prefix(has_match)
        self._comparer.visitors[:] = -1
        return (yield from self._connect_plainly()) or found

    def _connect_plainly(self) -> Generator[None, None, tuple[Edges, Int64s] | None]:
        return self._within_allowance(linking.components(*self._kernel_arguments, self._allocate))

    def _within_allowance(
        self, pauses: Generator[None, None, Result]
    ) -> Generator[None, None, Result | None]:
        """Give up, and return None, if the sets are a crowd and the work is far from linear."""
        count = len(self._firsts)
        is_crowd = self._buckets.pairs > _CROWDED * count * count
        linear_work = _WORK_PER_SET * count + _WORK_PER_ELEMENT * len(self._comparer.elements)
        allowed = _LEAST_PAUSES + linear_work // linking.WORK_PER_CALL if is_crowd else math.inf
        with closing(pauses):
            while allowed > 0:
                try:
                    next(pauses)
                except StopIteration as end:
                    return cast(Result, end.value)
                allowed -= 1
                yield
        return None

    def _by_size(self) -> BySize:
        sets = Ragged(self._comparer.elements, self._comparer.offsets)
        return BySize(sets, self._threshold, self._allocate)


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
