"""Which of the K*L bins each table takes its K hashes from.

The paper that `schemes` follows leaves this open. It matters for short sets, which leave most bins
empty: neighbouring empty bins copy their value from the same full bin.

If a table takes adjacent bins, its key often depends on a single element, and a search is flooded
with candidates. Assigning every bin at random cures that, but then short sets collide less often
than the LSH curve promises. A few elements fill most of their bins, so two sets that differ in
those elements are missed in all tables at once.

So the bins are shuffled, but each table gets one pair of adjacent bins for every four hashes. In a
short set, such a pair acts as one hash about half the time. In a long set it acts as two.
"""

import numpy as np

from nearsift.hashing.ragged import UInt32s, UInt64s

HASHES_PER_PAIR = 4


def shuffled_layout(hashes_per_table: int, tables: int, pairs: int, words: UInt64s) -> UInt32s:
    """Return uint32[K, L], with a table's bins in each column.

    Each table gets `pairs` pairs of adjacent bins. `words` is 2*K*L distinct random numbers.
    """
    count = hashes_per_table * tables
    lefts = 2 * np.argsort(words[count : count + count // 2])[: pairs * tables]
    paired = np.concatenate([lefts, lefts + 1])
    shuffled = np.argsort(words[:count])
    singles = shuffled[~np.isin(shuffled, paired)]
    return np.concatenate([paired, singles]).astype(np.uint32).reshape(hashes_per_table, tables)


def adjacent_layout(hashes_per_table: int, tables: int) -> UInt32s:
    """Return uint32[K, L] that gives table j the bins from j*K on. No collection uses it."""
    bins = np.arange(hashes_per_table * tables, dtype=np.uint32)
    return bins.reshape(tables, hashes_per_table).T.copy()
