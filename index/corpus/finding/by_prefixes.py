"""Prefix filtering over more sets than fit in memory. It misses no pair.

These are the steps of `join.SelfJoin`, each spread over many tasks: set the copies aside, count the
elements of the distinct sets, and group those sets by the elements of their prefixes.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np

from nearsift.hashing.jit import kernel
from nearsift.hashing.mixing import GOLDEN, HALF, LOW_HALF, mix, permute
from nearsift.hashing.ragged import Int64s, Ragged, UInt64s
from nearsift.index.corpus.finding.buckets import lengths_of, shared_keys, without_repeats
from nearsift.index.corpus.finding.sets import SetStore, batches
from nearsift.index.corpus.running.runner import Runner, Task
from nearsift.index.corpus.running.shuffle import Range, Run, Shuffle, ShuffleWriter, run_starts
from nearsift.index.join import prefixes

#: The rows of a larger bucket are put in one group without being compared. They are mostly
#: near-copies, which would be compared again for each of the many buckets that they share.
LARGEST_BUCKET = 1024

#: Each counting task fills a table of its own, so there are few of them.
_ELEMENTS_PER_COUNT = 2**28
_MOST_COUNTS = 256
_COUNTERS_AT_ONCE = 2**18


class Filtered(NamedTuple):
    #: Entries of (first row, row), for the buckets that are still to be verified.
    buckets: list[Run]
    #: Pairs of rows that belong in one group.
    links: list[Run]
    #: The work file of the counters.
    counters: str


class _Copies(msgspec.Struct):
    distinct: list[Run]
    links: list[Run]
    elements: int


class _Grouped(msgspec.Struct):
    buckets: list[Run]
    links: list[Run]


def hashes_of(sets: Ragged) -> UInt64s:
    """Return uint64[2, sets]: two hashes of each set, whatever the order of its elements."""
    hashes = np.empty((2, len(sets.offsets) - 1), np.uint64)
    _hash_sets(*sets, hashes)
    return hashes


def add_hashes(entries: ShuffleWriter, rows: Int64s, sets: Ragged, wanted: np.ndarray) -> None:
    """Write (hash, second hash, row, size) for each wanted set. This is what `run` takes."""
    hashes = hashes_of(sets)
    sizes = sets.sizes()
    wanted = wanted & (sizes > 0)
    entries.add(hashes[0, wanted], hashes[1, wanted], rows[wanted], sizes[wanted])


def run(runner: Runner, store: SetStore, hashes: Shuffle, threshold: float) -> Filtered:
    work = runner.work
    share = runner.budget.share
    task = partial(_find_copies, hashes)
    copies = runner.run("copies", "Finding copies", task, hashes.ranges(share), _Copies)
    sets = Shuffle(work, (each.distinct for each in copies), 2)
    ranges = sets.ranges(share)
    counters = _count(runner, store, sets, ranges, sum(each.elements for each in copies))
    write = partial(_write_prefixes, store, sets, counters, threshold)
    entries = Shuffle(work, runner.run("prefixes", "Signing", write, ranges, list[Run]), 3)
    group = partial(_find_buckets, entries)
    grouped = runner.run("prefix-buckets", "Filtering", group, entries.ranges(share), _Grouped)
    runner.discard("prefixes")
    return Filtered(
        [run for each in grouped for run in each.buckets],
        [run for links in (copies, grouped) for each in links for run in each.links],
        counters,
    )


def _find_copies(hashes: Shuffle, task: Task, keys: Range) -> _Copies:
    """Link each set to the first with both its hashes. The last step scores them exactly."""
    first_hashes, second_hashes, rows, sizes = hashes.read(keys)
    starts = run_starts(first_hashes)
    firsts = np.repeat(starts, lengths_of(starts, len(rows)))
    is_copy = (second_hashes == second_hashes[firsts]) & (rows != rows[firsts])
    distinct = ShuffleWriter(task, "distinct")
    distinct.add(rows[~is_copy], sizes[~is_copy])
    links = ShuffleWriter(task, "links")
    links.add(rows[firsts[is_copy]], rows[is_copy])
    return _Copies(distinct.finish(), links.finish(), int(sizes[~is_copy].sum()))


def _count(
    runner: Runner, store: SetStore, sets: Shuffle, ranges: list[Range], elements: int
) -> str:
    length = prefixes.counters_for(elements)
    tasks = min(_MOST_COUNTS, 1 + elements // _ELEMENTS_PER_COUNT)
    shares = [ranges[first::tasks] for first in range(tasks)]
    tables = runner.run(
        "counts", "Counting", partial(_count_some, store, sets, length), shares, str
    )
    if len(tables) > 1:
        tables = runner.run("counters", "Adding counts", _add_tables, [tables], str)
        runner.discard("counts")
    return tables[0]


def _batches(
    store: SetStore, sets: Shuffle, task: Task, keys: Range
) -> Iterator[tuple[Int64s, Ragged]]:
    rows, sizes = sets.read(keys)
    for batch in batches(sizes, np.arange(len(rows)), task.share):
        yield rows[batch], store.take(rows[batch], np.zeros)


def _count_some(
    store: SetStore, sets: Shuffle, length: int, task: Task, ranges: list[Range]
) -> str:
    counters = task.allocator()(length, np.uint16)
    for keys in ranges:
        for _, some in _batches(store, sets, task, keys):
            prefixes.count_uses(some, counters)
    task.work.write(task.name, counters)
    return task.name


def _add_tables(task: Task, names: list[str]) -> str:
    length = len(task.work.read(names[0], np.uint16))
    with task.work.create(task.name) as file:
        for first in range(0, length, _COUNTERS_AT_ONCE):
            total = np.zeros(min(_COUNTERS_AT_ONCE, length - first), np.uint32)
            for name in names:
                total += task.work.read(name, np.uint16)[first : first + _COUNTERS_AT_ONCE]
            file.write(np.minimum(total, prefixes.MOST_USES).astype(np.uint16))
    return task.name


def _write_prefixes(
    store: SetStore, sets: Shuffle, counters: str, threshold: float, task: Task, keys: Range
) -> list[Run]:
    """Write (signature, row, size and reach) for each element of each prefix."""
    table = task.work.read(counters, np.uint16)
    entries = ShuffleWriter(task, "entries")
    for rows, some in _batches(store, sets, task, keys):
        signatures, positions, reaches = prefixes.prefixes_of(some, threshold, table, np.zeros)
        sizes = some.sizes().view(np.uint64)[positions]
        entries.add(signatures.copy(), rows[positions], sizes << HALF | reaches)
    return entries.finish()


def _find_buckets(entries: Shuffle, task: Task, keys: Range) -> _Grouped:
    rows, firsts, lengths = shared_keys(*_within_reach(*entries.read(keys)))
    is_small = lengths <= LARGEST_BUCKET
    buckets = ShuffleWriter(task, "buckets")
    buckets.add(*without_repeats(firsts[is_small], rows[is_small]))
    links = ShuffleWriter(task, "links")
    links.add(*without_repeats(firsts[~is_small], rows[~is_small]))
    return _Grouped(buckets.finish(), links.finish())


def _within_reach(signatures: Int64s, rows: Int64s, limits: Int64s) -> tuple[Int64s, Int64s]:
    """Keep a set in a bucket only if it can reach some member, and some member can reach it."""
    if not len(rows):
        return signatures, rows
    starts = run_starts(signatures)
    lengths = lengths_of(starts, len(rows))
    sizes = (limits.view(np.uint64) >> HALF).astype(np.uint32)
    reaches = (limits.view(np.uint64) & LOW_HALF).astype(np.uint32)
    is_kept = reaches >= np.repeat(np.minimum.reduceat(sizes, starts), lengths)
    is_kept &= sizes <= np.repeat(np.maximum.reduceat(reaches, starts), lengths)
    return signatures[is_kept], rows[is_kept]


@kernel
def _hash_sets(elements: UInt64s, offsets: Int64s, hashes: UInt64s) -> None:
    """Sets uint64[] with offsets int64[n + 1] -> `hashes`, uint64[2, n] in C order.

    Each hash is a sum over the elements, so their order does not matter.
    """
    for row in range(len(offsets) - 1):
        first = np.uint64(0)
        second = np.uint64(0)
        for element in elements[offsets[row] : offsets[row + 1]]:
            permuted = permute(element, GOLDEN)
            first += permuted
            second += mix(permuted)
        hashes[0, row] = first
        hashes[1, row] = second
