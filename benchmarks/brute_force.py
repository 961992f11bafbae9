"""True Jaccard scores, from sets of strings. No kernel and no hash of ours is involved."""

import functools
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Set

import numpy as np

from nearsift.hashing.ragged import Floats
from nearsift.hashing.repertoire import Kind, derive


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
    def __init__(self, sets: Iterable[Set[Hashable]]) -> None:
        holders: defaultdict[Hashable, list[int]] = defaultdict(list)
        sizes = []
        for position, members in enumerate(sets):
            sizes.append(len(members))
            for member in members:
                holders[member].append(position)
        self._sizes = np.array(sizes)
        self._holders = functools.cache(lambda member: np.array(holders.get(member, []), np.int64))

    def scores(self, members: Set[Hashable]) -> Floats:
        shared = np.zeros(len(self._sizes), np.int64)
        for member in members:
            shared[self._holders(member)] += 1
        scores: Floats = shared / np.maximum(1, self._sizes + len(members) - shared)
        return scores

    def matches(self, members: Set[Hashable], threshold: float) -> dict[int, float]:
        """Score every set, and return the positions of those at or above the threshold."""
        scores = self.scores(members)
        return {each: float(scores[each]) for each in np.flatnonzero(scores >= threshold).tolist()}
