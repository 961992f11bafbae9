"""Does the choice of `nearsift tune` hold on queries that it never saw?"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import nearsift
from benchmarks import corpus
from benchmarks.brute_force import BruteForce
from benchmarks.report import Report
from benchmarks.server import COMMAND

RECALL = 0.99
_UNSEEN = 5000


def lines(sets: corpus.Sets) -> str:
    return "".join(" ".join(map(str, each)) + "\n" for each in sets)


def recalls(settings: dict[str, Any], indexed: corpus.Sets, queries: corpus.Sets) -> list[float]:
    """By query and by pair, against brute force. Exact copies, which are always found, aside."""
    threshold = settings["threshold"]
    with tempfile.TemporaryDirectory() as folder, nearsift.open(folder) as db:
        db.create("c", **settings)
        db.add("c", ({"id": at, "tokens": each} for at, each in enumerate(indexed)))
        asked = ({"tokens": each} for each in queries)
        results = db.search_batch("c", asked, threshold=threshold, limit=10_000, exact=False)
    scores = map(BruteForce(map(set, indexed)).scores, map(set, queries))
    true = np.array([np.count_nonzero((each >= threshold) & (each < 1)) for each in scores])
    found = np.array([sum(hit.score < 1 for hit in each.hits) for each in results])
    return [float(np.mean(found[true > 0] / true[true > 0])), float(found.sum() / true.sum())]


def hold_out(sets: corpus.Sets, threshold: float, seed: int) -> tuple[dict[str, Any], list[float]]:
    """Return the advised settings, and their `recalls`."""
    shuffled = random.Random(seed).sample(sets, len(sets))
    unseen = shuffled[:_UNSEEN]
    seen = shuffled[_UNSEEN:]
    command = [str(COMMAND), "tune", "-", f"--threshold={threshold}", f"--recall={RECALL}"]
    done = subprocess.run(command, input=lines(seen), capture_output=True, text=True, check=True)
    settings = json.loads(done.stdout.splitlines()[-1])
    return settings, recalls(settings, seen, unseen)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help=corpus.BASKETS)
    sets = corpus.read_baskets(parser.parse_args().file)
    report = Report()
    rows = []
    for seed, threshold in enumerate((0.5, 0.6, 0.7, 0.7, 0.7), 1):
        settings, found = hold_out(sets, threshold, seed)
        shape = (settings[key] for key in ("scheme", "hashes_per_table", "tables"))
        rows.append([threshold, *shape, *(f"{each:.4f}" for each in found)])
        report.at_least(f"Recall at {threshold}, split {seed}", min(found), RECALL)
    report.table(["threshold", "scheme", "K", "L", "recall", "of pairs"], rows)
    return 0 if report.conclude() else 1


if __name__ == "__main__":
    sys.exit(main())
