"""Calling every kernel once, with the types of argument that real work passes.

Each call loads its kernel from the cache, or else compiles it. A new kernel needs a call here.
`compiling` runs this module as a program, with the number of one share.
"""

import sys
from typing import get_args

import numpy as np

from nearsift.hashing.hasher import Hasher
from nearsift.hashing.ragged import Ragged
from nearsift.hashing.shingles import shingle_sets
from nearsift.hashing.tokens import token_sets
from nearsift.index.join.self_join import SelfJoin
from nearsift.index.model.queries import Linkage
from nearsift.index.runtime import compiling
from nearsift.index.search import planner, ranking
from nearsift.index.segment.postings import SEARCHES_BEFORE_BUILDING
from nearsift.index.segment.segment import Segment
from nearsift.index.segment.views import Views


def warm_up() -> None:
    """Load every kernel, so that no request waits for one."""
    for share in SHARES:
        share()


def _segments_and_search() -> None:
    sets = Ragged(np.arange(2, dtype=np.uint64), np.arange(3))
    keys = np.ones((2, 2), np.uint32)
    whole = Segment.nameless(sets, keys)
    segment = Segment.merge([whole.without(np.array([0])), whole])
    segment.postings.expect(SEARCHES_BEFORE_BUILDING, segment.sets)
    tasks = planner.uniform_tasks(planner.Method.BUCKETS, 1, 0.5, np.zeros(2, np.int64))
    ranking.rank(Views([segment]), sets, keys, tasks)


def _hashing_and_joins() -> None:
    shingle_sets(["cafe\u0301"], "word", 3, 100)
    sets = token_sets([["oak"], ["oak"]])
    Hasher("improved", 2, 2, 1).bucket_keys(sets)
    list(SelfJoin(sets, 0.8, exact=True).pairs())
    for linkage in get_args(Linkage):
        list(SelfJoin(sets, 0.8, exact=True).link(linkage))


#: Each takes about as long as the other to compile.
SHARES = (_segments_and_search, _hashing_and_joins)

if __name__ == "__main__":
    number = int(sys.argv[1])
    SHARES[number]()
    compiling.record_share(number)
