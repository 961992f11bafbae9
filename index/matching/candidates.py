"""Each text's best partners in the other table, found by adding weights along inverted lists.

A search that reads the list of each of its elements is exact. Nearly all of that work goes to
common elements, which weigh least. So a pruned search reads only its shortest lists, up to a
budget. Either search then scores a shortlist in full, so every score is exact.
"""

import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearsift.hashing.intrinsics import prefetch
from nearsift.hashing.jit import inline, kernel, signed, subroutine
from nearsift.hashing.ragged import Bytes, Int64s, UInt32s, UInt64s
from nearsift.index.matching.weighting import Sets, Side, prefetch_set, total_weights
from nearsift.index.model.progress import Advance
from nearsift.index.runtime.threads import Threads

#: A candidate is a uint64 with its score, times ONE, in the high half and its text in the low
#: half. So candidates sort by score. 0 stands for no candidate.
ONE = 2**31
#: Two tables are searched exactly if that reads at most this many entries of lists.
MOST_EXACT_ENTRIES = 2 * 10**9

_UNLIMITED = 2**62
# A pruned search may read the largest of: this many entries, a share of the other table's size,
# and its part of a total.
_LEAST_BUDGET = 1000
_BUDGET_SHARE = 0.005
_TOTAL_BUDGET = 10**8
#: Lists are read by level. Those of one level are equally long, to within a fifth.
_LEVELS_PER_DOUBLING = 4
_LEVELS = 32 * _LEVELS_PER_DOUBLING
#: The shortlist is cut from a histogram of the estimated scores.
_BINS = 256
# A shortlist is longer than the limit. After a pruned search it grows with the budget.
_LEAST_SPARE = 8
_ENTRIES_PER_SPARE = 25
_TEXTS_AT_ONCE = 2048


class Lists(NamedTuple):
    """The texts that hold element e are texts[offsets[e]:offsets[e + 1]]."""

    texts: UInt32s
    offsets: Int64s
    levels: Bytes


class Search:
    """Finds the partners of the texts of `queries` among those of `targets`."""

    def __init__(self, queries: Side, targets: Side, weights: UInt32s, exact: bool) -> None:
        self._queries = queries.sets
        self._targets = targets.sets
        self._weights = weights
        self._totals = total_weights(targets.sets, weights)
        self._inverse_norms = (self._totals**-0.5).astype(np.float32)
        self._twins = _find_twins(queries.fingerprints, targets.fingerprints)
        asked = queries.holders_of(len(weights))
        lengths = np.where(asked > 0, targets.holders_of(len(weights)), 0)
        offsets = np.concatenate([[0], lengths]).cumsum()
        levels = (_LEVELS_PER_DOUBLING * np.log2(lengths + 1)).astype(np.uint8)
        self._lists = Lists(_fill_lists(targets.sets, offsets), offsets, levels)
        self.is_exact = exact or int(asked @ lengths) <= MOST_EXACT_ENTRIES
        budgets = (
            _LEAST_BUDGET,
            int(_BUDGET_SHARE * len(targets.fingerprints)),
            _TOTAL_BUDGET // len(queries.fingerprints),
        )
        self._budget = _UNLIMITED if self.is_exact else max(budgets)
        self._spare = _LEAST_SPARE
        if not self.is_exact:
            self._spare += self._budget // _ENTRIES_PER_SPARE

    def best(self, limit: int, threads: Threads, advance: Advance) -> UInt64s:
        """Return uint64[queries, limit]: each text's best candidates, best first."""
        found = np.zeros((len(self._twins), min(limit, len(self._totals))), np.uint64)
        lock = threading.Lock()

        def search(start: int) -> None:
            block = found[start : start + _TEXTS_AT_ONCE]
            self.fill(block, start)
            with lock:
                advance(len(block))

        threads.map(search, range(0, len(found), _TEXTS_AT_ONCE))
        return found

    def fill(self, found: UInt64s, first: int) -> None:
        """Write the candidates of consecutive texts to `found`, which must hold zeros."""
        targets = (self._targets, self._totals, self._inverse_norms, self._lists)
        effort = (self._budget, self._spare)
        _search(self._queries, self._twins, *targets, self._weights, *effort, first, found)


def texts_of(candidates: UInt64s) -> Int64s:
    return (candidates & np.uint64(2**32 - 1)).astype(np.int64)


def scores_of(candidates: UInt64s) -> NDArray[np.float64]:
    """Round to four places. Only equal sets score 1, and only sets with nothing in common 0."""
    exact = (candidates >> np.uint64(32)) / ONE
    return np.where((exact == 0) | (exact == 1), exact, exact.round(4).clip(0.0001, 0.9999))


def _find_twins(queries: UInt64s, targets: UInt64s) -> Int64s:
    """Return the target with the same set as each query, or -1. Pruning must never lose it."""
    places = np.searchsorted(targets, queries).clip(max=len(targets) - 1)
    return np.where(targets[places] == queries, places, -1)


@kernel
def _fill_lists(sets: Sets, offsets: Int64s) -> UInt32s:
    """Return the lists end to end. An element that `offsets` gives no room is left out."""
    texts = np.empty(offsets[-1], np.uint32)
    filled = offsets.copy()
    for text in range(len(sets.starts)):
        prefetch_set(sets, min(text + 1, len(sets.starts) - 1))
        for element in sets.elements[sets.starts[text] : sets.ends[text]]:
            if filled[element] < offsets[signed(element) + 1]:
                texts[filled[element]] = text
                filled[element] += 1
    return texts


