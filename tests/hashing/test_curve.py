import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearsift.hashing.curve import candidate_probability, choose


@given(st.floats(0, 1), st.integers(1, 20), st.integers(1, 500))
def test_curve(resemblance, depth, tables):
    plain = 1 - (1 - resemblance**depth) ** tables
    assert candidate_probability(resemblance, depth, tables) == pytest.approx(plain, abs=1e-12)


@given(st.floats(0.01, 1), st.floats(0.01, 0.99999))
def test_choice_matches_a_search_of_every_shape(threshold, recall):
    def fewest_tables(depth):
        fitting = range(1, (512 if depth > 1 else 16_384) // depth + 1)
        enough = (n for n in fitting if candidate_probability(threshold, depth, n) >= recall)
        return next(enough, None)

    shapes = [(depth, tables) for depth in range(1, 11) if (tables := fewest_tables(depth))]
    assert choose(threshold, recall, 16_384) == max(shapes)


@pytest.mark.parametrize(
    ("threshold", "shape"),
    [
        (0.1, (1, 44)),
        (0.3, (3, 169)),
        (0.5, (4, 72)),
        (0.7, (7, 54)),
        (0.9, (10, 11)),
        (1, (10, 1)),
    ],
)
def test_choices_stay_the_same(threshold, shape):
    """Creating a collection again with the settings it was made with must not be a conflict."""
    assert choose(threshold, 0.99, 16_384) == shape


def test_choice_respects_the_limit():
    assert choose(0.5, 0.99, 200) == (3, 35)
    assert choose(0.0001, 0.99, 16_384) is None
    assert choose(5e-324, 0.99, 16_384) is None
