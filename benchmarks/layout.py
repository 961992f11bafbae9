"""Recall and candidates of each scheme and bin layout, over many hashing seeds."""

import argparse
from pathlib import Path

import numpy as np

from benchmarks import corpus
from benchmarks.recall import Split
from nearsift.hashing.hasher import Hasher
from nearsift.hashing.parameters import Scheme
from nearsift.hashing.ragged import UInt32s
from nearsift.hashing.shingles import shingle_sets
from nearsift.hashing.tokens import token_sets

HASHES_PER_TABLE = 4
TABLES = 72
SEEDS = range(1, 21)
#: Name, scheme and couples of neighbouring bins in a table.
ROWS: tuple[tuple[str, Scheme, int], ...] = (
    ("improved, plain shuffle", "improved", 0),
    ("improved, one couple (the default)", "improved", 1),
    ("improved, two couples", "improved", 2),
    ("rotation", "rotation", 1),
    ("rehash", "rehash", 1),
    ("classic", "classic", 1),
)

_SAMPLED = 200


def mean_candidates(keys: UInt32s) -> float:
    """How many of the other sets share a bucket with one of an evenly spaced sample."""
    sample = keys[:: max(1, len(keys) // _SAMPLED)]
    return float(np.mean([(keys == query).any(axis=1).sum() - 1 for query in sample]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help=corpus.TEXTS)
    parser.add_argument("vectors", type=Path, help=corpus.VECTORS)
    arguments = parser.parse_args()
    split = Split(corpus.read(arguments.file), seed=1)
    vectors = token_sets(corpus.read_libsvm(arguments.vectors))
    indexed = shingle_sets(list(split.indexed.values()), "word", 3, 10**6)
    queries = shingle_sets(split.queries, "word", 3, 10**6)
    positions = {name: position for position, name in enumerate(split.indexed)}
    asking, matching = np.transpose(
        [(query, positions[name]) for query, truth in enumerate(split.truth) for name in truth]
    )
    print("| | recall, mean | worst seed | candidates, texts | candidates, vectors |")
    print("|---|---|---|---|---|")
    for name, scheme, couples in ROWS:
        runs = []
        for seed in SEEDS:
            hasher = Hasher(scheme, HASHES_PER_TABLE, TABLES, seed, couples)
            keys = hasher.bucket_keys(indexed)
            recall = (hasher.bucket_keys(queries)[asking] == keys[matching]).any(axis=1).mean()
            runs.append((recall, *map(mean_candidates, (keys, hasher.bucket_keys(vectors)))))
        recall, in_texts, in_vectors = np.mean(runs, axis=0)
        print(f"| {name} | {recall:.4f} | {min(runs)[0]:.3f} | {in_texts:.0f} | {in_vectors:.0f} |")


if __name__ == "__main__":
    main()
