"""Small requests over HTTP, under wrk: searches, searches during a load, and single writes."""

import json
import statistics
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from benchmarks import corpus, synthetic
from benchmarks.contenders import THRESHOLD
from benchmarks.harness import data_folder
from benchmarks.report import Report, ratio, spread
from benchmarks.server import Server
from benchmarks.trial import Task

CONNECTIONS = 16
SECONDS = 5
REQUEST_DOCUMENTS = 10_000
_SEARCH = "/collections/c/search"
# More than any machine loads in SECONDS beside the searches; the run fails if it runs out.
_LOADED_DOCUMENTS = 1_000_000


class Traffic(NamedTuple):
    requests: int
    per_second: float
    median_ms: float
    p99_ms: float


def run(report: Report, task: Task, rounds: int) -> None:
    report.heading("Small requests over HTTP")
    texts = {str(n): text for n, text in enumerate(task.documents)}
    stored = corpus.to_ndjson(texts.items())
    extra = synthetic.generate(texts, _LOADED_DOCUMENTS)
    bodies = corpus.to_bodies(extra, REQUEST_DOCUMENTS)
    queries = [{"text": text, "threshold": THRESHOLD} for text in task.queries]
    documents = [{"text": text} for text in task.queries]
    runs = []
    loads = []
    for _ in range(rounds):
        with _empty_route() as port:
            empty = _wrk(port, "POST", "/empty", queries, CONNECTIONS)
        with data_folder() as folder, Server(folder, logs=True) as server:
            server.call("POST", "/collections/c/documents", stored)
            server.wait_until_idle()
            idle = _wrk(server.port, "POST", _SEARCH, queries, CONNECTIONS)
            recall = _recall(server, task, queries)
            busy, loaded = _search_during_load(server, queries, bodies)
        runs.append([empty, idle, busy, _write(documents, 1), _write(documents, CONNECTIONS)])
        loads.append(loaded / SECONDS)
    labels = (
        "an empty FastAPI route",
        "searches",
        "searches during a load",
        "writes, 1 client",
        f"writes, {CONNECTIONS} clients",
    )
    columns = list(zip(*runs, strict=True))
    rates = [[each.per_second for each in column] for column in columns]
    p99s = [[each.p99_ms for each in column] for column in columns]
    medians = [[each.median_ms for each in column] for column in columns]
    rows = [
        [label, spread(rate), *(f"{statistics.median(each):.1f}" for each in latencies)]
        for label, rate, *latencies in zip(labels, rates, medians, p99s, strict=True)
    ]
    report.table(["", "requests/s", "median, ms", "p99, ms"], rows)
    report.note(f"Recall was {recall:.4f}. The load ran at {spread(loads)} documents/s.")
    report.at_least("Single searches / an empty route", ratio(rates[1], rates[0]), 0.5)
    report.at_most("p99 during a load / idle", ratio(p99s[2], p99s[1]), 10)
    report.at_least(f"Single writes, {CONNECTIONS} clients / 1", ratio(rates[4], rates[3]), 3)


def _recall(server: Server, task: Task, queries: Sequence[object]) -> float:
    replies = (server.call("POST", _SEARCH, query) for query in queries)
    return task.recall([[int(hit["id"]) for hit in reply["hits"]] for reply in replies])


def _search_during_load(
    server: Server, queries: Sequence[object], bodies: Sequence[bytes]
) -> tuple[Traffic, int]:
    """Load into the collection that is being searched. Also count the documents loaded."""
    with ThreadPoolExecutor(1) as pool:
        searching = pool.submit(_wrk, server.port, "POST", _SEARCH, queries, CONNECTIONS)
        for sent, body in enumerate(bodies, 1):
            server.call("POST", "/collections/c/documents", body)
            if searching.done():
                if server.call("GET", "/collections/c")["sizes"]["segments"] > sent:
                    raise RuntimeError("no merge ran during the searches")
                return searching.result(), (sent - 1) * REQUEST_DOCUMENTS
    raise RuntimeError("the load ended before the searches did")


def _write(documents: Sequence[object], clients: int) -> Traffic:
    with data_folder() as folder:
        with Server(folder, logs=True) as server:
            traffic = _wrk(server.port, "PUT", "/collections/c/documents/", documents, clients)
        with Server(folder, logs=True) as server:
            if (stored := server.count("c")) < traffic.requests:
                raise RuntimeError(f"{stored} of {traffic.requests} writes survived kill -9")
    return traffic


@contextmanager
def _empty_route() -> Iterator[int]:
    command = [sys.executable, "-m", "benchmarks.empty_route"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout is not None
            yield int(process.stdout.readline())
        finally:
            process.kill()


def _wrk(port: int, method: str, path: str, bodies: Sequence[object], clients: int) -> Traffic:
    with data_folder() as folder:
        (folder / "bodies").write_text("\n".join(map(json.dumps, bodies)))
        options = ["-t1", f"-c{clients}", f"-d{SECONDS}s", "--timeout", "30s"]
        script = ["-s", str(Path(__file__).with_name("wrk.lua")), f"http://127.0.0.1:{port}"]
        command = ["wrk", *options, *script, "--", method, path, str(folder / "bodies")]
        output = subprocess.check_output(command, text=True)
    requests, duration, median, p99, failed = map(int, output.splitlines()[-1].split())
    if failed or not requests:
        raise RuntimeError(f"{failed} of {requests} requests failed: {method} {path}")
    return Traffic(requests, requests / duration * 1e6, median / 1000, p99 / 1000)
