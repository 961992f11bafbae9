"""Which of the K*L bins each table takes its K hashes from. The paper leaves this open.

It matters for sparse sets, because neighbouring empty bins borrow from one donor. A table of
adjacent bins often hangs on a single element, and floods a search with candidates. Dealing every
bin at random cures that, but then short sets collide less often than the (K, L) curve promises:
a few elements own most of their bins, and a pair that differs in those is missed in all tables at
once. So the bins are shuffled, but each table gets a couple of neighbours for every four hashes.
A couple acts as one hash about half the time in a short set, and as two in a long one.
"""

import numpy as np

from nearsift.hashing.ragged import UInt32s, UInt64s

HASHES_PER_COUPLE = 4


def deal(hashes_per_table: int, tables: int, couples: int, words: UInt64s) -> UInt32s:
    """Return uint32[K, L], a table's bins in each column, with `couples` couples in each table.

    `words` is 2*K*L distinct random numbers.
    """
    count = hashes_per_table * tables
    lefts = 2 * np.argsort(words[count : count + count // 2])[: couples * tables]
    coupled = np.concatenate([lefts, lefts + 1])
    shuffled = np.argsort(words[:count])
    singles = shuffled[~np.isin(shuffled, coupled)]
    return np.concatenate([coupled, singles]).astype(np.uint32).reshape(hashes_per_table, tables)


def in_runs(hashes_per_table: int, tables: int) -> UInt32s:
    """Return uint32[K, L] that gives table j the bins from j*K on. No collection uses it."""
    bins = np.arange(hashes_per_table * tables, dtype=np.uint32)
    return bins.reshape(tables, hashes_per_table).T.copy()
