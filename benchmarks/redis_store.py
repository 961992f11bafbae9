"""The Redis store beside datasketch's on the same Redis, and its spread over a cluster."""

import statistics
from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

from benchmarks import corpus, redis_servers, synthetic
from benchmarks.contenders import THRESHOLD, TOP, Datasketch, Setup
from benchmarks.harness import timed
from benchmarks.redis_servers import Node
from benchmarks.report import Report, ratio, spread
from benchmarks.trial import Task
from nearsift.index.model.documents import Document
from nearsift.index.model.queries import Query
from nearsift.index.model.requests import RequestedSettings
from nearsift.index.runtime.warm_up import warm_up
from nearsift.index.storage.redis.store import RedisStore

HASHES_PER_TABLE = 4
TABLES = 64
_DOCUMENTS_PER_WRITE = 10_000
_SINGLE_QUERIES = 500
_LARGER = 600_000


class Run(NamedTuple):
    documents_per_second: float
    queries_per_second: float
    single_queries_per_second: float
    bytes_per_document: float
    recall: float

    @classmethod
    def of(
        cls, task: Task, seconds: tuple[float, float, float], memory: int, answers: list[list[int]]
    ) -> "Run":
        documents = len(task.documents)
        (loading, searching, singly) = seconds
        rates = (
            documents / loading,
            len(answers) / searching,
            min(len(answers), _SINGLE_QUERIES) / singly,
        )
        return cls(*rates, memory / documents, task.recall(answers))


def run(report: Report, task: Task, rounds: int) -> None:
    report.heading("Redis")
    warm_up()
    runs: dict[str, list[Run]] = {"nearsift": [], "datasketch": []}
    with redis_servers.single() as node:
        for _ in range(rounds):
            for name, measure in (("nearsift", _ours), ("datasketch", _theirs)):
                node.ask("FLUSHALL")
                runs[name].append(measure(node, task))
    ours, theirs = (list(zip(*each, strict=True)) for each in runs.values())
    rows = [
        [name, *map(spread, each[:4]), f"{min(each[4]):.4f}"]
        for name, each in zip(runs, (ours, theirs), strict=True)
    ]
    report.table(
        [
            "",
            "documents/s",
            "queries/s, batched",
            "one at a time",
            "Redis bytes a document",
            "recall",
        ],
        rows,
    )
    report.at_least("Redis: load / datasketch", ratio(ours[0], theirs[0]), 5)
    report.at_least("Redis: queries / datasketch, batched", ratio(ours[1], theirs[1]), 3)
    report.at_least("Redis: queries / datasketch, one at a time", ratio(ours[2], theirs[2]), 3)
    report.at_most("Redis: memory / datasketch", ratio(ours[3], theirs[3]), 0.5)


def run_spread(report: Report, task: Task, texts: corpus.Texts) -> None:
    report.heading("Redis Cluster")
    warm_up()
    rows = []
    larger = [text for _, text in synthetic.generate(texts, _LARGER)]
    for primaries, documents in (
        (1, task.documents),
        (3, task.documents),
        (6, task.documents),
        (3, larger),
    ):
        with (
            redis_servers.cluster(primaries) as nodes,
            RedisStore(nodes[0].url, threads=1, background=False) as store,
        ):
            before = sum(map(_memory, nodes))
            seconds, _ = timed(_load, store, documents)
            written = list(map(_commands, nodes))
            memory = (sum(map(_memory, nodes)) - before) / len(documents)
            _search(store, task.queries)
            searched = [_commands(node) - each for node, each in zip(nodes, written, strict=True)]
            keys = [node.ask("DBSIZE") for node in nodes]
            shares = (_shares(each) for each in (keys, written, searched))
            each_document = (f"{sum(each) / len(documents):.1f}" for each in (keys, written))
            rows.append(
                [
                    primaries,
                    f"{len(documents):,}",
                    *shares,
                    *each_document,
                    f"{memory:,.0f}",
                    f"{len(documents) / seconds:,.0f}",
                ]
            )
    header = [
        "primaries",
        "documents",
        "keys / mean",
        "write commands / mean",
        "search commands / mean",
    ]
    report.table(
        [*header, "keys a document", "commands a document", "bytes a document", "documents/s"], rows
    )