@subroutine
def _last_level(query: UInt32s, lists: Lists, budget: int, costs: Int64s) -> int:
    """Return the highest level that the budget covers. The shortest lists are always read."""
    for level in range(_LEVELS):
        costs[level] = 0
    for element in query:
        costs[lists.levels[element]] += lists.offsets[signed(element) + 1] - lists.offsets[element]
    spent = 0
    for level in range(_LEVELS):
        if spent > 0 and spent + costs[level] > budget:
            return level - 1
        spent += costs[level]
    return _LEVELS


@subroutine
def _add_weights(
    query: UInt32s, lists: Lists, last_level: int, weights: UInt32s, sums: UInt32s, met: UInt32s
) -> int:
    """Add to `sums` along the lists. Note in `met` each text that is met, and return how many."""
    for element in query:
        if lists.levels[element] <= last_level:
            prefetch(lists.texts, lists.offsets[element])
            prefetch(lists.texts, lists.offsets[element] + 16)
    count = np.uint64(0)
    for element in query:
        if lists.levels[element] <= last_level:
            weight = weights[element]
            for text in lists.texts[lists.offsets[element] : lists.offsets[signed(element) + 1]]:
                before = sums[text]
                met[count] = text
                count += np.uint64(before == 0)
                sums[text] = before + weight
    return signed(count)


@subroutine
def _shortlist(
    met: UInt32s,
    sums: UInt32s,
    inverse_norms: NDArray[np.float32],
    wanted: int,
    scratch: tuple[NDArray[np.float32], Int64s],
) -> int:
    """Move the `wanted` most promising texts to the front of `met`, and clear `sums`.

    Return their number. It is larger where texts tie, so that their order decides nothing.
    """
    estimates, histogram = scratch
    highest = np.float32(0)
    for place in range(len(met)):
        text = met[place]
        estimates[place] = np.float32(sums[text]) * inverse_norms[text]
        sums[text] = 0
        highest = max(highest, estimates[place])
    if len(met) <= wanted:
        return len(met)
    scale = np.float32(_BINS - 1) / highest
    for place in range(_BINS):
        histogram[place] = 0
    for estimate in estimates[: len(met)]:
        histogram[np.uint8(estimate * scale)] += 1
    lowest = _BINS
    above = 0
    while above < wanted:
        lowest -= 1
        above += histogram[lowest]
    count = 0
    for place in range(len(met)):
        if estimates[place] * scale >= np.float32(lowest):
            met[count] = met[place]
            count += 1
    return count


@inline
def _insert(candidate: np.uint64, best: UInt64s) -> None:
    place = len(best) - 1
    if candidate <= best[place]:
        return
    while place > 0 and best[place - 1] < candidate:
        best[place] = best[place - 1]
        place -= 1
    best[place] = candidate


@subroutine
def _score(
    shortlist: UInt32s,
    targets: Sets,
    totals: Int64s,
    query_weights: UInt32s,
    total: int,
    best: UInt64s,
) -> None:
    """Score the shortlist into `best`. `query_weights` is 0 for elements that the query lacks."""
    for text in shortlist:
        prefetch(targets.ends, signed(text))
        prefetch(totals, signed(text))
        prefetch_set(targets, signed(text))
    for text in shortlist:
        shared = 0
        for element in targets.elements[targets.starts[text] : targets.ends[text]]:
            shared += signed(query_weights[element])
        score = ONE
        if shared != total or shared != totals[text]:
            cosine = shared / np.sqrt(np.float64(total) * np.float64(totals[text]))
            score = min(signed(cosine * ONE) + 1, ONE - 1)
        _insert(np.uint64(score) << np.uint64(32) | np.uint64(text), best)


@kernel
def _search(
    queries: Sets,
    twins: Int64s,
    targets: Sets,
    totals: Int64s,
    inverse_norms: NDArray[np.float32],
    lists: Lists,
    weights: UInt32s,
    budget: int,
    spare: int,
    first: int,
    found: UInt64s,
) -> None:
    """Fill `found`, uint64[n, limit] in C order, for the n queries from `first` on."""
    sums = np.zeros(len(totals), np.uint32)
    met = np.empty(len(totals) + 1, np.uint32)
    query_weights = np.zeros(len(weights), np.uint32)
    counts = np.empty(max(_LEVELS, _BINS), np.int64)
    scratch = (np.empty(len(totals), np.float32), counts)
    wanted = found.shape[1] + spare
    for row in range(len(found)):
        prefetch_set(queries, first + min(row + 1, len(found) - 1))
        query = queries.elements[queries.starts[first + row] : queries.ends[first + row]]
        last_level = _last_level(query, lists, budget, counts)
        count = _add_weights(query, lists, last_level, weights, sums, met)
        count = _shortlist(met[:count], sums, inverse_norms, wanted, scratch)
        twin = twins[first + row]
        for text in met[:count]:
            if text == twin:
                twin = -1
        if twin >= 0:
            met[count] = twin
            count += 1
        total = signed(0)
        for element in query:
            query_weights[element] = weights[element]
            total += signed(weights[element])
        _score(met[:count], targets, totals, query_weights, total, found[row])
        for element in query:
            query_weights[element] = 0
