"""The job that matches two tables, whatever holds them."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from nearsift.hashing.jit import cache
from nearsift.hashing.ragged import Floats, Int64s, UInt64s
from nearsift.index.matching import assignment, repeats
from nearsift.index.matching.candidates import Search
from nearsift.index.matching.elements import TextRules
from nearsift.index.matching.repeats import Groups, Table
from nearsift.index.matching.weighting import Vocabulary
from nearsift.index.model.progress import Progress, unwatched
from nearsift.index.runtime.threads import Threads, usable_cores

_COMPILING = "Compiling for this machine. The first match takes about 10 seconds longer."
_COMPILED = "matching"
_BORDERLINE_PAIRS = 3


class Rules(NamedTuple):
    """What counts as a match."""

    #: The lowest score. Without it or a limit, a cut-off is chosen.
    threshold: float | None = None
    #: If given, each left row gets this many right rows, which may serve others too.
    limit: int | None = None
    exact: bool = False
    text: TextRules = TextRules()


class Borderline(NamedTuple):
    """A pair that is near the cut-off or the threshold."""

    left: str
    right: str
    score: float
    #: What the cut-off was compared with: the lead, or else the score again.
    evidence: float


class Matches(NamedTuple):
    """Pairs of rows, best first."""

    left: Int64s
    right: Int64s
    scores: Floats
    #: The number of rows on the left and on the right that have nothing to compare.
    blank: tuple[int, int]
    is_exact: bool = True
    #: The least lead of a match, if one was chosen.
    cutoff: float | None = None
    just_above: Sequence[Borderline] = ()
    just_below: Sequence[Borderline] = ()


class Texts(NamedTuple):
    """A table that has nothing but its texts."""

    texts: Sequence[str]

    def sort_keys(self, rows: list[int]) -> list[int]:
        return rows


def compile_missing(announce: Callable[[str], object]) -> None:
    """Compile this job's kernels, if this is its first run. Other commands never wait for them."""
    if cache.read(_COMPILED) is None:
        announce(_COMPILING)
        sample = Texts(["cafe\u0301", "tea"])
        match(sample, sample, Rules())
        cache.write(_COMPILED, b"done")


def match(left: Table, right: Table, rules: Rules, progress: Progress = unwatched) -> Matches:
    found = _find_candidates(left, right, rules, progress)
    blank = (
        len(left.texts) - len(found.left.rows.values),
        len(right.texts) - len(found.right.rows.values),
    )
    if not found.candidates:
        return Matches(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), blank)

    cutoff = None
    if rules.limit is None:
        of_left, of_right = found.candidates
        pairs = assignment.assign(
            of_left, of_right, found.left.rows.sizes(), found.right.rows.sizes()
        )
        left_rows, right_rows = repeats.one_to_one(pairs, found.left, found.right)
        scores = evidence = pairs.scores.repeat(pairs.copies)
        if rules.threshold is None:
            cutoff = assignment.choose_cutoff(pairs.leads, min(len(of_left), len(of_right)))
            evidence = pairs.leads.repeat(pairs.copies)
    else:
        limit = min(rules.limit, len(right.texts))
        left_rows, right_rows, scores = repeats.best_of_each(
            found.candidates[0], limit, found.left, found.right
        )
        evidence = scores

    def borderline(places: Int64s) -> list[Borderline]:
        return [
            Borderline(
                left.texts[left_rows[place]],
                right.texts[right_rows[place]],
                float(scores[place]),
                float(evidence[place]),
            )
            for place in places
        ]

    kept = evidence >= (cutoff or rules.threshold or 0)
    order = np.argsort(-evidence, kind="stable")
    above, below = np.split(order, [kept.sum()])
    return Matches(
        left_rows[kept],
        right_rows[kept],
        scores[kept],
        blank,
        found.is_exact,
        cutoff,
        borderline(above[-_BORDERLINE_PAIRS:]),
        borderline(below[:_BORDERLINE_PAIRS]),
    )


class _Found(NamedTuple):
    left: Groups
    right: Groups
    #: Those of the left texts, then of the right ones if needed. Empty if a table has no text.
    candidates: list[UInt64s]
    is_exact: bool


def _find_candidates(left: Table, right: Table, rules: Rules, progress: Progress) -> _Found:
    """The sets take most of the memory, and are freed when this returns."""
    vocabulary = Vocabulary(rules.text)
    with progress("Weighing", len(left.texts) + len(right.texts)) as advance:
        sides = [vocabulary.read(table.texts, advance) for table in (left, right)]
    candidates = []
    is_exact = True
    if all(len(side.fingerprints) for side in sides):
        weights = vocabulary.weights(*sides)
        directions = [sides] if rules.limit else [sides, sides[::-1]]
        total = sum(len(queries.fingerprints) for queries, _ in directions)
        with progress("Matching", total) as advance, closing(Threads(usable_cores())) as threads:
            for queries, targets in directions:
                search = Search(queries, targets, weights, rules.exact)
                is_exact = search.is_exact
                limit = rules.limit or assignment.CANDIDATES
                candidates.append(search.best(limit, threads, advance))
                del search  # Its lists must go before the next are built.
    return _Found(
        Groups.of(left, sides[0].rows), Groups.of(right, sides[1].rows), candidates, is_exact
    )
