"""Recall, scores and candidates against brute force, for queries kept out of the index."""

import argparse
import random
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks import corpus
from benchmarks.brute_force import BruteForce, shingles
from benchmarks.server import Server

QUERIES = 1000
THRESHOLD = 0.5
LEAST_RECALL = 0.99
MOST_CANDIDATES = 0.005


class Quality(NamedTuple):
    true_matches: int
    found: int
    wrong_scores: int
    candidate_share: float

    @property
    def recall(self) -> float:
        return self.found / self.true_matches if self.true_matches else float("nan")


class Split:
    """A random sample of the texts as queries, the rest to index, and the true answers."""

    def __init__(self, texts: corpus.Texts, seed: int) -> None:
        self.indexed = dict(texts)
        self.queries = list(map(self.indexed.pop, random.Random(seed).sample(list(texts), QUERIES)))
        brute_force = BruteForce(map(shingles, self.indexed.values()))
        matches = (brute_force.matches(shingles(text), THRESHOLD) for text in self.queries)
        ids = list(self.indexed)
        self.truth = [{ids[at]: score for at, score in each.items()} for each in matches]

    def load(self, server: Server) -> None:
        server.call("POST", "/collections/c/documents", corpus.to_ndjson(self.indexed.items()))

    def measure(self, server: Server, exact: bool = False) -> Quality:
        options = {"threshold": THRESHOLD, "limit": 10_000, "exact": exact}
        batch = {"queries": [{"text": text, **options} for text in self.queries]}
        results = server.call("POST", "/collections/c/search/batch", batch)["results"]
        right = [
            truth.get(hit["id"]) == hit["score"]
            for truth, result in zip(self.truth, results, strict=True)
            for hit in result["hits"]
        ]
        candidates = sum(result["candidates"] for result in results)
        share = candidates / QUERIES / len(self.indexed)
        return Quality(sum(map(len, self.truth)), sum(right), right.count(False), share)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help=corpus.TEXTS)
    parser.add_argument("--samples", type=int, default=5, help="different samples of queries")
    arguments = parser.parse_args()
    texts = corpus.read(arguments.file)
    print("| sample | true matches | found | recall | wrong scores | candidates |")
    print("|---|---|---|---|---|---|")
    met = True
    for seed in range(1, arguments.samples + 1):
        split = Split(texts, seed)
        with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
            split.load(server)
            quality = split.measure(server)
        print(
            f"| {seed} | {quality.true_matches:,} | {quality.found:,} | {quality.recall:.4f} "
            f"| {quality.wrong_scores} | {quality.candidate_share:.3%} |"
        )
        met &= quality.recall >= LEAST_RECALL and quality.candidate_share < MOST_CANDIDATES
        met &= quality.wrong_scores == 0
    targets = f"recall {LEAST_RECALL}, no wrong score, under {MOST_CANDIDATES:.1%} candidates"
    print(f"\nTargets, {targets}: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
