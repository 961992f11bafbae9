"""A collection's duplicate pairs and groups, in bounded memory.

A small collection is joined whole, by `join.listing`. A large one takes the steps of a corpus, with
work files beside its mapped files. A page may be empty, which gives the caller a chance to stop.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from nearsift.hashing.ragged import Int64s
from nearsift.index.corpus.files.in_segments import InSegments
from nearsift.index.corpus.files.records import POSITION_BITS, POSITION_MASK
from nearsift.index.corpus.finding import finder, grouping
from nearsift.index.corpus.finding.rules import Rules
from nearsift.index.corpus.finding.sets import batches
from nearsift.index.corpus.running.budget import Budget
from nearsift.index.corpus.running.runner import Runner, Task
from nearsift.index.corpus.running.shuffle import Run, Shuffle, ShuffleWriter, run_starts
from nearsift.index.corpus.running.workspace import Workspace
from nearsift.index.join import listing
from nearsift.index.join.self_join import SelfJoin
from nearsift.index.model.errors import StorageError, StorageFullError
from nearsift.index.model.names import WORK_PREFIX
from nearsift.index.model.replies import Group, Member, Pair
from nearsift.index.model.requests import GroupsRequest, PairsRequest
from nearsift.index.segment.snapshot import Snapshot

#: A collection is large above this many elements, where each document counts as 16 more.
LARGEST_IN_MEMORY = 2**24
MEMORY = 500 * 10**6

_ELEMENTS_PER_DOCUMENT = 16
_GROUPS_PER_PAGE = 1000
_SECONDS_BETWEEN_PAGES = 0.05


def pairs(snapshot: Snapshot, request: PairsRequest) -> Generator[list[Pair], None, None]:
    if not _is_large(snapshot):
        return listing.pairs(snapshot, request)
    return _pairs(snapshot, Rules(request.threshold, "connected", request.exact))


def groups(snapshot: Snapshot, request: GroupsRequest) -> Generator[list[Group], None, None]:
    if not _is_large(snapshot):
        return listing.groups(snapshot, request)
    return _groups(snapshot, Rules(request.threshold, request.linkage, request.exact))


def _is_large(snapshot: Snapshot) -> bool:
    """A collection with no files is in memory already, and has no folder for work files."""
    weight = sum(segment.live_weight for segment in snapshot.segments)
    size = weight + snapshot.count * (_ELEMENTS_PER_DOCUMENT - snapshot.settings.tables)
    return size > LARGEST_IN_MEMORY and bool(snapshot.views.files)


def _groups(snapshot: Snapshot, rules: Rules) -> Generator[list[Group], None, None]:
    records = InSegments(snapshot.segments)
    with _running(snapshot) as runner:
        members = yield from _pausing(runner, partial(_find_members, runner, records, rules))
        for keys in members.ranges(runner.budget.share):
            keeps, rows, matches, scores = members.read(keys)
            starts = np.append(run_starts(keeps), len(rows))
            for first in range(0, len(starts) - 1, _GROUPS_PER_PAGE):
                edges = starts[first : first + _GROUPS_PER_PAGE + 1]
                some = slice(edges[0], edges[-1])
                names = (records.ids(rows[some]), records.ids(matches[some]))
                listed = list(map(Member, *names, scores[some].view(np.float64).tolist()))
                spans = pairwise((edges - edges[0]).tolist())
                kept = zip(records.ids(keeps[edges[:-1]]), spans, strict=True)
                yield [Group(keep, listed[start:end]) for keep, (start, end) in kept]


def _pairs(snapshot: Snapshot, rules: Rules) -> Generator[list[Pair], None, None]:
    """Find the connected groups, and then the pairs within a batch of groups at a time."""
    records = InSegments(snapshot.segments)
    with _running(snapshot) as runner:
        members = yield from _pausing(runner, partial(_find_members, runner, records, rules))
        task = Task(runner.work, "pairs", runner.budget.share)
        for keys in members.ranges(task.share):
            keeps, rows, *_ = members.read(keys)
            starts = run_starts(keeps)
            rows = np.insert(rows, starts, keeps[starts])
            keeps = np.insert(keeps, starts, keeps[starts])
            for batch in batches(records.sizes(rows), run_starts(keeps), task.share):
                yield from _pairs_within(task, records, rules, rows[batch], keeps[batch])


def _pairs_within(
    task: Task, records: InSegments, rules: Rules, rows: Int64s, keeps: Int64s
) -> Iterator[list[Pair]]:
    """`rows` has whole groups, each in ascending order. `keeps` names each row's group."""
    allocate = task.allocator()
    join = SelfJoin(records.sets(rows, allocate), rules.threshold, rules.exact, allocate=allocate)
    for earlier, later, scores in join.pairs():
        # A pair across groups is one that the bucket keys missed. Whether it turned up here would
        # depend on the batch, and the answer must not.
        together = keeps[earlier] == keeps[later]
        names = (records.ids(rows[each[together]]) for each in (earlier, later))
        yield list(map(Pair, *names, scores[together].tolist()))


