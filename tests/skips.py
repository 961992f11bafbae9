"""The last line of `make test`: how many tests were skipped, and how to get what they need.

As a pytest plugin, this appends each skipped test to the file that --skip-log names, so several
runs can share one log. As a program, `python -m tests.skips LOG`, it sums the log up.
"""

import json
import sys
from collections import Counter
from pathlib import Path

import pytest

#: Words to look for in the reason for a skip, and what such a test needs.
#: A reason that has none of these words is shown as it is.
NEEDS = {
    "NEARSIFT_TEST_DATA": (
        "the public data (set NEARSIFT_TEST_DATA to its folder; see docs/performance.md)"
    ),
    "chromium": "Chromium (apt install chromium, or set NEARSIFT_TEST_BROWSER)",
    "java": "Java (apt install default-jdk-headless)",
    "redis-server": "Redis (apt install redis-server)",
    "cannot mount": "the right to mount a file system (run as root on Linux)",
    "prlimit": "prlimit (apt install util-linux)",
    "Python 3.11": "Python 3.11 (remove .venv, then make test PYTHON=python3.11)",
    "reads /proc": "Linux",
    "needs taskset": "Linux",
    "need Linux": "Linux",
}


class SkipLog:
    def __init__(self, path: Path) -> None:
        self._path = path

    def pytest_runtest_logreport(self, report: pytest.TestReport | pytest.CollectReport) -> None:
        # pytest also marks an expected failure as skipped.
        if report.skipped and not hasattr(report, "wasxfail"):
            _file, _line, reason = report.longrepr
            with self._path.open("a") as log:
                print(json.dumps([report.nodeid, reason.removeprefix("Skipped: ")]), file=log)

    # A module that is skipped whole counts once, as it does in pytest's own total.
    pytest_collectreport = pytest_runtest_logreport


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--skip-log", type=Path, help="append each skipped test to this file")


def pytest_configure(config: pytest.Config) -> None:
    path = config.getoption("--skip-log")
    # Workers of xdist send their reports to the main process, which alone writes the log.
    if path and not hasattr(config, "workerinput"):
        config.pluginmanager.register(SkipLog(path.absolute()))


def summary(log: Path) -> str:
    """A test that several runs skipped counts once."""
    lines = log.read_text().splitlines() if log.exists() else []
    reasons = dict(map(json.loads, lines))
    if not reasons:
        return "No test was skipped."
    counts = Counter(map(_explain, reasons.values()))
    largest_first = sorted(counts, key=lambda why: (-counts[why], why))
    causes = "; ".join(f"{counts[why]} {why}" for why in largest_first)
    total = "1 test was" if len(reasons) == 1 else f"{len(reasons)} tests were"
    return f"{total} skipped: {causes}."


def _explain(reason: str) -> str:
    for words, need in NEEDS.items():
        if words in reason:
            return f"for want of {need}"
    on_one_line = " ".join(reason.split())
    return f'with the reason "{on_one_line}"'


if __name__ == "__main__":
    print(summary(Path(sys.argv[1])))
