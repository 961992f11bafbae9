"""Time a load and some searches through the public API alone, so that any version can run it.

Usage: python -P public_trial.py TASK FOLDER THREADS. TASK is a JSON file of `documents`, `queries`
and `searches`, which holds the options of each search by its name. It prints JSON.
"""

import gc
import json
import statistics
import sys
import time
from pathlib import Path
from typing import Any

import nearsift

_WARM_UP = 500
_SECONDS_TO_SETTLE = 2.5
_MOST_REPEATS = 9
_SECONDS_A_SEARCH = 1.5


def measure(task: dict[str, Any], folder: Path, threads: int) -> dict[str, Any]:
    documents = task["documents"]
    queries = task["queries"]
    with nearsift.open(folder, threads=threads) as db:
        db.add("warm-up", documents[:_WARM_UP])
        db.drop("warm-up")
        # Whether a full collection of the inputs falls within a timing is down to chance.
        gc.freeze()
        started = time.perf_counter()
        db.add("c", documents)
        seconds = {"load": time.perf_counter() - started}
        time.sleep(_SECONDS_TO_SETTLE)
        hits = {}
        for name, options in task["searches"].items():
            results = db.search_batch("c", queries, **options)
            hits[name] = [[(hit.id, hit.score) for hit in each.hits] for each in results]
            times: list[float] = []
            while len(times) < _MOST_REPEATS and sum(times) < _SECONDS_A_SEARCH:
                started = time.perf_counter()
                db.search_batch("c", queries, **options)
                times.append(time.perf_counter() - started)
            seconds[name] = statistics.median(times)
    return {"seconds": seconds, "hits": hits}


if __name__ == "__main__":
    given = json.loads(Path(sys.argv[1]).read_bytes())
    print(json.dumps(measure(given, Path(sys.argv[2]), int(sys.argv[3]))))
