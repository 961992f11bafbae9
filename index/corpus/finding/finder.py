"""The steps that find a corpus's duplicates, in their order.

A small corpus is joined as one group. In a large one, bucket keys pick the candidates. The crowded
ones among them, or with `exact` all records, go through prefix filtering. The buckets of both kinds
are verified, and the matches are gathered into groups.

Which way a corpus takes depends only on its size, so the answer is the same for any memory.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np

from nearsift.hashing.ragged import Int64s
from nearsift.index.corpus.files.records import Block, Records
from nearsift.index.corpus.finding import buckets, by_keys, by_prefixes, grouping
from nearsift.index.corpus.finding.choosing import Chooser, Chosen, largest_of
from nearsift.index.corpus.finding.rules import Rules
from nearsift.index.corpus.finding.sets import SetFile, SetStore, compared_sets, writing_sets
from nearsift.index.corpus.running.runner import Runner, Task
from nearsift.index.corpus.running.shuffle import Range, Run, Shuffle, ShuffleWriter
from nearsift.index.join import bands
from nearsift.index.model.settings import Analyzer

#: A corpus of up to this many bytes is small.
SMALL_CORPUS = 2**25

_NO_ROWS = np.empty(0, np.int64)


class Found(NamedTuple):
    #: Entries of (row, partner's row, score). View the scores as float64.
    drops: Shuffle
    #: How many of the drops have a reference as their partner.
    like_references: int
    #: The size of each of the largest groups, with the row that it keeps.
    largest: list[tuple[int, int]]


class _Stored(msgspec.Struct):
    sets: SetFile
    #: What prefix filtering takes, for the sets that go through it.
    hashes: list[Run]


def find(runner: Runner, records: Records, rules: Rules, gone: Shuffle | None = None) -> Found:
    """Scan the records and find the duplicates. Rows that are keys of `gone` match nothing."""
    if records.size <= SMALL_CORPUS:
        stored = records.scan(runner, "Reading", partial(_store_all, rules, gone, False), _Stored)
        store = SetStore(runner.work, (each.sets for each in stored))
        choose = Chooser(records, store, rules).in_whole_corpus
        chosen = runner.in_this_thread().run("choose", "Comparing", choose, [None], Chosen)
        store.discard()
    else:
        chosen = _in_large_corpus(runner, records, rules, gone)
    return Found(
        Shuffle(runner.work, (each.drops for each in chosen), 3),
        sum(each.like_references for each in chosen),
        largest_of([group for each in chosen for group in each.largest]),
    )


def _in_large_corpus(
    runner: Runner, records: Records, rules: Rules, gone: Shuffle | None
) -> list[Chosen]:
    work = runner.work
    share = runner.budget.share
    shape = None if rules.exact else by_keys.shape_for(rules.threshold)
    to_verify: list[Run] = []
    if shape is None:
        stored = records.scan(runner, "Reading", partial(_store_all, rules, gone, True), _Stored)
    else:
        stored, to_verify = _store_candidates(runner, records, rules.analyzer, shape, gone)
    store = SetStore(work, (each.sets for each in stored))

    links: list[Run] = []
    counters = None
    crowded = Shuffle(work, (each.hashes for each in stored), 4)
    if crowded.count:
        more, links, counters = by_prefixes.run(runner, store, crowded, rules.threshold)
        to_verify += more

    candidates = Shuffle(work, [to_verify], 2)
    verify = partial(buckets.verify, store, candidates, rules.threshold)
    for matches in runner.run("verify", "Verifying", verify, candidates.ranges(share), list[Run]):
        links += matches

    group = partial(grouping.group, records.counts)
    members = Shuffle(work, runner.run("group", "Grouping", group, [links], list[Run]), 2)
    for step in ("buckets", "copies", "prefix-buckets", "verify"):
        runner.discard(step)

    choose = partial(Chooser(records, store, rules, shape, counters).in_groups, members)
    chosen = runner.run("choose", "Choosing", choose, members.ranges(share), Chosen)
    store.discard()
    members.discard()
    return chosen


def _store_candidates(
    runner: Runner, records: Records, analyzer: Analyzer, shape: bands.Shape, gone: Shuffle | None
) -> tuple[list[_Stored], list[Run]]:
    """Store the sets of the records that share a bucket. Also return the small buckets."""
    share = runner.budget.share
    write = partial(_write_keys, analyzer, shape, gone)
    keys = Shuffle(runner.work, records.scan(runner, "Reading", write, list[Run]), 2)
    sort = partial(by_keys.find_buckets, keys)
    found = runner.run("buckets", "Sorting", sort, keys.ranges(share), by_keys.Sorted)
    keys.discard()
    candidates = Shuffle(runner.work, (each.candidates for each in found), 2)
    store = partial(_store_some, records, analyzer, candidates)
    stored = runner.run("sets", "Reading candidates", store, candidates.ranges(share), _Stored)
    return stored, [run for each in found for run in each.buckets]


def _write_keys(
    analyzer: Analyzer,
    shape: bands.Shape,
    gone: Shuffle | None,
    task: Task,
    blocks: Iterator[Block],
) -> list[Run]:
    return by_keys.write_keys(analyzer, shape, task, _without(gone, blocks))


def _store_all(
    rules: Rules, gone: Shuffle | None, will_filter: bool, task: Task, blocks: Iterator[Block]
) -> _Stored:
    return _store(task, rules.analyzer, _without(gone, blocks), None if will_filter else _NO_ROWS)


def _store_some(
    records: Records, analyzer: Analyzer, candidates: Shuffle, task: Task, keys: Range
) -> _Stored:
    rows, is_crowded = candidates.read(keys)
    blocks = records.blocks(buckets.distinct(rows))
    return _store(task, analyzer, blocks, buckets.distinct(rows[is_crowded > 0]))


def _store(
    task: Task, analyzer: Analyzer, blocks: Iterable[Block], to_filter: Int64s | None
) -> _Stored:
    """`to_filter` has the rows for prefix filtering, in ascending order. None stands for all."""
    hashes = ShuffleWriter(task, "hashes")
    with writing_sets(task) as writer:
        for rows, contents in blocks:
            sets = compared_sets(contents, analyzer)
            writer.add(rows, sets)
            wanted = np.ones(len(rows), np.bool_) if to_filter is None else _among(rows, to_filter)
            if wanted.any():
                by_prefixes.add_hashes(hashes, rows, sets, wanted)
    return _Stored(writer.file, hashes.finish())


def _without(gone: Shuffle | None, blocks: Iterator[Block]) -> Iterator[Block]:
    for rows, contents in blocks:
        if gone is not None:
            contents = list(contents)
            for row in gone.read((int(rows[0]), int(rows[-1])))[0].tolist():
                contents[row - rows[0]] = ""
        yield Block(rows, contents)


def _among(rows: Int64s, ordered: Int64s) -> np.ndarray:
    return np.searchsorted(ordered, rows, "right") > np.searchsorted(ordered, rows)
