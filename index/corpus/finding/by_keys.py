"""The first pass over a large corpus: finding the records that share an LSH bucket with another.

The other records, usually most of them, are never read again until they are copied.
"""

from collections.abc import Iterable

import msgspec
import numpy as np

from nearsift.index.corpus.files.records import Block
from nearsift.index.corpus.finding.buckets import distinct, shared_keys, without_repeats
from nearsift.index.corpus.finding.sets import compared_sets
from nearsift.index.corpus.running.runner import Task
from nearsift.index.corpus.running.shuffle import Range, Run, Shuffle, ShuffleWriter
from nearsift.index.join import bands
from nearsift.index.model.settings import Analyzer

#: All pairs are compared in a bucket of up to this many rows. The rows of a larger one are crowded:
#: they may only share a template, so they go through prefix filtering.
LARGEST_BUCKET = 32

_FEW_HASHES = 256
_ENOUGH_HASHES_PER_TABLE = 7


class Sorted(msgspec.Struct):
    #: Entries of (first row, row), for the buckets that are small.
    buckets: list[Run]
    #: Entries of (row, whether it is crowded), for the rows of all buckets.
    candidates: list[Run]


def shape_for(threshold: float) -> bands.Shape | None:
    """Every key is written to disk and sorted, so fewer tables are worth a gentler curve."""
    shape = bands.steepest_shape(threshold, _FEW_HASHES)
    if shape is not None and shape[0] >= _ENOUGH_HASHES_PER_TABLE:
        return shape
    return bands.steepest_shape(threshold)


def write_keys(
    analyzer: Analyzer, shape: bands.Shape, task: Task, blocks: Iterable[Block]
) -> list[Run]:
    """Write an entry of (key, row) for each table and each record whose set is not empty."""
    entries = ShuffleWriter(task, "keys")
    for rows, contents in blocks:
        sets = compared_sets(contents, analyzer)
        is_filled = sets.sizes() > 0
        keys = bands.keys_of(sets, shape)[is_filled]
        entries.add(keys.ravel(), np.repeat(rows[is_filled], shape[1]))
    return entries.finish()


def find_buckets(entries: Shuffle, task: Task, keys: Range) -> Sorted:
    rows, firsts, lengths = shared_keys(*entries.read(keys))
    is_small = lengths <= LARGEST_BUCKET
    buckets = ShuffleWriter(task, "buckets")
    buckets.add(*without_repeats(firsts[is_small], rows[is_small]))
    candidates = ShuffleWriter(task, "candidates")
    for is_crowded, some in enumerate([distinct(rows[is_small]), distinct(rows[~is_small])]):
        candidates.add(some, np.full(len(some), is_crowded))
    return Sorted(buckets.finish(), candidates.finish())
