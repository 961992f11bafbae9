"""This version beside another version of nearsift: the same answers, at what speed?"""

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


def run(report: Report, tasks: Mapping[str, Task], baseline: Path, rounds: int) -> None:
    """`baseline` is a virtual environment with the other version."""
    report.heading("Against the baseline")
    pythons = (Path(sys.executable), baseline / "bin" / "python")
    rows = []
    for name, task in tasks.items():
        with data_folder() as folder:
            file = _save(task, folder)
            turns = [[_trial(python, file) for python in pythons] for _ in range(rounds)]
        for measure in turns[0][0]["seconds"]:
            ours, theirs = ([turn[at]["seconds"][measure] for turn in turns] for at in range(2))
            count = len(task.documents if measure == "load" else task.queries)
            each = [f"{1e6 * statistics.median(times) / count:,.1f}" for times in (ours, theirs)]
            hits = [trial["hits"].get(measure) for trial in turns[0]]
            same = "" if measure == "load" else "yes" if hits[0] == hits[1] else "no"
            rows.append([name, measure, *each, f"{ratio(theirs, ours):.2f}", same])
    report.table(["data", "", "µs each", "baseline, µs", "times as fast", "same hits"], rows)


def _save(task: Task, folder: Path) -> Path:
    documents = [{"id": at, **corpus.record(each)} for at, each in enumerate(task.documents)]
    queries = list(map(corpus.record, task.queries))
    file = folder / "task.json"
    file.write_text(json.dumps({"documents": documents, "queries": queries, "searches": _SEARCHES}))
    return file


def _trial(python: Path, task: Path) -> Any:
    with data_folder() as folder, confined(1):
        return json.loads(subprocess.check_output([python, "-P", _TRIAL, task, folder, "1"]))
