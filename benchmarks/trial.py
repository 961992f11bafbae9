"""One contender building one index and answering held-out queries, checked by brute force."""

import functools
import gc
import random
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from benchmarks.brute_force import BruteForce, shingles
from benchmarks.contenders import THRESHOLD, TOP, Answers, Contender, Item, Nearsift, Setup
from benchmarks.harness import isolated, timed

QUERIES = 2000
# A batch is searched again and again, until either of these is reached.
_SEARCHES = 15
_SEARCH_SECONDS = 2.0
_WARM_UP = 1000


class Trial(NamedTuple):
    documents_per_second: float
    settle_seconds: float
    queries_per_second: float
    recall: float


class Task:
    """Texts or sets, split at random into queries and documents, with the true answers."""

    def __init__(self, items: Sequence[Item]) -> None:
        self.texts = isinstance(items[0], str)
        held_out = random.Random(1).sample(range(len(items)), min(QUERIES, len(items) // 2))
        self.queries = [items[at] for at in held_out]
        self.documents = [items[at] for at in sorted(set(range(len(items))) - set(held_out))]
        members = shingles if self.texts else set
        brute_force = BruteForce(map(members, self.documents))
        self._truth = [brute_force.matches(members(query), THRESHOLD) for query in self.queries]
        self.wanted = sum(min(TOP, len(matches)) for matches in self._truth)

    def recall(self, answers: Answers) -> float:
        """The share of the true top hits that was found. One that ties with the last counts."""
        found = 0
        for matches, answer in zip(self._truth, answers, strict=True):
            last = min(sorted(matches.values())[-TOP:], default=1.0)
            found += sum(matches.get(position, 0.0) >= last for position in set(answer[:TOP]))
        return found / self.wanted if self.wanted else float("nan")

    def run(self, kind: type[Contender], hashes_per_table: int, tables: int, threads: int) -> Trial:
        setup = Setup(hashes_per_table, tables, threads, self.texts)
        work = functools.partial(_measure, kind, setup, self.documents, self.queries)
        build, settle, search, answers = isolated(threads, work)
        rates = (len(self.documents) / build, settle, len(self.queries) / search)
        return Trial(*rates, self.recall(answers))


def _measure(
    kind: type[Contender], setup: Setup, documents: Sequence[Item], queries: Sequence[Item]
) -> tuple[float, float, float, Answers]:
    if not setup.texts:
        converter = kind(setup)
        with converter.resources:
            documents, queries = (list(map(converter.accept, x)) for x in (documents, queries))
    if issubclass(kind, Nearsift):
        from nearsift.index.runtime.warm_up import warm_up

        warm_up()
    else:
        gc.disable()  # The collector would walk a peer's millions of lists and sets.
    _once(kind(setup), documents[:_WARM_UP], queries[:_WARM_UP])
    gc.collect()
    gc.freeze()
    return _once(kind(setup), documents, queries)


def _once(
    contender: Contender, documents: Sequence[Item], queries: Sequence[Item]
) -> tuple[float, float, float, Answers]:
    with contender.resources:
        build, _ = timed(contender.build, documents)
        settle, _ = timed(contender.settle, documents)
        searches = [timed(contender.search, queries)]
        while len(searches) < _SEARCHES and sum(each for each, _ in searches) < _SEARCH_SECONDS:
            searches.append(timed(contender.search, queries))
    return build, settle, statistics.median(each for each, _ in searches), searches[0][1]
