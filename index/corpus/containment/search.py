"""The steps that stream a corpus past an exam's lists, and sum up what they found."""

import heapq
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np

from nearsift.index.corpus.containment.items import Items, Segment, kinds_of
from nearsift.index.corpus.containment.matching import Matcher, Matches
from nearsift.index.corpus.files.records import Block, Records
from nearsift.index.corpus.finding.sets import compared_sets
from nearsift.index.corpus.running.runner import Runner, Task
from nearsift.index.corpus.running.shuffle import Range, Run, Shuffle, ShuffleWriter, run_starts
from nearsift.index.model.settings import Analyzer

#: A text of fewer words, or characters, than this is brief: a record may well hold it by chance.
BRIEF = {"word": 8, "char": 40}
_COMMONEST_NAMED = 5


class Found(NamedTuple):
    #: Entries of `Matches`: all of them if they were asked for, and otherwise each record's best.
    matches: Shuffle
    #: Entries of `Matches`, one for each record that holds an item.
    drops: Shuffle
    #: Entries of (item's row, a number of records that hold it). An item may have several.
    holders: Shuffle
    #: How many records hold only brief items.
    only_brief: int
    #: How many of the items some record holds.
    items: int
    #: For the items that most records hold: the number of those records, and the item's row.
    commonest: list[tuple[int, int]]
    #: The kinds of content that the corpus has.
    kinds: set[str]


class _Searched(msgspec.Struct):
    matches: list[Run]
    holders: list[Run]
    kinds: set[str]


class _Chosen(msgspec.Struct):
    drops: list[Run]
    only_brief: int


class _Counted(msgspec.Struct):
    items: int
    commonest: list[tuple[int, int]]


def search(
    runner: Runner, corpus: Records, items: Items, analyzer: Analyzer, lists_all: bool
) -> Found:
    """Scan the corpus. With `lists_all`, keep every item that a record holds, not only its best."""
    work = runner.work
    share = runner.budget.share
    scan = partial(_search_part, items.segments, analyzer, lists_all)
    searched = corpus.scan(runner, "Searching", scan, _Searched)
    matches = Shuffle(work, (each.matches for each in searched), len(Matches._fields))
    holders = Shuffle(work, (each.holders for each in searched), 2)

    # With tokens, the size of a set says nothing of chance.
    largest_brief = BRIEF[analyzer.unit] - analyzer.size if "texts" in items.kinds else 0
    choose = partial(_choose, matches, largest_brief)
    chosen = runner.run("drops", "Sorting", choose, matches.ranges(share), _Chosen)
    count = partial(_count, holders)
    counted = runner.run("holders", "Counting", count, holders.ranges(share), _Counted)
    commonest = (pair for each in counted for pair in each.commonest)
    return Found(
        matches=matches,
        drops=Shuffle(work, (each.drops for each in chosen), len(Matches._fields)),
        holders=holders,
        only_brief=sum(each.only_brief for each in chosen),
        items=sum(each.items for each in counted),
        commonest=heapq.nlargest(_COMMONEST_NAMED, commonest, key=lambda pair: pair[0]),
        kinds={kind for each in searched for kind in each.kinds},
    )


def _search_part(
    segments: list[Segment],
    analyzer: Analyzer,
    lists_all: bool,
    task: Task,
    blocks: Iterator[Block],
) -> _Searched:
    allocate = task.allocator()
    matchers = [Matcher(segment.load(task.work), allocate) for segment in segments]
    matches = ShuffleWriter(task, "matches")
    kinds: set[str] = set()
    for rows, contents in blocks:
        kinds |= kinds_of(contents)
        sets = compared_sets(contents, analyzer)
        for matcher in matchers:
            for some in matcher.matches(rows, sets):
                task.work.check()
                matches.add(*(some if lists_all else some.best()))
    runs = matches.finish()
    holders = ShuffleWriter(task, "holders")
    for matcher in matchers:
        held = np.flatnonzero(matcher.holders)
        holders.add(matcher.lists.rows[held], matcher.holders[held])
    return _Searched(runs, holders.finish(), kinds)


def _choose(matches: Shuffle, largest_brief: int, task: Task, keys: Range) -> _Chosen:
    best = Matches.of(matches.read(keys)).best()
    drops = ShuffleWriter(task, "drops")
    drops.add(*best)
    return _Chosen(drops.finish(), int(np.count_nonzero(best.sizes <= largest_brief)))


def _count(holders: Shuffle, _: Task, keys: Range) -> _Counted:
    rows, counts = holders.read(keys)
    starts = run_starts(rows)
    totals = np.add.reduceat(counts, starts)
    most = np.argsort(-totals, kind="stable")[:_COMMONEST_NAMED]
    commonest = zip(totals[most].tolist(), rows[starts[most]].tolist(), strict=True)
    return _Counted(len(starts), list(commonest))