def _find_members(runner: Runner, records: InSegments, rules: Rules) -> Shuffle:
    """Return entries of (the group's first row, row, match, score), for all but the first rows."""
    drops = finder.find(runner, records, rules).drops
    sort = partial(_sort_by_group, records.counts)
    return Shuffle(runner.work, runner.run("members", "Grouping", sort, [drops], list[Run]), 4)


def _sort_by_group(counts: list[int], task: Task, drops: Shuffle) -> list[Run]:
    # `unite` knows a record by its number in the whole corpus, counted from 1.
    bases = np.cumsum([1, *counts])
    parents = task.allocator()(int(bases[-1]), np.int64)

    def numbers_of(rows: Int64s) -> Int64s:
        numbers: Int64s = bases[rows >> POSITION_BITS] + (rows & POSITION_MASK)
        return numbers

    ranges = drops.ranges(task.share)
    for keys in ranges:
        rows, matches, _ = drops.read(keys)
        grouping.unite(parents, numbers_of(rows), numbers_of(matches))
    members = ShuffleWriter(task, "members")
    for keys in ranges:
        rows, matches, scores = drops.read(keys)
        numbers = numbers_of(rows)
        # Uniting each with itself points it straight at its root.
        grouping.unite(parents, numbers, numbers)
        parts = np.searchsorted(bases, parents[numbers], "right") - 1
        keeps = (parts << POSITION_BITS) + parents[numbers] - bases[parts]
        members.add(keeps, rows, matches, scores)
    return members.finish()


@contextmanager
def _running(snapshot: Snapshot) -> Iterator[Runner]:
    """Run the tasks one at a time, as a small collection's join does. Other requests go on."""
    folder = snapshot.views.files[0].path.parent
    budget = Budget.for_threads(MEMORY, 1)
    try:
        with TemporaryDirectory("", WORK_PREFIX, folder, ignore_cleanup_errors=True) as scratch:
            yield Runner(Workspace(Path(scratch), budget.held), budget, _in_turn)
    except StorageFullError:
        raise StorageFullError(f"there is no space left for work files in {folder}") from None
    except OSError as error:
        raise StorageError(f"cannot keep work files in {folder}: {error.strerror}") from error


def _in_turn(function: Callable[[Any], Any], items: Sequence[Any]) -> Generator[Any, None, None]:
    yield from map(function, items)


def _pausing(runner: Runner, work: Callable[[], Shuffle]) -> Generator[list[Any], None, Shuffle]:
    """Do the work on a thread, and yield empty pages meanwhile. Closing this stops the work."""
    with ThreadPoolExecutor(1, "nearsift-duplicates") as thread:
        result = thread.submit(work)
        try:
            while not result.done():
                yield []
                wait([result], _SECONDS_BETWEEN_PAGES)
        except BaseException:
            runner.work.stop()
            raise
    return result.result()