def _shares(counts: Sequence[int]) -> str:
    mean = statistics.mean(counts)
    return f"{min(counts) / mean:.3f} to {max(counts) / mean:.3f}"


def _memory(node: Node) -> int:
    """Without the buffers of connections, which come and go."""
    found = node.ask("INFO", "memory")
    return int(found["used_memory"] - found["mem_clients_normal"])


def _commands(node: Node) -> int:
    """With those that scripts run."""
    return int(node.ask("INFO", "stats")["total_commands_processed"])


def _load(store: RedisStore, texts: Sequence[str]) -> None:
    store.create("c", RequestedSettings(hashes_per_table=HASHES_PER_TABLE, tables=TABLES))
    for start in range(0, len(texts), _DOCUMENTS_PER_WRITE):
        store.upsert("c", map(Document, count(start), texts[start : start + _DOCUMENTS_PER_WRITE]))


def _search(store: RedisStore, texts: Sequence[str]) -> list[list[int]]:
    results = store.search(
        "c", [Query(text=text, threshold=THRESHOLD, limit=TOP) for text in texts]
    )
    return [[int(hit.id) for hit in result.hits] for result in results]


def _ours(node: Node, task: Task) -> Run:
    before = _memory(node)
    singles = task.queries[:_SINGLE_QUERIES]
    with RedisStore(node.url, threads=1, background=False) as store:
        loading, _ = timed(_load, store, task.documents)
        memory = _memory(node) - before
        searching, answers = timed(_search, store, task.queries)
        singly, _ = timed(lambda: [_search(store, [text]) for text in singles])
    return Run.of(task, (loading, searching, singly), memory, answers)


def _theirs(node: Node, task: Task) -> Run:
    """Its buffered session to load. It has no batch query, so that row pipelines its buckets."""
    from datasketch import MinHashLSH

    helper = Datasketch(Setup(HASHES_PER_TABLE, TABLES, threads=1, texts=True))
    before = _memory(node)
    singles = task.queries[:_SINGLE_QUERIES]
    storage = {
        "type": "redis",
        "basename": b"d",
        "redis": {"host": "127.0.0.1", "port": node.port, "protocol": 2},
        "redis_buffer": {"transaction": False},
    }
    index = MinHashLSH(
        num_perm=HASHES_PER_TABLE * TABLES,
        params=(TABLES, HASHES_PER_TABLE),
        storage_config=storage,
        prepickle=False,
    )

    def sketches(texts: Sequence[str]) -> Any:
        return helper.sketch(map(helper.members, texts))

    def load() -> None:
        with index.insertion_session() as session:
            for position, sketch in enumerate(sketches(task.documents)):
                session.insert(b"%d" % position, sketch, check_duplication=False)

    def batched() -> list[set[bytes]]:
        hashes = [sketch.hashvalues for sketch in sketches(task.queries)]
        tables = zip(index.hashranges, index.hashtables, strict=True)
        buckets = [
            table.getmany(*(index._H(each[start:end]) for each in hashes))
            for (start, end), table in tables
        ]
        return [set().union(*found) for found in zip(*buckets, strict=True)]

    loading, _ = timed(load)
    memory = _memory(node) - before
    searching, candidates = timed(batched)
    singly, _ = timed(lambda: list(map(index.query, sketches(singles))))
    helper.settle(task.documents)
    answers = [
        helper.rerank(helper.members(text), map(int, found))
        for text, found in zip(task.queries, candidates, strict=True)
    ]
    return Run.of(task, (loading, searching, singly), memory, answers)
