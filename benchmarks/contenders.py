"""nearsift and its peers behind one interface, each on the fastest path that finds neighbours.

A peer is imported where it is used, so that a process holds only the one it measures.
"""

import heapq
import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Sequence
from contextlib import ExitStack
from itertools import chain, count, repeat
from typing import Any, ClassVar, NamedTuple

import numpy as np

from benchmarks.dedupe_script import triples
from benchmarks.harness import data_folder

#: A text, or a set in whatever form `Contender.accept` gave it.
Item = Any
#: For each query, the positions of its best documents.
Answers = list[list[int]]

THRESHOLD = 0.5
TOP = 10


class Setup(NamedTuple):
    hashes_per_table: int
    tables: int
    threads: int
    texts: bool

    @property
    def hashes(self) -> int:
        return self.hashes_per_table * self.tables


class Contender(ABC):
    name: ClassVar[str]
    has_threads: ClassVar[bool] = True

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.resources = ExitStack()
        os.environ["RAYON_NUM_THREADS"] = str(setup.threads)

    def accept(self, members: list[int]) -> Item:
        """Put a set in the form that this library takes. Not timed."""
        return members

    @abstractmethod
    def build(self, items: Sequence[Item]) -> None: ...

    @abstractmethod
    def settle(self, items: Sequence[Item]) -> None:
        """Do what lies between building and searching. It counts towards neither."""

    @abstractmethod
    def search(self, queries: Sequence[Item]) -> Answers:
        """Return the TOP best at THRESHOLD or more, by exact score."""


class Nearsift(Contender):
    name = "nearsift"
    exact = False

    def __init__(self, setup: Setup) -> None:
        from nearsift.index.model.requests import RequestedSettings
        from nearsift.index.storage.sqlite.store import Store

        super().__init__(setup)
        folder = self.resources.enter_context(data_folder())
        self.store = self.resources.enter_context(Store(folder, threads=setup.threads))
        shape = RequestedSettings(hashes_per_table=setup.hashes_per_table, tables=setup.tables)
        self.store.create("c", shape)

    def build(self, items: Sequence[Item]) -> None:
        from nearsift.index.model.documents import Document

        if self.setup.texts:
            self.store.upsert("c", map(Document, count(), items))
        else:
            self.store.upsert("c", map(Document, count(), repeat(None), items))

    def settle(self, items: Sequence[Item]) -> None:
        while self.store.maintain():
            pass

    def search(self, queries: Sequence[Item]) -> Answers:
        from nearsift.index.model.queries import Query

        if self.setup.texts:
            asked = [
                Query(text=text, threshold=THRESHOLD, limit=TOP, exact=self.exact)
                for text in queries
            ]
        else:
            asked = [
                Query(tokens=tokens, threshold=THRESHOLD, limit=TOP, exact=self.exact)
                for tokens in queries
            ]
        return [[int(hit.id) for hit in result.hits] for result in self.store.search("c", asked)]


class ExactNearsift(Nearsift):
    name = "nearsift, exact"
    exact = True


class Reranked(Contender):
    """A library that gives candidates, which its users must score in Python."""

    def members(self, item: Item) -> Collection[Hashable]:
        """A text's word 3-shingles as integers: hashing a tuple is quicker than joining it."""
        return list(map(hash, triples(item))) if self.setup.texts else item

    def settle(self, items: Sequence[Item]) -> None:
        self._sets = [frozenset(self.members(item)) for item in items]

    def rerank(self, members: Iterable[Hashable], candidates: Iterable[int]) -> list[int]:
        query = frozenset(members)
        sets = self._sets
        scored = []
        size = len(query)
        least = size * THRESHOLD
        most = size / THRESHOLD
        for candidate in candidates:
            stored = sets[candidate]
            if least <= len(stored) <= most:
                shared = len(query & stored)
                if shared and (score := shared / (size + len(stored) - shared)) >= THRESHOLD:
                    scored.append((score, candidate))
        return [candidate for _, candidate in heapq.nlargest(TOP, scored)]


class Datasketch(Reranked):
    name = "datasketch"
    has_threads = False

    def build(self, items: Sequence[Item]) -> None:
        from datasketch import MinHashLSH

        shape = (self.setup.tables, self.setup.hashes_per_table)
        self._index = MinHashLSH(num_perm=self.setup.hashes, params=shape)
        for position, sketch in enumerate(self.sketch(map(self.members, items))):
            self._index.insert(position, sketch, check_duplication=False)

    def search(self, queries: Sequence[Item]) -> Answers:
        sets = list(map(self.members, queries))
        return list(map(self.rerank, sets, map(self._index.query, self.sketch(sets))))

    def sketch(self, sets: Iterable[Collection[Hashable]]) -> Any:
        from datasketch import MinHash

        return MinHash.generator(sets, num_perm=self.setup.hashes, hashfunc=(2**32 - 1).__and__)


