"""The LSH curve, and the choice of K and L from it.

With L tables of K hashes each, two sets whose resemblance (Jaccard similarity) is J share a
bucket with probability 1 - (1 - J^K)^L.
"""

import math

_HASH_BUDGET = 512
_MOST_HASHES_PER_TABLE = 10


def candidate_probability(resemblance: float, hashes_per_table: int, tables: int) -> float:
    """The chance that two sets of this resemblance share a bucket, given independent hashes."""
    collision = resemblance**hashes_per_table
    return 1.0 if collision >= 1 else -math.expm1(tables * math.log1p(-collision))


def tables_needed(threshold: float, recall: float, hashes_per_table: int) -> float:
    """The least L that reaches `recall` at `threshold`; infinite if it is beyond counting."""
    collision = threshold**hashes_per_table
    if collision >= 1:
        return 1
    if collision < 1e-15:
        return math.inf
    tables = max(1, math.floor(math.log1p(-recall) / math.log1p(-collision)))
    if candidate_probability(threshold, hashes_per_table, tables) < recall:
        tables += 1
    return tables


def choose(threshold: float, recall: float, most_hashes: int) -> tuple[int, int] | None:
    """Return the (K, L) with the steepest affordable curve that reaches `recall` at `threshold`.

    Recall is a requirement, and is not traded against false candidates. A false candidate only
    costs time, because reranking removes it, but a missed match is lost.

    A larger K gives fewer false candidates. It also needs more tables, and makes short sets fall
    further below the curve. So K has a cap, and K*L must fit a budget of hashes. A threshold so
    low that no K fits the budget gets K = 1. Return None if that needs more than `most_hashes`.
    """
    for hashes_per_table in range(_MOST_HASHES_PER_TABLE, 0, -1):
        tables = tables_needed(threshold, recall, hashes_per_table)
        budget = most_hashes if hashes_per_table == 1 else min(_HASH_BUDGET, most_hashes)
        if hashes_per_table * tables <= budget:
            return hashes_per_table, int(tables)
    return None
