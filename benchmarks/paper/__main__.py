"""Reproduce the paper's experiments, and draw the plots."""

import argparse
import sys
from pathlib import Path

from benchmarks import corpus
from benchmarks.paper import cost, error, retrieval
from benchmarks.report import Report

SECTIONS = ("error", "retrieval", "cost")


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--rcv1", type=Path, help=corpus.VECTORS)
    parser.add_argument("--url", type=Path, help=corpus.VECTORS)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--plots", type=Path, default=Path("docs/plots"), help="a folder")
    options = parser.parse_args()
    report = Report()
    files = {"RCV1": options.rcv1, "URL": options.url}
    for name, path in files.items():
        if "retrieval" in options.only and (path is None or not path.is_file()):
            parser.error(f"the section retrieval needs --{name.lower()} to name a file")
    if not options.plots.is_dir():
        parser.error(f"there is no folder {options.plots} for the plots")
    if "error" in options.only:
        error.run(report, options.plots / "error.svg")
    if "retrieval" in options.only:
        data = {name: corpus.read_libsvm(path) for name, path in files.items()}
        retrieval.run(report, data, options.plots)
    if "cost" in options.only:
        cost.run(report, options.plots / "cost.svg")
    return 0 if report.conclude() else 1


if __name__ == "__main__":
    sys.exit(main())
