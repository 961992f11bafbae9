"""A server with many documents, against one with ten times as many."""

import random
import statistics
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import corpus, synthetic
from benchmarks.contenders import THRESHOLD, TOP
from benchmarks.harness import data_folder, timed
from benchmarks.larger_than_memory import page_cache
from benchmarks.report import Report, ratio
from benchmarks.server import Server

REQUEST_DOCUMENTS = 50_000
QUERIES = 2000
CHECKED_QUERIES = 200
_SEARCHES = 15
_MB = 1e6
_PASSAGE_WORDS = 12


class Figures(NamedTuple):
    acknowledged: float
    load: float
    numbered_load: float
    search: float
    best_ten: float
    best_one: float
    passage: float
    candidates: float
    matches: float
    recall: float
    segments: float
    restart: float
    settled_restart: float
    cold_restart: float
    mapped: float
    disk: float


_ROWS = {
    "acknowledged": "load until the last reply, s",
    "load": "load until merges and lists are done, s",
    "numbered_load": "the same with ascending ids, s",
    "search": "batch search at 0.5, µs a query",
    "best_ten": "the top 10 with no threshold, µs",
    "best_one": "the top 1 with no threshold, µs",
    "passage": "a passage by containment at 0.8, µs",
    "candidates": "candidates in the buckets",
    "matches": "true matches a query",
    "recall": "recall",
    "segments": "segments",
    "restart": "restart until it answers, s",
    "settled_restart": "restart until merges and lists are done, s",
    "cold_restart": "the same with a cold disk cache, s",
    "mapped": "mapped files, MB",
    "disk": "disk, MB",
}


class Workload:
    def __init__(self, texts: corpus.Texts, count: int) -> None:
        documents = synthetic.generate(texts, count)
        draw = random.Random(2)
        self.count = count
        self.bodies = corpus.to_bodies(documents, REQUEST_DOCUMENTS)
        numbered = [(str(n), text) for n, (_, text) in enumerate(documents)]
        self.numbered_bodies = corpus.to_bodies(numbered, REQUEST_DOCUMENTS)
        self.queries = [
            synthetic.edit(text, draw) for _, text in draw.choices(documents, k=QUERIES)
        ]


def run(report: Report, texts: corpus.Texts, documents: int, rounds: int) -> None:
    report.heading("Scale")
    workloads = [Workload(texts, count) for count in (documents // 10, documents)]
    runs = [list(map(measure, workloads)) for _ in range(rounds)]
    small, large = (
        {field: [getattr(pair[size], field) for pair in runs] for field in Figures._fields}
        for size in (0, 1)
    )
    rows = [
        [label, *(_show(field, size[field]) for size in (small, large))]
        for field, label in _ROWS.items()
    ]
    report.table(["documents", *(f"{each.count:,}" for each in workloads)], rows)
    growth = "Ten times the documents:"
    for field, ids in (("load", "scattered"), ("numbered_load", "counted")):
        each = ratio(large[field], small[field]) / 10
        report.at_most(f"{growth} load time a document, {ids} ids", each, 1.5)
    report.at_most(f"{growth} search time", ratio(large["search"], small["search"]), 2)
    report.at_most("Restart / load time", ratio(large["settled_restart"], large["load"]), 0.25)


def measure(workload: Workload) -> Figures:
    with data_folder() as folder, Server(folder) as server:
        numbered_load = timed(_load, server, workload.numbered_bodies)[0] + server.wait_until_idle()
    with data_folder() as folder:
        with Server(folder) as server:
            acknowledged, _ = timed(_load, server, workload.bodies)
            load = acknowledged + server.wait_until_idle()
            searches = [_search(server, workload.queries, limit=TOP) for _ in range(_SEARCHES)]
            best_ten = _microseconds(server, workload.queries, threshold=None)
            best_one = _microseconds(server, workload.queries, threshold=None, limit=1)
            passages = [
                " ".join(words[len(words) // 3 :][:_PASSAGE_WORDS])
                for words in map(str.split, workload.queries)
            ]
            passage = _microseconds(server, passages, threshold=0.8, measure="containment")
            in_buckets = _search(server, workload.queries, exact=False)
            checked = workload.queries[:CHECKED_QUERIES]
            found, matches = (
                sum(
                    len(each["hits"])
                    for each in _search(server, checked, limit=10_000, exact=exact)
                )
                for exact in (None, True)
            )
            described = server.call("GET", "/collections/c")
        hits = [each["hits"] for each in searches[0]]
        restart, settled_restart = _restart(folder, workload, hits)
        page_cache.evict(folder)
        _, cold_restart = _restart(folder, workload, hits)
        disk = page_cache.disk_bytes(folder)
    sizes = described["sizes"]
    return Figures(
        acknowledged=acknowledged,
        load=load,
        numbered_load=numbered_load,
        search=statistics.median(results[0]["took_ms"] for results in searches) * 1000,
        candidates=statistics.mean(each["candidates"] for each in in_buckets),
        best_ten=best_ten,
        best_one=best_one,
        passage=passage,
        matches=matches / len(checked),
        recall=found / matches,
        segments=sizes["segments"],
        restart=restart,
        settled_restart=settled_restart,
        cold_restart=cold_restart,
        mapped=sizes["mapped_bytes"] / _MB,
        disk=disk / _MB,
    )


def _load(server: Server, bodies: list[bytes]) -> None:
    for body in bodies:
        server.call("POST", "/collections/c/documents", body)


def _search(server: Server, texts: list[str], **options: object) -> Any:
    queries = [{"text": text, "threshold": THRESHOLD, **options} for text in texts]
    return server.call("POST", "/collections/c/search/batch", {"queries": queries})["results"]


def _microseconds(server: Server, texts: list[str], **options: object) -> float:
    took_ms: list[float] = [_search(server, texts, **options)[0]["took_ms"] for _ in range(5)]
    return 1000 * statistics.median(took_ms)


def _restart(folder: Path, workload: Workload, hits: list[Any]) -> tuple[float, float]:
    """From starting the process, after a kill, until it answers and until it is idle."""
    seconds, server = timed(Server, folder)
    with server:
        merging = server.wait_until_idle()
        again = [each["hits"] for each in _search(server, workload.queries, limit=TOP)]
        if server.count("c") != workload.count or again != hits:
            raise RuntimeError("the collection changed in a restart")
    return seconds, seconds + merging


def _show(field: str, values: list[float]) -> str:
    middle = statistics.median(values)
    digits = 4 if field == "recall" else 0 if middle >= 100 or field == "segments" else 1
    return f"{middle:,.{digits}f}"
