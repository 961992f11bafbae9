"""Exact search gives what plain Python gives, whether it scans or has an inverted index."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nearsift.hashing.tokens import token_sets
from nearsift.index.search import planner, ranking
from nearsift.index.segment.segment import Segment, join_ids, split_ids
from nearsift.index.segment.tables import build
from nearsift.index.segment.views import Views

SET = st.frozensets(
    st.one_of(st.integers(0, 5), st.integers(0, 60), st.just(2**64 - 1)), max_size=25
)


@given(
    st.lists(st.lists(SET, min_size=1, max_size=40), min_size=1, max_size=3),
    st.lists(SET, min_size=1, max_size=4),
    st.sampled_from([0, 0.1, 1 / 3, 0.5, 0.6, 1]),
    st.sampled_from([1, 3, 999]),
    st.booleans(),
)
def test_scans_and_inverted_indexes_agree_with_python(
    groups, queries, threshold, limit, is_jaccard
):
    segments = []
    live = {}
    for at, sets in enumerate(groups):
        ids = [f"{at}-{n}" for n in range(len(sets))]
        numbers = 100 * at + np.arange(1, len(sets) + 1)
        entries = build(np.ones((len(sets), 1), np.uint32))
        segments.append(
            Segment.of(numbers, join_ids(ids), token_sets(sets), entries).without(
                np.arange(3, len(sets), 4)
            )
        )
        live |= {
            name: each for n, (name, each) in enumerate(zip(ids, sets, strict=True)) if n % 4 != 3
        }
    expected = []
    for query in queries:
        scored = (
            (len(query & each) / len(query | each if is_jaccard else query), name)
            for name, each in live.items()
            if query & each
        )
        expected += sorted((-score, name) for score, name in scored if score >= threshold)[:limit]
    plan = planner.uniform_tasks(planner.LISTS, limit, threshold, np.zeros(len(queries), int))
    plan["is_jaccard"] = is_jaccard
    for segment in (*segments, None):
        ranked = ranking.rank(
            Views(segments), token_sets(queries), np.ones((len(queries), 1), np.uint32), plan
        )
        assert list(zip(-ranked.scores, split_ids(ranked.ids), strict=True)) == expected
        if segment:
            segment.indexes.build_lists()
            assert (segment.indexes.lists is None) == (len(segment.sets.values) == 0)
