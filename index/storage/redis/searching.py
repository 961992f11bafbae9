"""Searches on Redis, which only supplies documents.

The fetched documents become a segment in memory. The code that searches the SQLite store's segments
then searches that segment. Any superset of a query's candidates gives the same answer, so the two
stores cannot disagree.
"""

import time
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
import numpy as np

from nearsift.hashing.ragged import Ragged, concatenate
from nearsift.index.model.documents import Document, content_of
from nearsift.index.model.errors import DocumentNotFoundError
from nearsift.index.model.limits import Limits
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Result
from nearsift.index.model.settings import Settings
from nearsift.index.runtime.threads import Threads
from nearsift.index.search import planner, searcher
from nearsift.index.search.results import set_times
from nearsift.index.segment.segment import Segment, join_ids
from nearsift.index.segment.sets import bucket_keys, table_entries, to_sets
from nearsift.index.segment.snapshot import Snapshot
from nearsift.index.storage.redis import reading
from nearsift.index.storage.redis.catalog import Catalog
from nearsift.index.storage.redis.layout import CatalogEntry, Stored, sets_of_records
from nearsift.index.storage.redis.network import Network
from nearsift.index.storage.redis.pages import Probe

_QUERIES_PER_ROUND = 2500


class Local:
    """Some documents of a collection, as the snapshot and the records that a search needs."""

    def __init__(
        self, collection: CatalogEntry, records: Iterable[Stored], with_tables: bool = True
    ) -> None:
        ordered = sorted(records)
        self._records = dict(enumerate(ordered, 1))
        self._numbers = {record.id: number for number, record in self._records.items()}
        settings = collection.settings if with_tables else _without_tables(collection.settings)
        segment = _segment([record.id for record in ordered], sets_of_records(ordered), settings)
        self.snapshot = Snapshot(0, collection.name, settings, (), segment, has_lists=False)

    def numbers(self, ids: Sequence[str]) -> dict[str, int]:
        return {name: self._numbers[name] for name in ids if name in self._numbers}

    def fetch(self, numbers: Sequence[int]) -> dict[int, Document]:
        return {number: self._records[number].document() for number in numbers}

    def metadata(self, numbers: Sequence[int]) -> dict[int, dict[str, Any]]:
        return {number: each.metadata or {} for number, each in self.fetch(numbers).items()}


class Searcher:
    def __init__(
        self, network: Network, catalog: Catalog, limits: Limits, threads: Threads
    ) -> None:
        self._network = network
        self._catalog = catalog
        self._limits = limits
        self._threads = threads

    def search(self, collection: CatalogEntry, queries: Sequence[Query]) -> list[Result]:
        started = time.perf_counter()
        ids = [str(query.id) for query in queries if query.id is not None]
        query_documents = reading.by_id(self._network, collection, ids)
        for name in ids:
            if name not in query_documents:
                raise DocumentNotFoundError.of(collection.name, name)
        exact = [at for at, query in enumerate(queries) if planner.must_be_exact(query)]
        others = sorted(set(range(len(queries))).difference(exact))

        results: dict[int, Result] = {}
        if exact:
            answers = self._by_scan(collection, [queries[at] for at in exact], query_documents)
            results.update(zip(exact, answers, strict=True))
        for start in range(0, len(others), _QUERIES_PER_ROUND):
            some = others[start : start + _QUERIES_PER_ROUND]
            answers = self._by_buckets(collection, [queries[at] for at in some], query_documents)
            results.update(zip(some, answers, strict=True))
            hits = sum(len(each.hits) for each in results.values())
            searcher.check_hits(hits, queries, self._limits)
        ordered = [results[at] for at in range(len(queries))]
        set_times(ordered, started)
        return ordered

    def candidates(self, collection: CatalogEntry, sets: Ragged) -> dict[str, Stored]:
        """Fetch the documents that may share a bucket with any of the sets.

        This takes two round trips, however many sets and tables there are. The first reads the
        pages, and the second reads the documents that those pages name.
        """
        probe = Probe(collection, bucket_keys(sets, collection.settings))
        references = probe.references(reading.values(self._network, probe.pages))
        return reading.by_reference(self._network, collection, references)

    def everything(self, collection: CatalogEntry) -> Local:
        """Fetch the whole collection into this server's memory, without its texts."""
        pages = reading.scan(self._network, self._catalog, collection)
        records = {each.id: each._replace(original=b"") for page in pages for each in page}
        return Local(collection, records.values())

    def _by_buckets(
        self, collection: CatalogEntry, queries: Sequence[Query], query_documents: dict[str, Stored]
    ) -> list[Result]:
        contents = [content_of(query) for query in queries if query.id is None]
        stored = [query_documents[str(query.id)] for query in queries if query.id is not None]
        sets = concatenate(
            [to_sets(contents, collection.settings, self._limits), sets_of_records(stored)]
        )
        records = self.candidates(collection, sets) | query_documents
        return self._answer(Local(collection, records.values()), queries)

    def _by_scan(
        self, collection: CatalogEntry, queries: Sequence[Query], query_documents: dict[str, Stored]
    ) -> list[Result]:
        """Read the whole collection, and search each page together with the best hits so far."""
        best = dict(query_documents)
        seen = 0
        results = self._answer(Local(collection, best.values(), with_tables=False), queries)
        for page in reading.scan(self._network, self._catalog, collection):
            pool = best | {record.id: record for record in page} | query_documents
            results = self._answer(Local(collection, pool.values(), with_tables=False), queries)
            best = {hit.id: pool[hit.id] for result in results for hit in result.hits}
            seen += len(page)
        for query, result in zip(queries, results, strict=True):
            is_empty = not (result.candidates or result.hits)
            result.candidates = 0 if is_empty else seen - (query.id is not None)
        return results

    def _answer(self, local: Local, queries: Sequence[Query]) -> list[Result]:
        return searcher.search(local.snapshot, local, queries, self._limits, self._threads)


def _without_tables(settings: Settings) -> Settings:
    """An exact search reads no hash table, so build only the smallest that is allowed."""
    return msgspec.structs.replace(settings, hashes_per_table=1, tables=1)


def _segment(ids: list[str], sets: Ragged, settings: Settings) -> Segment:
    return Segment.of(
        np.arange(1, len(ids) + 1), join_ids(ids), sets, table_entries(sets, settings)
    )
