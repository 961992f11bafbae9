"""Measure nearsift beside its peers and at scale, and hold the ratios against their targets."""

import argparse
import functools
import os
import platform
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

from benchmarks import (
    baseline,
    best_hits,
    code_pages,
    corpus,
    crowds,
    duplicates,
    exact,
    frontier,
    peers,
    redis_store,
    scale,
    scripts,
    serving,
    sketching,
    startup,
    web_pages,
)
from benchmarks.corpora import section as corpora
from benchmarks.harness import stolen_seconds, timed
from benchmarks.larger_than_memory import section as larger_than_memory
from benchmarks.matching import quality, speed, tables
from benchmarks.report import Report
from benchmarks.trial import Task

#: Each section, and the file that it needs.
SECTIONS = {
    "startup": None,
    "sketching": None,
    "code-pages": None,
    "best-hits": "texts",
    "threads": "texts",
    "texts": "texts",
    "sets": "vectors",
    "frontier": "texts",
    "scripts": "texts",
    "serving": "texts",
    "crowd": "texts",
    "baskets": "baskets",
    "scale": "texts",
    "larger-than-memory": "texts",
    "exact": "texts",
    "pairs": "texts",
    "dedupe": "texts",
    "corpora": "texts",
    "match": "tables",
    "match-speed": "tables",
    "match-scale": "tables",
    "redis": "texts",
    "cluster": "texts",
    "baseline": "texts",
}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--texts", type=Path, help=corpus.TEXTS)
    parser.add_argument("--vectors", type=Path, help=corpus.VECTORS)
    parser.add_argument("--baskets", type=Path, help=corpus.BASKETS)
    parser.add_argument("--tables", type=Path, help=tables.FOLDER)
    parser.add_argument("--baseline", type=Path, help="a virtual environment with another version")
    parser.add_argument("--only", nargs="+", choices=SECTIONS)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--scale", type=int, default=2_000_000, help="the larger collection")
    parser.add_argument("--plot", type=Path, default=Path("docs/plots/frontier.svg"))
    group = parser.add_argument_group("the section corpora")
    group.add_argument("--parts", nargs="+", choices=corpora.PARTS, default=corpora.PARTS)
    group.add_argument("--pages", type=int, default=web_pages.PAGES_IN_A_GIGABYTE)
    group.add_argument("--inputs", type=Path, help="a folder that keeps the generated inputs")
    group.add_argument(
        "--peers",
        type=Path,
        default=Path(sys.prefix, "peers"),
        help="a virtual environment with the packages in benchmarks/corpora/peers.txt",
    )
    group = parser.add_argument_group(
        "the section larger-than-memory, which also takes --pages, --inputs, --peers and --baseline"
    )
    cases = larger_than_memory.PARTS
    group.add_argument("--cases", nargs="+", choices=cases, default=cases)
    group.add_argument("--short-texts", type=int, default=larger_than_memory.SHORT_TEXTS)
    options = parser.parse_args()
    if options.only is None:
        options.only = [each for each in SECTIONS if each != "baseline" or options.baseline]
    if "baseline" in options.only and options.baseline is None:
        parser.error("the section baseline needs --baseline")
    if options.baseline and not (options.baseline / "bin" / "nearsift").is_file():
        parser.error(f"{options.baseline} is not a virtual environment with nearsift in it")
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        parser.error("the benchmarks need Linux and two cores")
    if options.rounds < 1 or options.scale < 10:
        parser.error("--rounds must be at least 1, and --scale at least 10")
    for section in options.only:
        if (kind := SECTIONS[section]) is not None:
            if (path := getattr(options, kind)) is None:
                parser.error(f"the section {section} needs --{kind}: give it, or use --only")
            if not path.exists():
                parser.error(f"there is no file {path}")
    if "serving" in options.only and not shutil.which("wrk"):
        parser.error("the section serving needs wrk: install it, or use --only")
    if {"redis", "cluster"} & set(options.only) and not shutil.which("redis-server"):
        parser.error("the sections redis and cluster need redis-server: install it, or use --only")
    if "corpora" in options.only:
        if options.pages < 1000:
            parser.error("--pages must be at least 1000")
        if corpora.PEERS.keys() & options.parts and not (options.peers / "bin/python").is_file():
            parser.error(f"there are no peers in {options.peers}: use make bench, or --peers")
    if "larger-than-memory" in options.only:
        if min(options.pages, options.short_texts) < 1000:
            parser.error("--pages and --short-texts must be at least 1000")
        if "pages-compared" in options.cases and not (options.peers / "bin/python").is_file():
            parser.error(f"there are no peers in {options.peers}: use make bench, or --peers")
    if {"frontier", "best-hits"} & set(options.only) and not options.plot.parent.is_dir():
        parser.error(f"there is no folder {options.plot.parent} for the plot")
    return options


