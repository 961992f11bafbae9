"""Conditions on a document's metadata."""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from nearsift.index.model.errors import InvalidQueryError, quote

Test = Callable[[Any], bool]

ORDERS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
_OPERATORS = ("eq", "ne", "in", *ORDERS)
#: A number in JSON's syntax. For example, "007" does not match.
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,39})(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_MOST_CONDITIONS = 100


class Condition(NamedTuple):
    field: str
    operator: str
    operand: Any
    #: For one of the field's values. "ne" has the test of "eq".
    test: Test

    @property
    def wants_match(self) -> bool:
        """Should some value of the field pass the test? For "ne", none may."""
        return self.operator != "ne"


def parse(conditions: Mapping[str, Any]) -> list[Condition]:
    """Raise InvalidQueryError for a bad filter."""
    if len(conditions) > _MOST_CONDITIONS:
        raise InvalidQueryError(f"filter: more than {_MOST_CONDITIONS} fields")
    parsed = []
    for field, condition in conditions.items():
        operations = condition if isinstance(condition, dict) else {"eq": condition}
        try:
            if not operations:
                raise ValueError("give a value, or an operator")
            for name, operand in operations.items():
                parsed.append(Condition(field, name, operand, _test(name, operand)))
        except ValueError as error:
            raise InvalidQueryError(f"filter: {quote(field)}: {error}") from None
    return parsed


def passes(conditions: Sequence[Condition], metadata: Mapping[str, Any]) -> bool:
    return all(
        any(map(each.test, values_of(metadata, each.field))) is each.wants_match
        for each in conditions
    )


def _test(name: str, operand: object) -> Test:
    if name not in _OPERATORS:
        raise ValueError(f"unknown operator {quote(str(name))}; use {', '.join(_OPERATORS)}")
    if name in ORDERS:
        return _order_test(name, operand)
    return _membership_test(operand if name == "in" else [operand])


def _order_test(name: str, operand: object) -> Test:
    order = ORDERS[name]
    if isinstance(operand, str):
        return lambda value: isinstance(value, str) and order(value, operand)
    bound = number_of(operand)
    if bound is None or bound != bound:  # Only NaN differs from itself.
        raise ValueError(f"{name} takes a number or a string")

    def is_in_order(value: object) -> bool:
        number = number_of(value)
        return number is not None and order(number, bound)

    return is_in_order


def _membership_test(choices: object) -> Test:
    if not isinstance(choices, list | tuple | set | frozenset):
        raise ValueError("in takes a list")
    if not all(isinstance(each, str | int | float | None) for each in choices):
        raise ValueError(
            'compare with strings, numbers, true, false or null; for a choice use "in"'
        )
    strings = {each for each in choices if isinstance(each, str)}
    numbers = {number_of(each) for each in choices if not isinstance(each, str)} - {None}
    numbers_in_strings = set(map(number_of, strings)) - {None}
    constants = {each for each in choices if isinstance(each, bool | None)}

    def is_among(value: object) -> bool:
        if isinstance(value, str):
            return value in strings or (bool(numbers) and number_of(value) in numbers)
        if isinstance(value, bool | None):
            return value in constants
        return number_of(value) in numbers or number_of(value) in numbers_in_strings

    return is_among


def number_of(value: object) -> int | float | None:
    """Return the value as a number, or None if it is not one.

    The cells of a CSV file are all strings, so a string that spells a number counts as that number.
    """
    if isinstance(value, str) and (found := _NUMBER.fullmatch(value)):
        return float(value) if found[2] or found[3] else int(value)
    return value if isinstance(value, int | float) and not isinstance(value, bool) else None


def values_of(metadata: Any, field: str) -> list[Any]:
    """Return the values of a field that a condition is tested on.

    A list gives its items, and a missing field gives null. Dots in the field's name lead into
    nested objects.
    """
    while isinstance(metadata, dict) and field not in metadata and "." in field:
        outer, _, field = field.partition(".")
        metadata = metadata.get(outer)
    value = metadata.get(field) if isinstance(metadata, dict) else None
    return value if isinstance(value, list) else [value]
