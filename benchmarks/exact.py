"""Exact search beside SetSimilaritySearch."""

from benchmarks.contenders import ExactNearsift, SetSimilarity
from benchmarks.report import Report, ratio, spread
from benchmarks.trial import Task


def run(report: Report, task: Task, rounds: int) -> None:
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
