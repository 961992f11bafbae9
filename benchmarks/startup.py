"""What a command costs before it does any work: on the first run, and once that is over."""

import os
import resource
import statistics
import subprocess
import time
from pathlib import Path

from benchmarks.harness import data_folder
from benchmarks.report import Report, ratio
from benchmarks.server import COMMAND

_NOTES = "id,text\na,The night bus leaves from the north side of the station.\nb,Prune in winter.\n"
_INDEX = ("index", "notes", "notes.csv")
_SEARCH = ("search", "notes", "The night bus leaves from the north side of the square.")
_DEDUPE = ("dedupe", "notes.csv")
_TURNS = 21


class _Install:
    """A `nearsift` command, with a folder and an empty kernel cache of its own."""

    def __init__(self, command: Path, folder: Path) -> None:
        self._command = command.absolute()
        self._folder = folder.absolute()
        folder.mkdir()
        (folder / "notes.csv").write_text(_NOTES)

    def run(self, arguments: tuple[str, ...]) -> tuple[float, float]:
        """Return the seconds that passed, and the seconds of CPU."""
        environment = os.environ | {"NUMBA_CACHE_DIR": str(self._folder / "kernels")}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        before = _cpu_of_children()
        started = time.perf_counter()
        command = [str(self._command), *arguments]
        subprocess.run(command, cwd=self._folder, env=environment, capture_output=True, check=True)
        return time.perf_counter() - started, _cpu_of_children() - before


def run(report: Report, baseline: Path | None) -> None:
    """`baseline` is a virtual environment with another version of nearsift."""
    report.heading("Start-up")
    commands = {"this version": COMMAND}
    if baseline is not None:
        commands["baseline"] = baseline / "bin" / "nearsift"
    with data_folder() as folder:
        installs = [_Install(command, folder / name) for name, command in commands.items()]
        firsts = [[each.run(step)[0] for step in (_INDEX, _SEARCH, _DEDUPE)] for each in installs]
        turns = [[each.run(_SEARCH) for each in installs] for _ in range(_TURNS)]
    rows = []
    cpus = []
    for at, name in enumerate(commands):
        seconds, cpu = zip(*(turn[at] for turn in turns), strict=True)
        cpus.append(cpu)
        warm = (statistics.median(seconds), statistics.median(cpu))
        rows.append([name, *(f"{each:.1f}" for each in firsts[at]), *(f"{x:.2f}" for x in warm)])
    report.table(
        ["seconds", "first index", "first search", "first dedupe", "warm search", "its CPU"], rows
    )
    if baseline is not None:
        report.at_most("CPU of a warm search / baseline", ratio(*cpus), 0.5)


def _cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
