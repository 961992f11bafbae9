"""Sketching alone, on one thread, from elements that are already hashed."""

import functools
import re
import statistics
from collections.abc import Callable
from itertools import product

import numpy as np

from benchmarks.harness import isolated, timed
from benchmarks.report import Report, ratio
from nearsift.hashing import hasher
from nearsift.hashing.hasher import Hasher
from nearsift.hashing.ragged import Ragged

CELLS = list(product((75, 1000), (128, 1024)))
_SETS = 500
_TURNS = 21
#: What each hot loop compiles to if it is vectorised.
_VECTOR_OPERATIONS = {
    "permutation": r"mul <(\d+) x i64>",
    "densification's choice of side": r"select <(\d+) x i1>",
    "bucket keys": r"trunc[a-z ]* <(\d+) x i64>",
}


def run(report: Report) -> None:
    report.heading("Sketching")
    rows = []
    leads = []
    for elements, hashes in CELLS:
        times = isolated(1, functools.partial(_measure, elements, hashes))
        ours, *peers = times.values()
        leads.append(min(ratio(peer, ours) for peer in peers))
        medians = (f"{statistics.median(each) / _SETS * 1e6:.2f}" for each in times.values())
        rows.append([f"{elements:,} elements, {hashes:,} hashes", *medians, f"{leads[-1]:.1f}"])
    report.table(["µs a set", *times, "lead"], rows)
    report.at_least("Sketching / fastest peer, third best cell of four", sorted(leads)[1], 3)
    report.at_least("Sketching / fastest peer, worst cell", min(leads), 1)
    lanes = isolated(1, _lanes)
    report.note("Vector lanes: " + ", ".join(f"{loop} {n}" for loop, n in lanes.items()) + ".")
    report.at_least(
        "Vector lanes in the narrowest of sketching's three loops", min(lanes.values()), 2
    )


def _measure(elements: int, hashes: int) -> dict[str, list[float]]:
    from datasketch import MinHash
    from FastSketchLSH import FastSimilaritySketch
    from rensa import RMinHash

    values = np.random.default_rng(1).integers(0, 2**64, _SETS * elements, dtype=np.uint64)
    offsets = np.arange(_SETS + 1) * elements
    unsigned = offsets.astype(np.uint64)
    rows = (values >> 32).reshape(_SETS, -1).tolist()
    ours = Hasher("improved", 4, hashes // 4, 1)
    fast = FastSimilaritySketch(hashes, 1)
    runs: dict[str, Callable[[], object]] = {
        "nearsift": lambda: ours.sketches(Ragged(values, offsets)),
        "rensa": lambda: RMinHash.digest_matrix_from_flat_token_hashes(values, unsigned, hashes, 1),
        "FastSketchLSH": lambda: fast.batch_csr(values, unsigned, prehashed=True, num_threads=1),
    }
    turns = [[timed(work)[0] for work in runs.values()] for _ in range(1 + _TURNS)][1:]
    times = dict(zip(runs, map(list, zip(*turns, strict=True)), strict=True))
    # Last and once, as it would flush the cache between the others' turns.
    slow, _ = timed(MinHash.bulk, rows, num_perm=hashes, hashfunc=int)
    return times | {"datasketch": [slow] * _TURNS}


def _lanes() -> dict[str, int]:
    """Compile the kernel afresh, since a cached one keeps no LLVM code to read."""
    fresh = vars(hasher)["_bucket_keys"].dispatcher
    vars(hasher)["_bucket_keys"] = fresh
    Hasher("improved", 4, 4, 1).bucket_keys(Ragged.of([np.ones(1, np.uint64)]))
    code = fresh.inspect_llvm(fresh.signatures[0])
    return {
        loop: max(map(int, re.findall(pattern, code)), default=1)
        for loop, pattern in _VECTOR_OPERATIONS.items()
    }
