"""Calling every kernel once, with the types of argument that real work passes.

Each call loads its kernel from the cache, or else compiles it. A new kernel needs a call here.
`compiling` runs this module as a program, with the number of one share.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import get_args

import numpy as np

from nearsift.hashing.hasher import Hasher
from nearsift.hashing.ragged import Ragged
from nearsift.hashing.shingles import shingle_sets
from nearsift.hashing.spans import drop_punctuation_in
from nearsift.hashing.tokens import token_sets
from nearsift.index.corpus.containment import lists, matching
from nearsift.index.corpus.files import json_texts
from nearsift.index.corpus.files.lines import Lines, line_ends
from nearsift.index.corpus.finding import by_prefixes, grouping
from nearsift.index.join import arrays, bands
from nearsift.index.join.by_size import BySize
from nearsift.index.join.linking import Links
from nearsift.index.join.self_join import SelfJoin
from nearsift.index.model.queries import Linkage
from nearsift.index.runtime import compiling
from nearsift.index.search import planner, ranking
from nearsift.index.segment.mapped import writing
from nearsift.index.segment.segment import Segment
from nearsift.index.segment.sets import checksums
from nearsift.index.segment.views import Views


def warm_up() -> None:
    """Load every kernel, so that no request waits for one."""
    for share in SHARES:
        share()


def _search_and_corpora() -> None:
    """The search kernel alone takes nearly half the time to compile, so it gets no segment."""
    sets = Ragged(np.arange(2, dtype=np.uint64), np.arange(3))
    tasks = planner.uniform_tasks(planner.BUCKETS, 1, 0.5, np.zeros(2, np.int64))
    ranking.rank(Views([]), sets, np.ones((2, 2), np.uint32), tasks)
    _corpus_steps()


def _hashing_segments_and_joins() -> None:
    shingle_sets(["cafe\u0301"], "word", 3, 100)
    drop_punctuation_in(np.zeros(1, np.uint8))
    sets = token_sets([["oak"], ["oak"]])
    whole = Segment.nameless(sets, Hasher("improved", 2, 2, 1).bucket_keys(sets))
    Segment.merge([whole.without(np.array([0])), whole]).indexes.build_lists()
    _mapped_files(whole)
    list(SelfJoin(sets, 0.8, exact=True).pairs())
    for linkage in get_args(Linkage):
        list(SelfJoin(sets, 0.8, exact=True).link(linkage))
    _containment()


def _containment() -> None:
    sets = token_sets([["oak"]])
    rows = np.arange(1)
    list(matching.Matcher(lists.build(rows, sets, 0.8, np.zeros), np.zeros).matches(rows, sets))


def _mapped_files(segment: Segment) -> None:
    """Where no temporary file can be written, these kernels are loaded when they are needed."""
    checksums(*segment.sets)
    with suppress(OSError), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        with Path(folder, "segment").open("xb", buffering=0) as file:
            mapped = writing.write(file, [writing.Source(segment, segment.live)], lambda _: None)
        mapped.sets_at(np.arange(1))


def _corpus_steps() -> None:
    sets = Ragged(np.arange(2, dtype=np.uint64), np.arange(3))
    bands.keys_of(sets, (2, 2))
    arrays.take(sets, np.arange(2), np.zeros)
    by_prefixes.hashes_of(sets)
    list(BySize(sets, 0.8, np.zeros).keep_first(Links.none(2), 0))
    json_texts.texts_of(Lines(b"{}\n", np.array([0]), line_ends(b"{}\n")), "text")
    grouping.unite(np.zeros(3, np.int64), np.arange(1, 2), np.arange(2, 3))


#: Each takes about as long as the other to compile.
SHARES = (_search_and_corpora, _hashing_segments_and_joins)

if __name__ == "__main__":
    compiling.exit_with_parent()
    number = int(sys.argv[1])
    SHARES[number]()
    compiling.record_share(number)
