import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearsift.hashing.tokens import token_sets
from tests.hashing import reference
from tests.hashing.reference import rows

tokens = st.one_of(
    st.integers(0, 9),
    st.integers(-(2**65), 2**65),
    st.text(max_size=80),
    st.text("0123456789", max_size=22),
)


@given(st.lists(st.lists(tokens, max_size=30), max_size=5))
def test_matches_reference(lists):
    expected = [list(dict.fromkeys(map(reference.element, row))) for row in lists]
    assert rows(token_sets(lists)) == expected


@pytest.mark.parametrize("number", [0, 42, 2**63, 2**64 - 1])
def test_an_integer_and_its_decimal_string_are_that_integer(number):
    assert rows(token_sets([[number, number]])) == [[number]]
    assert rows(token_sets([[str(number), number]])) == [[number]]


@pytest.mark.parametrize("number", [-1, 2**64, 10**30])
def test_an_integer_beyond_uint64_is_its_decimal_string_and_does_not_wrap(number):
    assert len(token_sets([[number, str(number), number % 2**64]]).values) == 2


def test_tokens_are_not_normalised():
    different = [7, "007", "+7", "7.0", " 7", "７", "oak", "Oak", "oak\0", "", "\0"]
    assert len(token_sets([different]).values) == len(different)


@pytest.mark.parametrize("pattern", ["w{}", "the quick brown fox {}", "{}" + "x" * 70])
def test_similar_strings_collide_no_more_than_random_ones(pattern):
    count = 300_000
    elements = token_sets([[pattern.format(number) for number in range(count)]]).values
    assert len(elements) == count
    # 32 random bits would collide 10.5 times on average.
    for half in elements.view(np.uint32).reshape(-1, 2).T:
        assert count - len(np.unique(half)) < 30
