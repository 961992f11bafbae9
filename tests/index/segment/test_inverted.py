"""The inverted lists against a dict of sets."""

from collections import defaultdict

import numpy as np
import pytest

from nearsift.hashing import membership
from nearsift.hashing.tokens import token_sets
from nearsift.index.segment import inverted


def ranks_of(lists, value):
    if value >= inverted.SINGLE:
        return [value - inverted.SINGLE]
    length = int(lists.postings[value])
    words = len(lists.least_sizes)
    if not inverted.is_bitset(length, words):
        return lists.postings[value + 1 : value + 1 + length].tolist()
    bitset = lists.bitsets.reshape(-1, words)[lists.postings[value + 1]]
    return np.flatnonzero(np.unpackbits(bitset.view(np.uint8), bitorder="little")).tolist()


@pytest.mark.parametrize("documents", [1, 2, 63, 64, 65, 129, 3000])
def test_each_element_lists_the_ranks_of_its_documents(documents):
    random = np.random.default_rng(documents)
    sets = [{2**64 - 1, *random.zipf(1.3, random.integers(30)).tolist()} for _ in range(documents)]
    sets[documents // 2] |= {0}
    lists = inverted.build(token_sets(sets))

    assert sorted(lists.positions.tolist()) == list(range(documents))
    assert lists.sizes.tolist() == [len(sets[at]) for at in lists.positions]
    assert lists.sizes.tolist() == sorted(map(len, sets))
    expected = defaultdict(list)
    for rank, position in enumerate(lists.positions):
        for element in sets[position]:
            expected[inverted.key_of(np.uint64(element), membership.SALT)].append(rank)
    assert lists.keys.tolist() == sorted(expected)
    entries = zip(lists.keys.tolist(), lists.values.tolist(), strict=True)
    assert {key: ranks_of(lists, value) for key, value in entries} == expected