def main() -> int:
    options = parse()
    report = Report()
    rounds = options.rounds
    texts = functools.cache(lambda: corpus.read(options.texts))
    task = functools.cache(lambda: Task(list(texts().values())))

    def every_task() -> dict[str, Task]:
        """One for each file that is given."""
        tasks = {"texts": task()}
        if options.vectors:
            tasks["vectors"] = Task(corpus.read_libsvm(options.vectors))
        if options.baskets:
            tasks["baskets"] = Task(corpus.read_baskets(options.baskets))
        return tasks

    sections: dict[str, Callable[[], None]] = {
        "startup": lambda: startup.run(report, options.baseline),
        "sketching": lambda: sketching.run(report),
        "code-pages": lambda: code_pages.run(report),
        "best-hits": lambda: best_hits.run(
            report, every_task(), rounds, options.plot.with_name("best-hits.svg")
        ),
        "threads": lambda: baseline.run_threads(report, every_task(), rounds),
        "texts": lambda: peers.run_texts(report, task(), rounds),
        "sets": lambda: peers.run_sets(report, Task(corpus.read_libsvm(options.vectors)), rounds),
        "frontier": lambda: frontier.run(report, task(), options.plot),
        "scripts": lambda: scripts.run(report, list(texts().values()), rounds),
        "serving": lambda: serving.run(report, task(), rounds),
        "crowd": lambda: crowds.run_crowd(report, task()),
        "baskets": lambda: crowds.run_baskets(report, corpus.read_baskets(options.baskets)),
        "scale": lambda: scale.run(report, texts(), options.scale, rounds),
        "larger-than-memory": lambda: larger_than_memory.run(
            report,
            larger_than_memory.Options(
                options.texts,
                options.cases,
                options.pages,
                options.short_texts,
                options.peers / "bin/python",
                options.baseline and options.baseline / "bin/python",
                options.inputs,
            ),
            rounds,
        ),
        "exact": lambda: exact.run(report, task(), rounds),
        "pairs": lambda: duplicates.run_pairs(report, texts()),
        "dedupe": lambda: duplicates.run(report, texts(), rounds),
        "corpora": lambda: corpora.run(
            report,
            options.texts,
            options.parts,
            options.pages,
            rounds,
            options.peers / "bin/python",
            options.inputs,
        ),
        "match": lambda: quality.run(report, options.tables),
        "match-speed": lambda: speed.run(report, options.tables, rounds),
        "match-scale": lambda: speed.run_large(report, options.tables),
        "redis": lambda: redis_store.run(report, task(), rounds),
        "cluster": lambda: redis_store.run_spread(report, task(), texts()),
        "baseline": lambda: baseline.run(report, every_task(), options.baseline, rounds),
    }
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for section in options.only:
        before = stolen_seconds()
        seconds, _ = timed(sections[section])
        stolen = (stolen_seconds() - before) / seconds
        report.note(f"The section took {seconds:.0f} s. The host took away {stolen:.0%} of a core.")
    return 0 if report.conclude() else 1


if __name__ == "__main__":
    sys.exit(main())
