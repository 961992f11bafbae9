"""Recall against throughput, as the number of tables grows."""

from pathlib import Path

from benchmarks.contenders import PEERS, THRESHOLD, TOP, Nearsift, SetSimilarity
from benchmarks.peers import HASHES_PER_TABLE
from benchmarks.plots import drawing, legend_below
from benchmarks.report import Report
from benchmarks.trial import Task, Trial

TABLES = (4, 8, 16, 32, 64, 128)


def run(report: Report, task: Task, plot: Path) -> None:
    report.heading("Recall against throughput")
    curves: dict[str, list[Trial]] = {kind.name: [] for kind in (Nearsift, *PEERS)}
    for tables in TABLES:
        for kind in (Nearsift, *PEERS):
            if kind is not SetSimilarity or tables == TABLES[0]:
                curves[kind.name].append(task.run(kind, HASHES_PER_TABLE, tables, threads=1))
    rows = [
        [name, *(f"{each.queries_per_second:,.0f} at {each.recall:.3f}" for each in trials)]
        for name, trials in curves.items()
    ]
    rows = [row + [""] * (1 + len(TABLES) - len(row)) for row in rows]
    report.table(["queries/s at recall", *(f"L = {tables}" for tables in TABLES)], rows)
    _draw(curves, plot)
    report.note(f"The plot is {plot}.")


def _draw(curves: dict[str, list[Trial]], plot: Path) -> None:
    with drawing(plot, 9, 4.2) as figure:
        searching, building = figure.subplots(1, 2)
        for (name, trials), marker in zip(curves.items(), "os^D*v", strict=True):
            recalls = [trial.recall for trial in trials]
            style = {"marker": marker, "linewidth": 2.5 if name == Nearsift.name else 1.2}
            searching.plot(
                recalls, [each.queries_per_second for each in trials], label=name, **style
            )
            building.plot(recalls, [each.documents_per_second for each in trials], **style)
        for axes, rate in ((searching, "verified queries"), (building, "documents indexed")):
            axes.set(xlabel=f"recall of the top {TOP} at {THRESHOLD}", ylabel=f"{rate} a second")
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:,.0f}")
            axes.grid(which="both")
        figure.suptitle(f"One thread, K = {HASHES_PER_TABLE}, L from {TABLES[0]} to {TABLES[-1]}")
        legend_below(figure, len(curves))
