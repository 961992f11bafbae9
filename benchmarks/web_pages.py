"""A corpus of any size, of documents like web pages, whose near-duplicates are known.

    python -m benchmarks.web_pages TEXTS FOLDER [--pages 400000] [--shards 16]

A page is a random sequence of phrases, each a few consecutive words of the real texts. So words
and stock phrases are as common as in life, but no two pages are alike by chance. Every tenth page
is an edit of an earlier one, which may be anywhere in the corpus. A third of the pages end with
the same footer, and most have a few characters beyond ASCII. The mean size is 2.5 kB.

A page depends only on its number and the seed, so a smaller corpus is the start of a larger one.
"""

import argparse
import hashlib
import math
import multiprocessing
import random
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import msgspec
import numpy as np

from benchmarks import corpus
from benchmarks.brute_force import shingles

PAGES_IN_A_GIGABYTE = 400_000
SHARDS = 16
EDIT_EVERY = 10
FOOTER_EVERY = 3
#: An edit's score against its original is about uniform, from this up to 1.
LOWEST_SCORE = 0.77

_PHRASES = 2**19
_WORDS_IN_PHRASE = (4, 10)
_FOOTER_PHRASES = 7
#: A page's own phrases outnumber the footer's, so that the footer alone never makes a match.
_LEAST_PHRASES = 12
_LOG_OF_FURTHER_PHRASES = NormalDist(3.25, 0.9)
_DECORATE_EVERY = 30
_DECORATIONS = (
    *["{}\u2019s", "\u201c{}\u201d", "{} \u2014", "{}\u2026", "{}\u00a0\u00bb"] * 3,
    *["{} caf\u00e9", "{} M\u00fcller", "\u00c9cole {}", "{} \u20ac5", "\u00a9 {}"],
    *["{} \u041c\u043e\u0441\u043a\u0432\u0430", "{} \u6771\u4eac", "{} \U0001f642"],
)


class Duplicate(NamedTuple):
    """An edit, the page that it was made from, and their Jaccard score on word 3-shingles."""

    page: int
    original: int
    score: float


class WebPages:
    def __init__(self, texts: Iterable[str], seed: int = 1) -> None:
        self._seed = seed
        self._words = " ".join(texts).split()
        draw = random.Random(seed)
        self._phrases = np.array([self._phrase(draw) for _ in range(_PHRASES)], object)
        self._footer = "\n\n" + " | ".join(self._phrases[:_FOOTER_PHRASES])

    def text(self, page: int) -> str:
        original = self.original(page)
        if original is not None:
            return self._edit(self.text(original), random.Random(f"{self._seed} edit {page}"))
        size, footer = self._random_integers(f"shape {page}", 2).tolist()
        further = math.exp(_LOG_OF_FURTHER_PHRASES.inv_cdf((size + 0.5) / 2**32))
        chosen = self._random_integers(f"phrases {page}", _LEAST_PHRASES + int(further))
        body = " ".join(self._phrases[chosen % _PHRASES].tolist())
        return body + self._footer if footer % FOOTER_EVERY == 0 else body

    def original(self, page: int) -> int | None:
        """Return the earlier page that this is an edit of, if any. That one is never an edit."""
        if page % EDIT_EVERY != EDIT_EVERY - 1:
            return None
        group, member = self._random_integers(f"original {page}", 2).tolist()
        return int(group % (page // EDIT_EVERY + 1) * EDIT_EVERY + member % (EDIT_EVERY - 1))

    def documents(self, pages: Iterable[int]) -> Iterator[tuple[str, str]]:
        """Yield ids and texts. An id is the page's number."""
        return ((str(page), self.text(page)) for page in pages)

    def duplicates(self, pages: Iterable[int]) -> Iterator[Duplicate]:
        """Yield the edits among these pages, including those that score under a threshold."""
        for page in pages:
            original = self.original(page)
            if original is not None:
                yield Duplicate(page, original, self.score(page, original))

    def score(self, page: int, other: int) -> float:
        """Score two pages on sets of strings, without nearsift's hashing."""
        first = shingles(self.text(page))
        second = shingles(self.text(other))
        shared = len(first & second)
        return shared / (len(first) + len(second) - shared)

    def write_shard(self, path: Path, pages: range) -> None:
        with path.open("wb") as file:
            for start in range(0, len(pages), 1000):
                file.write(corpus.to_ndjson(self.documents(pages[start : start + 1000])))

    def _random_integers(self, purpose: str, count: int) -> np.ndarray:
        """Return uint32[count]. Seeding a generator for each page would take most of the time."""
        stream = hashlib.shake_128(f"{self._seed} {purpose}".encode())
        return np.frombuffer(stream.digest(4 * count), "<u4")

    def _phrase(self, draw: random.Random) -> str:
        start = draw.randrange(len(self._words))
        phrase = " ".join(self._words[start : start + draw.randint(*_WORDS_IN_PHRASE)])
        if draw.randrange(_DECORATE_EVERY) == 0:
            return draw.choice(_DECORATIONS).format(phrase)
        return phrase

    def _edit(self, text: str, draw: random.Random) -> str:
        """Replace words at random. Each takes up to three shingles away, and adds as many."""
        words = text.split(" ")
        score = draw.uniform(LOWEST_SCORE, 1)
        kept_shingles = 2 * score / (1 + score)
        replaced = round(len(words) * (1 - kept_shingles ** (1 / 3)))
        for position in draw.sample(range(len(words)), replaced):
            words[position] = draw.choice(self._words)
        return " ".join(words)


def write(texts: Path, folder: Path, pages: int, shards: int = SHARDS, seed: int = 1) -> None:
    """Write NDJSON shards of {"id", "text"} on two cores. Sorted by name, they are in order."""
    folder.mkdir(parents=True, exist_ok=True)
    ranges = [range(pages * at // shards, pages * (at + 1) // shards) for at in range(shards)]
    jobs = [(folder / f"part-{at:04}.jsonl", each) for at, each in enumerate(ranges)]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        halves = [processes.submit(_write_shards, texts, seed, jobs[at::2]) for at in (0, 1)]
        for half in halves:
            half.result()


def _write_shards(texts: Path, seed: int, jobs: list[tuple[Path, range]]) -> None:
    generator = WebPages(corpus.read(texts).values(), seed)
    for path, pages in jobs:
        generator.write_shard(path, pages)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.web_pages", description=__doc__)
    parser.add_argument("texts", type=Path, help=corpus.TEXTS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pages", type=int, default=PAGES_IN_A_GIGABYTE)
    parser.add_argument("--shards", type=int, default=SHARDS)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--duplicates", type=Path, help="also list the edits in this NDJSON file")
    options = parser.parse_args()
    write(options.texts, options.folder, options.pages, options.shards, options.seed)
    if options.duplicates:
        generator = WebPages(corpus.read(options.texts).values(), options.seed)
        records = [each._asdict() for each in generator.duplicates(range(options.pages))]
        options.duplicates.write_bytes(msgspec.json.Encoder().encode_lines(records))


if __name__ == "__main__":
    main()
