"""How right the matches are, on the public tables and on harder variants of them."""

import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nearsift
from benchmarks.matching import peers, tables
from benchmarks.matching.tables import Pair, Tables
from benchmarks.report import Report

F1_TARGETS = {"abt-buy": 0.92, "amazon-google": 0.71}
TITLES_TARGET = 0.76

_BROKEN_SHARES = (0, 0.5, 0.9)
_TINY_SIZES = (1, 5)
_TINY_SAMPLES = 50
_FIXED_THRESHOLD = 0.5


def ours(given: Tables, **options: Any) -> list[Pair]:
    found = nearsift.match(given.left, given.right, **options)
    return [(row["left_id"], row["right_id"]) for row in found]


def run(report: Report, folder: Path) -> None:
    report.heading("Matching two tables: quality")
    products = tables.products(folder)
    titles = list(tables.titles(folder).values())

    f1 = {name: each.f1(ours(each)) for name, each in products.items()}
    first = statistics.mean(each.recall(ours(each, limit=1)) for each in titles)
    rows = {"nearsift, with no options": [*f1.values(), first]}
    for peer in (*peers.SCORERS, None):

        def candidates(given: Tables, scorer: str | None = peer) -> list[peers.Scored]:
            return (
                peers.with_rapidfuzz(given, scorer) if scorer else peers.with_string_grouper(given)
            )

        rows[f"rapidfuzz {peer}" if peer else "string-grouper"] = [
            *(peers.best_threshold(each, candidates(each))[0] for each in products.values()),
            statistics.mean(each.recall(peers.first_matches(candidates(each))) for each in titles),
        ]
    report.table(
        ["", *(f"F1, {name}" for name in products), "titles, first match right"],
        [[name, *(f"{figure:.3f}" for figure in row)] for name, row in rows.items()],
    )
    for name, target in F1_TARGETS.items():
        report.at_least(f"F1 of match, {name}", f1[name], target)
    report.at_least("First match right, titles", first, TITLES_TARGET)
    best_peer = max(row[-1] for row in list(rows.values())[1:])
    report.at_least("First match right, titles / the better peer", first / best_peer, 1)
    run_variants(report, folder)


def run_variants(report: Report, folder: Path) -> None:
    groups = {name: [each] for name, each in tables.products(folder).items()}
    groups["titles"] = list(tables.titles(folder).values())
    groups["generated"] = [tables.generate(folder, 3000)]
    report.note(f"With the chosen cut-off, and in brackets with --threshold {_FIXED_THRESHOLD}:")
    header = [
        "",
        *(f"F1, {share:.0%} of partners removed" for share in _BROKEN_SHARES),
        "rows matched with all removed",
        *(f"F1, {size} by {size}" for size in _TINY_SIZES),
    ]
    rows = []
    for name, group in groups.items():
        both = zip(_figures(group), _figures(group, threshold=_FIXED_THRESHOLD), strict=True)
        rows.append([name, *(f"{chosen:.2f} ({fixed:.2f})" for chosen, fixed in both)])
    report.table(header, rows)

    # Each public left table meets the right table of another subject.
    public = [each for name, group in groups.items() if name != "generated" for each in group]
    others = public[2:] + public[:2]
    unrelated = [Tables(a.left, b.right, set()) for a, b in zip(public, others, strict=True)]
    wrong = sum(len(ours(each)) for each in unrelated)
    left_rows = sum(len(each.left) for each in unrelated)
    report.note(f"Unrelated tables: {wrong} of {left_rows:,} left rows were matched.")


def _figures(group: Sequence[Tables], **options: Any) -> list[float]:
    """Each figure is the mean over a group's tables."""

    def measure(given: Tables) -> list[float]:
        thinned = [given.without_partners(share) for share in _BROKEN_SHARES]
        strangers = given.without_partners(1)
        return [
            *(each.f1(ours(each, **options)) for each in thinned),
            len(ours(strangers, **options)) / min(len(strangers.left), len(strangers.right)),
            *(_tiny_f1(given, size, **options) for size in _TINY_SIZES),
        ]

    return list(map(statistics.mean, zip(*map(measure, group), strict=True)))


def _tiny_f1(given: Tables, size: int, **options: Any) -> float:
    right = total = 0
    for seed in range(_TINY_SAMPLES):
        sample = given.sample(size, seed)
        found = set(ours(sample, **options))
        right += len(found & sample.truth)
        total += len(found) + len(sample.truth)
    return 2 * right / total
