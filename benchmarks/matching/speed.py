"""How long large tables take, how much memory they need, and what pruning loses."""

import csv
import functools
import os
import statistics
import subprocess
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.harness import data_folder, isolated, timed
from benchmarks.matching import peers, tables
from benchmarks.matching.quality import ours
from benchmarks.matching.tables import Pair, Tables
from benchmarks.report import Report, ratio
from benchmarks.server import COMMAND
from nearsift.index.matching.assignment import CANDIDATES
from nearsift.index.matching.candidates import Search, texts_of
from nearsift.index.matching.elements import TextRules
from nearsift.index.matching.weighting import Vocabulary

SPEED_TARGET = 5
MOST_GIGABYTES = 2

_ROWS = 100_000
_MANY_ROWS = 1_000_000
#: rapidfuzz compares every pair, so it is timed on this share of the left rows.
_RAPIDFUZZ_SHARE = 0.1
_CHECKED_TEXTS = 4000


def run(report: Report, folder: Path, rounds: int) -> None:
    report.heading(f"Matching two tables: {_ROWS:,} by {_ROWS:,}")
    whole = tables.generate(folder, _ROWS)
    part = whole.only(range(0, _ROWS, round(1 / _RAPIDFUZZ_SHARE)), range(_ROWS))
    # These runs find each peer's best threshold, and load everyone's code.
    ours(part.only(range(10), range(10)))
    _, grouper_threshold = peers.best_threshold(whole, peers.with_string_grouper(whole, 0.4))
    _, fuzz_threshold = peers.best_threshold(part, peers.with_fastest_rapidfuzz(part, 0.5))

    def pairs(candidates: list[peers.Scored]) -> list[Pair]:
        return [(left, right) for _, left, right in peers.one_to_one(candidates)]

    contenders: dict[str, tuple[Tables, Callable[[], list[Pair]]]] = {
        "nearsift.match": (whole, lambda: ours(whole)),
        "string-grouper": (
            whole,
            lambda: pairs(peers.with_string_grouper(whole, grouper_threshold)),
        ),
        f"rapidfuzz, from {_RAPIDFUZZ_SHARE:.0%} of the left rows": (
            part,
            lambda: pairs(peers.with_fastest_rapidfuzz(part, fuzz_threshold)),
        ),
    }
    times = defaultdict(list)
    f1 = {}
    for _ in range(rounds):
        for name, (given, work) in contenders.items():
            seconds, found = timed(work)
            times[name].append(seconds * _ROWS / len(given.left))
            f1[name] = given.f1(found)
    leads = {name: ratio(each, times["nearsift.match"]) for name, each in times.items()}
    report.table(
        ["", "seconds", "times ours", "F1"],
        [
            [name, f"{statistics.median(each):.2f}", f"{leads[name]:.1f}", f"{f1[name]:.3f}"]
            for name, each in times.items()
        ],
    )
    report.at_least("match / the faster peer", min(list(leads.values())[1:]), SPEED_TARGET)
    _run_command(report, whole)


def run_large(report: Report, folder: Path) -> None:
    report.heading(f"Matching two tables: {_MANY_ROWS:,} by {_MANY_ROWS:,}")
    gigabytes = _run_command(report, tables.generate(folder, _MANY_ROWS))
    report.at_most("Gigabytes to match a million rows with a million", gigabytes, MOST_GIGABYTES)


def _run_command(report: Report, given: Tables) -> float:
    """Report on the whole process, from CSV to CSV. Return its peak memory in gigabytes."""
    with data_folder() as folder:
        paths = [folder / name for name in ("left.csv", "right.csv", "pairs.csv")]
        for path, texts in zip(paths, (given.left, given.right), strict=False):
            with path.open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows([("id", "text"), *enumerate(texts)])
        command = [str(each) for each in (COMMAND, "match", *paths[:2], "-o", paths[2])]
        # A child's peak starts from its parent's size, so a small process starts the command.
        seconds, gigabytes = isolated(2, functools.partial(_time_and_memory, command))
        with paths[2].open(encoding="utf-8-sig", newline="") as file:
            found = [(int(row["left_id"]), int(row["right_id"])) for row in csv.DictReader(file)]
    exact, pruned = _first_match_recalls(given)
    report.table(
        ["the command's seconds", "peak GB", "F1", "partner first, exact", "partner first, pruned"],
        [
            [
                f"{seconds:.1f}",
                f"{gigabytes:.2f}",
                *(f"{x:.3f}" for x in (given.f1(found), exact, pruned)),
            ]
        ],
    )
    return gigabytes


def _time_and_memory(command: list[str]) -> tuple[float, float]:
    """The resident size includes the program's code, so it is more than the heap."""
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        seconds, (_, status, usage) = timed(os.wait4, process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, command)
    return seconds, usage.ru_maxrss * 1024 / 1e9


def _first_match_recalls(given: Tables) -> list[float]:
    """For a sample of the left rows with a partner: how often does each search put it first?"""
    vocabulary = Vocabulary(TextRules())
    left, right = (vocabulary.read(texts, lambda _: None) for texts in given[:2])
    weights = vocabulary.weights(left, right)
    partners = dict(given.truth)
    # Texts are in the order of a hash, so the first ones are a random sample.
    wanted = [partners.get(left.rows.row(text)[0]) for text in range(_CHECKED_TEXTS)]
    recalls = []
    for exact in (True, False):
        found = np.zeros((_CHECKED_TEXTS, CANDIDATES), np.uint64)
        Search(left, right, weights, exact).fill(found, 0)
        firsts = zip(wanted, texts_of(found[:, 0]).tolist(), strict=True)
        recalls.append(
            statistics.mean(row in right.rows.row(text) for row, text in firsts if row is not None)
        )
    return recalls
