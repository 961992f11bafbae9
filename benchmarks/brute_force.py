"""True Jaccard scores, from sets of strings. No kernel and no hash of ours is involved."""

import unicodedata
from collections import defaultdict

import numpy as np

from benchmarks.corpus import Texts
from hashing.repertoire import Kind, derive


class _Spellings(dict[int, str]):
    """A table for str.translate that puts spaces between words."""

    def __missing__(self, point: int) -> str:
        forms = {Kind.GAP: " ", Kind.SYMBOL: " ", Kind.WORD: " {} ", Kind.IGNORED: ""}
        return self.setdefault(point, forms.get(derive(point), "{}").format(chr(point)))


_SPELLINGS = _Spellings()


def shingles(text: str) -> set[str]:
    """Word 3-shingles."""
    words = unicodedata.normalize("NFKC", text).casefold().translate(_SPELLINGS).split()
    return {" ".join(words[start : start + 3]) for start in range(max(1, len(words) - 2))} - {""}


class BruteForce:
    def __init__(self, texts: Texts) -> None:
        self._ids = list(texts)
        self._sizes = np.zeros(len(texts), np.int64)
        self._holders: defaultdict[str, list[int]] = defaultdict(list)
        for position, members in enumerate(map(shingles, texts.values())):
            self._sizes[position] = len(members)
            for shingle in members:
                self._holders[shingle].append(position)

    def matches(self, text: str, threshold: float) -> dict[str, float]:
        """Score every document, and return those at or above the threshold."""
        members = shingles(text)
        shared = np.zeros(len(self._ids), np.int64)
        for shingle in members:
            shared[self._holders.get(shingle, [])] += 1
        scores = shared / np.maximum(1, self._sizes + len(members) - shared)
        return {
            self._ids[each]: float(scores[each]) for each in np.flatnonzero(scores >= threshold)
        }
