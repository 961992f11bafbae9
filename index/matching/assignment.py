"""Choosing pairs one to one, and deciding without labels which of them are matches."""

import math
from typing import NamedTuple

import numpy as np

from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.mixing import HALF, LOW_HALF
from nearsift.hashing.ragged import Floats, Int64s, UInt64s
from nearsift.index.matching.candidates import ONE, scores_of

#: The number of partners that each text is offered.
CANDIDATES = 8
#: Unrelated texts score about this by chance, so no runner-up counts as lower. It stands in for
#: the rivals that a tiny table does not have.
CHANCE_SCORE = 0.2
#: The cut-off when half of the smaller table is matched.
EVEN_CUTOFF = 0.25
#: How far the cut-off falls when the odds that a text is matched grow by a factor of e.
CUTOFF_SLOPE = 0.08
LOWEST_CUTOFF = 0.1
HIGHEST_CUTOFF = 0.8


class TextPairs(NamedTuple):
    """Pairs of distinct texts, best first."""

    left: Int64s
    right: Int64s
    scores: Floats
    #: The number of pairs of rows that each stands for.
    copies: Int64s
    #: How far each score has come from its runner-up's towards 1. It is negative if it trails.
    leads: Floats


def assign(of_left: UInt64s, of_right: UInt64s, left_rows: Int64s, right_rows: Int64s) -> TextPairs:
    """Take pairs from the best down, while both texts still have a row that is free.

    The arguments are each text's candidates, and its number of rows.
    """
    offers = np.concatenate([of_left.ravel(), of_right.ravel()])
    # Each offer keeps its score, and has its place in these arrays for a text.
    offers &= ~LOW_HALF
    offers |= np.arange(len(offers), dtype=np.uint32)
    offers.sort()
    chosen, rivals = _assign(offers, of_left, of_right, left_rows.copy(), right_rows.copy())
    left, right, copies, raw_scores = chosen.T
    scores = raw_scores / ONE
    runners_up = np.maximum(rivals / ONE, CHANCE_SCORE)
    leads = (scores - runners_up) / (1 - runners_up).clip(min=1 / ONE)
    leads = np.where(scores == 1, 1, leads.clip(min=-1))
    return TextPairs(left, right, scores_of(raw_scores.astype(np.uint64) << HALF), copies, leads)


def choose_cutoff(leads: Floats, texts: int) -> float:
    """Return the least lead of a match. `texts` is the number of those in the smaller table.

    By Bayes's rule, the evidence that a pair needs grows with the logarithm of the odds against
    a match. The odds are estimated from the pairs that pass, until the two agree. The cut-off
    moves in one direction only, so that happens.
    """
    ordered = np.sort(leads)
    cutoff = EVEN_CUTOFF
    while True:
        matched = min(texts, len(ordered) - int(np.searchsorted(ordered, cutoff)))
        odds = (matched + 1) / (texts - matched + 1)
        revised = round(EVEN_CUTOFF - CUTOFF_SLOPE * math.log(odds), 2)
        revised = min(max(revised, LOWEST_CUTOFF), HIGHEST_CUTOFF)
        if revised == cutoff:
            return cutoff
        cutoff = revised


@inline
def _runners_up(candidates: UInt64s, partner: int, free: Int64s) -> int:
    """Add the best score with another text to the best with one that is still free."""
    best = best_free = 0
    for candidate in candidates:
        text = signed(candidate & LOW_HALF)
        if text != partner:
            best = max(best, signed(candidate >> HALF))
            if free[text] > 0:
                best_free = max(best_free, signed(candidate >> HALF))
    return best + best_free


@kernel
def _assign(
    offers: UInt64s, of_left: UInt64s, of_right: UInt64s, left_free: Int64s, right_free: Int64s
) -> tuple[Int64s, Floats]:
    """Return int64[pairs, 4], with the two texts, the copies and the score, and each runner-up.

    `offers` is uint64[], in ascending order. `left_free` and `right_free` are used up.
    """
    chosen = np.empty((len(of_left) + len(of_right), 4), np.int64)
    rivals = np.empty(len(chosen), np.float64)
    count = signed(0)
    for rank in range(len(offers) - 1, -1, -1):
        score = signed(offers[rank] >> HALF)
        place = signed(offers[rank] & LOW_HALF)
        if score == 0:
            break
        if place < of_left.size:
            left, column = divmod(place, of_left.shape[1])
            if left_free[left] == 0:
                continue
            right = signed(of_left[left, column] & LOW_HALF)
        else:
            right, column = divmod(place - of_left.size, of_right.shape[1])
            if right_free[right] == 0:
                continue
            left = signed(of_right[right, column] & LOW_HALF)
        copies = min(left_free[left], right_free[right])
        if copies == 0:
            continue
        left_free[left] -= copies
        right_free[right] -= copies
        of_both = _runners_up(of_left[left], right, right_free)
        of_both += _runners_up(of_right[right], left, left_free)
        rivals[count] = of_both / 4
        chosen[count, 0] = left
        chosen[count, 1] = right
        chosen[count, 2] = copies
        chosen[count, 3] = score
        count += 1
    return chosen[:count], rivals[:count]
