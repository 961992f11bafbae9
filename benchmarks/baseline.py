"""This version beside another version of nearsift, and on two threads beside one."""

import json
import statistics
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from benchmarks import corpus
from benchmarks.harness import confined, data_folder
from benchmarks.report import Report, ratio
from benchmarks.trial import Task

_TRIAL = Path(__file__).with_name("public_trial.py")
_SEARCHES = {
    "threshold 0.5": {"threshold": 0.5},
    "exact: false": {"exact": False},
    "exact: true": {"exact": True},
}
#: Against a version without inverted lists.
_LEAST_SPEEDS = {"load": 0.87, "threshold 0.5": 0.95, "exact: true": 8}


def run(report: Report, tasks: Mapping[str, Task], baseline: Path, rounds: int) -> None:
    """`baseline` is a virtual environment with the other version."""
    report.heading("Against the baseline")
    pythons = (Path(sys.executable), baseline / "bin" / "python")
    rows = []
    for name, task in tasks.items():
        with data_folder() as folder:
            file = _save(task, folder, _SEARCHES)
            turns = [[_trial(python, file) for python in pythons] for _ in range(rounds)]
        for measure in turns[0][0]["seconds"]:
            ours, theirs = ([turn[at]["seconds"][measure] for turn in turns] for at in range(2))
            count = len(task.documents if measure == "load" else task.queries)
            each = [f"{1e6 * statistics.median(times) / count:,.1f}" for times in (ours, theirs)]
            hits = [trial["hits"].get(measure) for trial in turns[0]]
            same = "" if measure == "load" else "yes" if hits[0] == hits[1] else "no"
            speed = ratio(theirs, ours)
            rows.append([name, measure, *each, f"{speed:.2f}", same])
            if measure in _LEAST_SPEEDS and (name, measure) != ("baskets", "exact: true"):
                report.at_least(f"{measure} / baseline, {name}", speed, _LEAST_SPEEDS[measure])
    report.table(["data", "", "µs each", "baseline, µs", "times as fast", "same hits"], rows)


def run_threads(report: Report, tasks: Mapping[str, Task], rounds: int) -> None:
    """The same trial on two threads and on one."""
    report.heading("Two threads")
    rows = []
    for name, task in tasks.items():
        with data_folder() as folder:
            file = _save(task, folder, {"top 10": {}})
            turns = [[_trial(Path(sys.executable), file, n) for n in (1, 2)] for _ in range(rounds)]
        speeds = {
            measure: ratio(*([turn[at]["seconds"][measure] for turn in turns] for at in range(2)))
            for measure in ("top 10", "load")
        }
        rows.append([name, *(f"{speed:.2f}" for speed in speeds.values())])
        for measure, speed in speeds.items():
            report.at_least(f"Two threads / one, {measure}, {name}", speed, 1.7)
    report.table(["two threads / one", "batch search", "load"], rows)


def _save(task: Task, folder: Path, searches: Mapping[str, Any]) -> Path:
    documents = [{"id": at, **corpus.record(each)} for at, each in enumerate(task.documents)]
    queries = list(map(corpus.record, task.queries))
    file = folder / "task.json"
    file.write_text(json.dumps({"documents": documents, "queries": queries, "searches": searches}))
    return file


def _trial(python: Path, task: Path, threads: int = 1) -> Any:
    with data_folder() as folder, confined(threads):
        return json.loads(
            subprocess.check_output([python, "-P", _TRIAL, task, folder, str(threads)])
        )
