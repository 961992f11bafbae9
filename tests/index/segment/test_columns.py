"""A column passes exactly the documents that the filter itself does."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from nearsift.index.model import filters
from nearsift.index.segment.columns import Column

NUMBERS = [0, -0.0, 1, 1.0, 7, 2.5, 2**53, 2**53 + 1, 10**400, -(10**400)]
STRINGS = ["", "a", "a\0", "b", "1", "1.0", "007", "7", "1e999", "9007199254740993", "true"]
ORDERED = st.sampled_from([*NUMBERS, *STRINGS])
ATOMS = ORDERED | st.sampled_from([None, True, False])
VALUES = ATOMS | st.lists(ATOMS | st.just([1]), max_size=3) | st.fixed_dictionaries({"b": ATOMS})
CONDITIONS = st.one_of(
    st.tuples(st.sampled_from(["eq", "ne"]), ATOMS),
    st.tuples(st.just("in"), st.lists(ATOMS, max_size=3)),
    st.tuples(st.sampled_from(list(filters.ORDERS)), ORDERED),
)


@settings(max_examples=400)
@given(
    st.lists(st.dictionaries(st.sampled_from(["a", "a.b"]), VALUES), max_size=12),
    st.sampled_from(["a", "a.b"]),
    st.lists(CONDITIONS, min_size=1, max_size=6),
)
def test_a_column_agrees_with_the_filter(records, field, conditions):
    column = Column(field, known=np.array([True] * len(records) + [False]))
    for position, metadata in enumerate(records):
        column.add(position, metadata)
    column.finish()
    for operator, operand in conditions:
        parsed = filters.parse({field: {operator: operand}})
        expected = [filters.passes(parsed, metadata) for metadata in records]
        assert column.may_pass(*parsed).tolist() == [*expected, True]
