"""Exact search beside SetSimilaritySearch, and how it and containment grow with a collection."""

import random
import statistics
from collections.abc import Sequence

import nearsift
from benchmarks import corpus, synthetic
from benchmarks.contenders import THRESHOLD, ExactNearsift, SetSimilarity
from benchmarks.harness import data_folder, timed
from benchmarks.report import Report, ratio, spread
from benchmarks.trial import Task

_GROWTHS = (1, 4, 16)
_QUERIES = 500
_PASSAGE_WORDS = 12


def run(report: Report, task: Task, texts: corpus.Texts, rounds: int) -> None:
    report.heading("Exact search")
    kinds = (ExactNearsift, SetSimilarity)
    turns = [[task.run(kind, 4, 64, threads=1) for kind in kinds] for _ in range(rounds)]
    ours, theirs = ([turn[at].queries_per_second for turn in turns] for at in range(2))
    recalls = [min(turn[at].recall for turn in turns) for at in range(2)]
    rows = zip(kinds, (ours, theirs), recalls, strict=True)
    report.table(
        ["", "queries/s", "recall"],
        [[kind.name, spread(rates), f"{recall:.4f}"] for kind, rates, recall in rows],
    )
    report.at_least("Exact search / SetSimilaritySearch", ratio(ours, theirs), 1)
    report.at_least("Recall of exact search", recalls[0], 1)
    header = [
        "documents",
        "first exact batch, s",
        "memory added",
        "Jaccard at 0.5, µs",
        "no threshold, µs",
        "passage at 0.8, µs",
    ]
    report.table(
        header, [_growth(synthetic.generate(texts, each * len(texts))) for each in _GROWTHS]
    )


def _growth(documents: Sequence[tuple[str, str]]) -> list[str]:
    draw = random.Random(1)
    chosen = [text for _, text in draw.sample(documents, min(_QUERIES, len(documents)))]
    edits = [{"text": synthetic.edit(text, draw)} for text in chosen]
    passages = [
        {"text": " ".join(words[len(words) // 3 :][:_PASSAGE_WORDS])}
        for words in map(str.split, chosen)
    ]
    with data_folder() as folder, nearsift.open(folder, threads=1) as db:
        db.add("c", ({"id": name, "text": text} for name, text in documents))
        while db._store.maintain():  # type: ignore[attr-defined]
            pass
        before = db.describe("c").sizes.memory_bytes
        first, _ = timed(db.search_batch, "c", edits, exact=True, threshold=THRESHOLD)
        added = db.describe("c").sizes.memory_bytes / before - 1
        searches = (
            lambda: db.search_batch("c", edits, exact=True, threshold=THRESHOLD),
            lambda: db.search_batch("c", edits, exact=True),
            lambda: db.search_batch("c", passages, measure="containment", threshold=0.8),
        )
        times = [statistics.median(timed(each)[0] for _ in range(5)) for each in searches]
    return [
        f"{len(documents):,}",
        f"{first:.2f}",
        f"{added:.0%}",
        *(f"{1e6 * each / len(chosen):.0f}" for each in times),
    ]
