"""Judging what a job dropped, from its output alone, with scores on sets of strings."""

from collections import defaultdict
from collections.abc import Iterable, Set
from pathlib import Path
from typing import NamedTuple

import msgspec

from benchmarks.web_pages import Duplicate, WebPages

THRESHOLD = 0.8


class _Record(msgspec.Struct):
    id: str


class Verdict(NamedTuple):
    #: The edits that score the threshold or more against their originals.
    duplicates: int
    #: Those that were not kept together with their originals.
    found: int
    #: The dropped pages that reach the threshold with no other page.
    unfounded: int

    @property
    def recall(self) -> float:
        return self.found / self.duplicates


def dropped_pages(output: Path, pages: int) -> set[int]:
    """Return the pages that no file in the folder holds."""
    decode = msgspec.json.Decoder(_Record).decode
    dropped = set(range(pages))
    for path in output.iterdir():
        with path.open("rb") as file:
            # This fails on a page that is written twice, or that was never in the corpus.
            for line in file:
                dropped.remove(int(decode(line).id))
    return dropped


def judge(generator: WebPages, edits: Iterable[Duplicate], dropped: Set[int]) -> Verdict:
    """A page can be like no others than its family: one original, with all its edits."""
    families: defaultdict[int, list[int]] = defaultdict(list)
    duplicates = []
    for edit in edits:
        families[edit.original].append(edit.page)
        if edit.score >= THRESHOLD:
            duplicates.append({edit.page, edit.original})

    def is_like_a_sibling(page: int) -> bool:
        original = generator.original(page)
        siblings = [] if original is None else families[original]
        return any(generator.score(page, each) >= THRESHOLD for each in siblings if each != page)

    found = sum(not pair.isdisjoint(dropped) for pair in duplicates)
    doubtful = dropped - set().union(*duplicates)
    return Verdict(len(duplicates), found, sum(not is_like_a_sibling(page) for page in doubtful))
