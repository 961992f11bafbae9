"""One metadata field of a segment's documents, in memory, so that a filter can run before a search.

A column is dictionary-encoded: it holds each distinct value once, and a code for each use of one.
So a condition is tested on the distinct values, and not on every document.
"""

import math
from array import array
from collections.abc import Mapping
from itertools import repeat
from typing import Any

import numpy as np

from nearsift.hashing.ragged import Flags, Int64s
from nearsift.index.model import filters
from nearsift.index.model.filters import Condition

#: About what Python needs for a short value and its entry in a dict.
_BYTES_PER_VALUE = 150


class Column:
    """Fill it with `add`, call `finish`, and only then share it."""

    def __init__(self, field: str, known: Flags) -> None:
        """`known` flags the documents that will be added. The rest have been deleted."""
        self._field = field
        self._unknown = ~known
        self._codes_by_key: dict[object, int] = {}
        self._values: list[Any] = []
        # A document has a pair of these for each of its values. A list may give it several.
        self._positions = array("I")
        self._codes = array("I")

    def add(self, position: int, metadata: Mapping[str, Any]) -> None:
        for value in filters.values_of(metadata, self._field):
            if not isinstance(value, list | dict):  # Neither passes any test.
                code = self._codes_by_key.setdefault(_key(value), len(self._values))
                if code == len(self._values):
                    self._values.append(value)
                self._positions.append(position)
                self._codes.append(code)

    def finish(self) -> None:
        self._numbers = np.array(list(map(_as_float, self._values)), np.float64)
        is_string = [isinstance(value, str) for value in self._values]
        self._string_codes = np.flatnonzero(is_string)
        self._strings = [value for value in self._values if isinstance(value, str)]

    @property
    def nbytes(self) -> int:
        return len(self._unknown) + 8 * len(self._codes) + _BYTES_PER_VALUE * len(self._values)

    def may_pass(self, condition: Condition) -> Flags:
        """Flag the documents that pass a condition on this field.

        One that was deleted before the column was read is flagged too, since a search of an older
        snapshot may still need it.
        """
        uses = np.flatnonzero(self._passing(condition).take(np.frombuffer(self._codes, np.uint32)))
        matches = np.zeros(len(self._unknown), np.bool_)
        matches[np.frombuffer(self._positions, np.uint32)[uses]] = True
        return (matches if condition.wants_match else ~matches) | self._unknown

    def _passing(self, condition: Condition) -> Flags:
        """Flag the distinct values that pass the condition's test."""
        passing = np.zeros(len(self._values), np.bool_)
        operand = condition.operand
        order = filters.ORDERS.get(condition.operator)
        if order is None:
            doubtful = self._codes_near(operand if condition.operator == "in" else [operand])
        elif isinstance(operand, str):
            passing[self._string_codes] = list(map(order, self._strings, repeat(operand)))
            return passing
        else:
            bound = _as_float(operand)
            passing = order(self._numbers, bound)
            # Two large integers may round to the same float.
            doubtful = np.flatnonzero(self._numbers == bound)
        passing[doubtful] = [condition.test(self._values[code]) for code in doubtful.tolist()]
        return passing

    def _codes_near(self, choices: Any) -> Int64s:
        """The values that are one of the choices, or that stand for the same number as one."""
        same = (self._codes_by_key.get(_key(choice)) for choice in choices)
        numeric = np.flatnonzero(np.isin(self._numbers, list(map(_as_float, choices))))
        return np.array([*(code for code in same if code is not None), *numeric], np.int64)


def _key(value: Any) -> object:
    """Python takes true, 1 and 1.0 for the same key. A filter tells true from the others."""
    return value if isinstance(value, str) else (type(value), value)


def _as_float(value: Any) -> float:
    """NaN, which fails every comparison, if the value is no number."""
    number = filters.number_of(value)
    if number is None:
        return math.nan
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf
