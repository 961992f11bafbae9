"""One measurement of nearsift, in a process of its own. An earlier version can run it too.

    nearsift_script.py load|first|warm|cold DATA INPUT RESULT

`load` reads a folder of NDJSON shards. The others read a JSON list of queries.
"""

import json
import resource
import statistics
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

import nearsift

SEARCHES: dict[str, dict[str, Any]] = {"at 0.5": {"threshold": 0.5}, "top 10": {}}
_PASSES = 7


def load(data: Path, shards: Path) -> dict[str, Any]:
    def records() -> Iterator[Any]:
        for path in sorted(shards.glob("*.jsonl")):
            with path.open("rb") as file:
                yield from map(msgspec.json.decode, file)

    started = time.perf_counter()
    with nearsift.open(data) as db:
        db.add("c", records())
        durable = time.perf_counter() - started
    return {"durable": durable, "closed": time.perf_counter() - started}


def first(data: Path, queries: Path) -> dict[str, Any]:
    """What a short command does. The time that counts is that of the whole process."""
    text = json.loads(queries.read_text())[0]["text"]
    started = time.perf_counter()
    with nearsift.open(data) as db:
        db.search("c", text)
        status = Path("/proc/self/status").read_text()
        seconds = time.perf_counter() - started
    return {"seconds": seconds, "heap": 1024 * int(status.split("RssAnon:")[1].split()[0])}


def warm(data: Path, queries: Path) -> dict[str, Any]:
    """Time single searches and batches on one thread, once all background work is done."""
    asked = json.loads(queries.read_text())
    texts = [each["text"] for each in asked]
    found: dict[str, Any] = {}
    with nearsift.open(data, threads=1) as db:
        db.describe("c")
        while db._store.maintain():  # type: ignore[attr-defined]
            pass
        for name, options in SEARCHES.items():
            singles = []
            batches = []
            for _ in range(_PASSES):
                started = time.perf_counter()
                results = [db.search("c", text, **options) for text in texts]
                middle = time.perf_counter()
                db.search_batch("c", [{"text": text} for text in texts], **options)
                singles.append(middle - started)
                batches.append(time.perf_counter() - middle)
            found[f"one search, {name}"] = statistics.median(singles) / len(texts)
            found[f"in a batch, {name}"] = statistics.median(batches) / len(texts)
            found[f"hits, {name}"] = [[hit.id for hit in each.hits] for each in results]
        found["segments"] = db.describe("c").sizes.segments
    return found


def cold(data: Path, queries: Path) -> dict[str, Any]:
    """Ask each query once. Half are searches at 0.5, and then half for the top 10."""
    texts = [each["text"] for each in json.loads(queries.read_text())]
    found = {}
    with nearsift.open(data) as db:
        db.describe("c")
        for half, (name, options) in enumerate(SEARCHES.items()):
            seconds = []
            reads = []
            for text in texts[half::2]:
                before = resource.getrusage(resource.RUSAGE_SELF).ru_majflt
                started = time.perf_counter()
                db.search("c", text, **options)
                seconds.append(time.perf_counter() - started)
                reads.append(resource.getrusage(resource.RUSAGE_SELF).ru_majflt - before)
            found[name] = {"seconds": seconds, "reads": reads}
    return found


if __name__ == "__main__":
    work, data, source, result = sys.argv[1:]
    Path(result).write_text(json.dumps(globals()[work](Path(data), Path(source))))
