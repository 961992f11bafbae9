"""`nearsift dedupe` from file to file, beside the same job done with rensa and datasketch."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import nearsift
from benchmarks import corpus, dedupe_script, synthetic
from benchmarks.brute_force import BruteForce, shingles
from benchmarks.harness import data_folder, timed
from benchmarks.report import Report, ratio
from benchmarks.server import COMMAND

TARGETS = {"rensa": 5, "datasketch": 20}
_GROWTH = 5


def pair_quality(texts: corpus.Texts, every: int) -> tuple[int, int, int]:
    """At 0.8: the true pairs of one text in `every`, how many are found, and all wrong pairs."""
    ids = list(texts)
    sets = list(map(shingles, texts.values()))
    with tempfile.TemporaryDirectory() as folder, nearsift.open(folder) as db:
        db.add("c", ({"id": at, "text": texts[name]} for at, name in enumerate(ids)))
        found = [(int(each.a), int(each.b), each.score) for each in db.pairs("c", threshold=0.8)]
    right = {
        (a, b)
        for a, b, score in found
        if 0.8 <= score == len(sets[a] & sets[b]) / len(sets[a] | sets[b])
    }
    brute_force = BruteForce(sets)
    true = {
        (a, b)
        for a in range(0, len(ids), every)
        for b in brute_force.matches(sets[a], 0.8)
        if a < b
    }
    return len(true), len(true & right), len(found) - len(right)


def run_pairs(report: Report, texts: corpus.Texts) -> None:
    report.heading("All pairs")
    true, found, wrong = pair_quality(texts, every=1)
    report.table(["true pairs", "found", "wrong or repeated"], [[f"{true:,}", f"{found:,}", wrong]])
    report.at_least("Share of the true pairs found", found / true, 0.995)
    report.at_most("Wrong pairs", wrong, 0)


def run(report: Report, texts: corpus.Texts, rounds: int) -> None:
    report.heading("Deduplicating a file")
    rows = []
    for documents in (list(texts.items()), synthetic.generate(texts, _GROWTH * len(texts))):
        with data_folder() as folder:
            (source := folder / "in.jsonl").write_bytes(corpus.to_ndjson(documents))
            times, kept = _measure(source, folder / "out.jsonl", rounds)
        for name, seconds in times.items():
            lead = ratio(seconds, times["nearsift"])
            rows.append(
                [
                    f"{len(documents):,}",
                    name,
                    f"{statistics.median(seconds):.2f}",
                    f"{lead:.1f}",
                    f"{kept[name]:,}",
                ]
            )
            if name in TARGETS:
                report.at_least(f"dedupe / {name}, {len(documents):,} texts", lead, TARGETS[name])
    report.table(["texts", "", "seconds", "times ours", "kept"], rows)


def _measure(
    source: Path, target: Path, rounds: int
) -> tuple[dict[str, list[float]], dict[str, int]]:
    """Whole processes, with their start and their exit."""
    commands = {"nearsift": [str(COMMAND), "dedupe", str(source), "-o", str(target)]}
    for name in TARGETS:
        commands[name] = [
            sys.executable,
            "-P",
            dedupe_script.__file__,
            name,
            str(source),
            str(target),
        ]
    # The first run may compile kernels, and writes the bytecode that pip has written for the peers.
    writing = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run(commands["nearsift"], check=True, capture_output=True, env=writing)
    times = defaultdict(list)
    kept = {}
    for _ in range(rounds):
        for name, command in commands.items():
            target.unlink()
            times[name].append(timed(subprocess.run, command, check=True, capture_output=True)[0])
            kept[name] = target.read_bytes().count(b"\n")
    return times, kept
