"""A durable bulk load over HTTP, beside datasketch's in-memory build of the same texts."""

import argparse
import gc
import os
import re
import statistics
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from datasketch import MinHash, MinHashLSH

from benchmarks import corpus
from benchmarks.server import Server

HASHES_PER_TABLE, TABLES = 4, 72
TARGET = 5

_WORD = re.compile(rb"[a-z0-9\x80-\xff]+")


def time_nearsift(body: bytes, count: int, threads: int) -> float:
    """From sending the request to its reply, on a new server. A restart must find it all."""
    settings = {"hashes_per_table": HASHES_PER_TABLE, "tables": TABLES}
    # Beside the project, because the system's temporary folder may be in memory.
    with tempfile.TemporaryDirectory(prefix="nearsift-data-", dir=".") as folder:
        with Server(Path(folder), "--threads", str(threads)) as server:
            server.call("PUT", "/collections/c", settings)
            started = time.perf_counter()
            server.call("POST", "/collections/c/documents", body)
            seconds = time.perf_counter() - started
        with Server(Path(folder)) as server:
            if (stored := server.call("GET", "/collections/c")["count"]) != count:
                raise RuntimeError(f"{stored} of {count} documents survived kill -9")
    return seconds


def time_datasketch(texts: corpus.Texts) -> float:
    """Its quick path: one set of permutations, CRC-32 for SHA-1, no checks and no collector."""
    hashes = HASHES_PER_TABLE * TABLES
    gc.disable()
    started = time.perf_counter()
    index = MinHashLSH(num_perm=hashes, params=(TABLES, HASHES_PER_TABLE))
    sets = map(_shingles, texts.values())
    sketches = MinHash.generator(sets, num_perm=hashes, hashfunc=zlib.crc32)
    for name, sketch in zip(texts, sketches, strict=True):
        index.insert(name, sketch, check_duplication=False)
    seconds = time.perf_counter() - started
    gc.enable()
    return seconds


def _shingles(text: str) -> set[bytes]:
    words = _WORD.findall(text.encode().lower())
    triples = zip(words, words[1:], words[2:], strict=False)
    return set(map(b" ".join, triples)) or {b" ".join(words)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help=corpus.__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    texts = corpus.read(arguments.file)
    body = corpus.to_ndjson(texts)
    runs: dict[str, Callable[[], float]] = {
        f"datasketch {version('datasketch')}, in memory": lambda: time_datasketch(texts),
        "nearsift over HTTP, durable, 1 thread": lambda: time_nearsift(body, len(texts), 1),
        "nearsift over HTTP, durable, 2 threads": lambda: time_nearsift(body, len(texts), 2),
    }
    # The contenders take turns, so that a slow spell of the machine falls on all of them.
    rounds = [[len(texts) / run() for run in runs.values()] for _ in range(arguments.rounds)]
    columns = list(zip(*rounds, strict=True))
    medians = list(map(statistics.median, columns))
    print(f"{len(texts):,} texts, K={HASHES_PER_TABLE}, L={TABLES}, {os.cpu_count()} cores\n")
    print("| | documents/s, median | range | ratio |\n|---|---|---|---|")
    for name, rates, median in zip(runs, columns, medians, strict=True):
        spread = f"{min(rates):,.0f} to {max(rates):,.0f}"
        print(f"| {name} | {median:,.0f} | {spread} | {median / medians[0]:.1f} |")
    met = medians[1] >= TARGET * medians[0]
    print(f"\nTarget, {TARGET} times datasketch on one thread: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