class Rensa(Reranked):
    """It indexes integers too, but can be queried only with bytes.

    Its `_rho` functions are left out: they sample by position, so are no function of the set.
    """

    name = "rensa"

    def accept(self, members: list[int]) -> Item:
        return [b"%d" % member for member in members]

    def members(self, item: Item) -> Collection[Hashable]:
        return list(map(b" ".join, triples(item))) if self.setup.texts else item

    def build(self, items: Sequence[Item]) -> None:
        from rensa import RMinHash, RMinHashLSH

        self._index = RMinHashLSH(THRESHOLD, self.setup.hashes, self.setup.tables)
        sets = map(self.members, items) if self.setup.texts else items
        matrix = RMinHash.digest_matrix_from_token_byte_sets(sets, self.setup.hashes, 1)
        self._index.insert_matrix(matrix)

    def search(self, queries: Sequence[Item]) -> Answers:
        from rensa import RMinHash

        sets = list(map(self.members, queries))
        sketches = RMinHash.from_token_sets(sets, self.setup.hashes, 1)
        return list(map(self.rerank, sets, self._index.query_all(sketches)))


class FastSketch(Reranked):
    name = "FastSketchLSH"

    def build(self, items: Sequence[Item]) -> None:
        from FastSketchLSH import LSH

        self._index = LSH(self.setup.hashes, self.setup.tables, num_threads=self.setup.threads)
        self._index.reserve(len(items))
        # In blocks, so that the lists of shingles stay in the cache.
        blocks = (items[start : start + 1000] for start in range(0, len(items), 1000))
        sketches = [self._sketch(list(map(self.members, block))) for block in blocks]
        self._index.insert(np.concatenate(sketches))

    def search(self, queries: Sequence[Item]) -> Answers:
        sets = list(map(self.members, queries))
        return list(map(self.rerank, sets, self._index.query(self._sketch(sets))))

    def _sketch(self, sets: Sequence[Collection[Hashable]]) -> Any:
        from FastSketchLSH import FastSimilaritySketch

        offsets = np.cumsum([0, *map(len, sets)], dtype=np.uint64)
        flat = np.fromiter(chain.from_iterable(sets), np.int64, int(offsets[-1]))
        # Shingles are hashes already, while a vector's indices are not.
        values = flat.view(np.uint64) if self.setup.texts else flat.astype(np.uint32)
        return FastSimilaritySketch(self.setup.hashes, 1).batch_csr(
            values, offsets, prehashed=self.setup.texts, num_threads=self.setup.threads
        )


class Gaoya(Reranked):
    """It shingles by itself, and estimates scores. So only its best guesses need verifying."""

    name = "gaoya"
    _LEAST_ESTIMATE = 0.35
    _VERIFIED = 3 * TOP

    def accept(self, members: list[int]) -> Item:
        return " ".join(map(str, members))

    def members(self, item: Item) -> Collection[Hashable]:
        return super().members(item) if self.setup.texts else item.split()

    def build(self, items: Sequence[Item]) -> None:
        from gaoya.minhash import MinHashStringIndex

        self._index = MinHashStringIndex(
            hash_size=8,
            jaccard_threshold=self._LEAST_ESTIMATE,
            num_bands=self.setup.tables,
            band_size=self.setup.hashes_per_table,
            lowercase=self.setup.texts,
            ngram_range=(3, 3) if self.setup.texts else None,
            id_container="smallvec",
        )
        self._index.par_bulk_insert_docs(list(range(len(items))), items)

    def search(self, queries: Sequence[Item]) -> Answers:
        guesses = self._index.par_bulk_query(queries, return_similarity=True)
        return [
            self.rerank(self.members(query), [each for each, _ in found[: self._VERIFIED]])
            if found
            else []
            for query, found in zip(queries, guesses, strict=True)
        ]


class SetSimilarity(Reranked):
    """An exact index, which has no K or L and scores by itself."""

    name = "SetSimilaritySearch"
    has_threads = False

    def build(self, items: Sequence[Item]) -> None:
        from SetSimilaritySearch import SearchIndex

        sets = [set(self.members(item)) for item in items]
        self._index = SearchIndex(sets, "jaccard", THRESHOLD)

    def settle(self, items: Sequence[Item]) -> None:
        pass

    def search(self, queries: Sequence[Item]) -> Answers:
        found = (self._index.query(set(self.members(query))) for query in queries)
        return [[at for at, _ in heapq.nlargest(TOP, hits, lambda hit: hit[1])] for hits in found]


PEERS = (Gaoya, Rensa, FastSketch, SetSimilarity, Datasketch)
