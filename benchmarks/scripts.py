"""Text in other scripts against ASCII, in bytes a second, on one thread."""

import functools
import re
import string
import zlib
from collections.abc import Callable, Sequence

from benchmarks.contenders import Nearsift, Setup
from benchmarks.harness import isolated, timed
from benchmarks.peers import HASHES_PER_TABLE, TABLES
from benchmarks.report import Report, ratio, spread
from nearsift.hashing.shingles import shingle_sets
from nearsift.index.runtime.warm_up import warm_up

_RUSSIAN = "".join(map(chr, range(0x430, 0x44A)))
_TO_CYRILLIC = str.maketrans(string.ascii_letters, _RUSSIAN + _RUSSIAN.upper())
_TO_FULL_WIDTH = str.maketrans(",.", "\uff0c\u3002", " \n")
_BLOCK = 1000


def in_ascii(text: str) -> str:
    return text.encode("ascii", "ignore").decode()


def in_cyrillic(text: str) -> str:
    """Letter for letter, keeping the case."""
    return in_ascii(text).translate(_TO_CYRILLIC)


def in_chinese(text: str) -> str:
    """One or two of 3,000 Han characters for each word, with no spaces."""
    return re.sub(r"\w+", lambda word: _han(word[0]), in_ascii(text)).translate(_TO_FULL_WIDTH)


SCRIPTS: dict[str, Callable[[str], str]] = {
    "ASCII": in_ascii,
    "Cyrillic": in_cyrillic,
    "Chinese": in_chinese,
}


def run(report: Report, texts: Sequence[str], rounds: int) -> None:
    report.heading("Other scripts")
    works = [functools.partial(_measure, list(map(each, texts))) for each in SCRIPTS.values()]
    runs = [[isolated(1, work) for work in works] for _ in range(rounds)]
    loads, shingling = (
        {name: [run[at][figure] for run in runs] for at, name in enumerate(SCRIPTS)}
        for figure in (0, 1)
    )
    rows = [[name, spread(loads[name]), spread(shingling[name])] for name in SCRIPTS]
    report.table(["MB/s", "durable load", "shingling alone"], rows)
    for name in list(SCRIPTS)[1:]:
        for what, rates in (("load", loads), ("shingling", shingling)):
            report.at_least(f"{name} / ASCII, {what}", ratio(rates[name], rates["ASCII"]), 0.334)


@functools.cache
def _han(word: str) -> str:
    number = zlib.crc32(word.lower().encode())
    return "".join(
        chr(0x4E00 + (number >> shift) % 3000) for shift in (0, 16)[: 1 + (len(word) > 3)]
    )


def _measure(texts: list[str]) -> tuple[float, float]:
    def shingle() -> None:
        for start in range(0, len(texts), _BLOCK):
            shingle_sets(texts[start : start + _BLOCK], "word", 3, 10**6)

    warm_up()
    megabytes = sum(len(text.encode()) for text in texts) / 1e6
    shingling, _ = timed(shingle)
    contender = Nearsift(Setup(HASHES_PER_TABLE, TABLES, threads=1, texts=True))
    with contender.resources:
        load, _ = timed(contender.build, texts)
    return megabytes / load, megabytes / shingling
